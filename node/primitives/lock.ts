import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import {
  type LockAcquire,
  type LockClaim,
  type LockCommand,
  LockPage,
  type LockQuery,
  type Outcome,
} from '../../protocol/messages.js';
import { lockMessages } from '../../protocol/primitives/lock.js';
import { GroupIndex } from './group-index.js';
import {
  type CallContext,
  type ApplyContext,
  requireKnown,
  type StateMachine,
  type PrimitiveType,
} from './state-machine.js';
import { encodePages } from './pages.js';
import { firstValue, numberMap } from '../store/sorted-map.js';

/** An estimate of the size of one request, by which memory, snapshot pages and events are measured. */
const requestBytes = 200;

/**
 * A lock is a queue of requests, each stored as a `LockClaim`. The first request in the queue holds the lock. A
 * request's ticket is the id that the client chose for it, and its owner is the client's handle.
 */
class LockMachine implements StateMachine<'lock'> {
  private readonly queue = numberMap<LockClaim>();
  private readonly positionByTicket = new Map<string, number>();
  private readonly byOwner = new GroupIndex<number>();
  private lastPosition = 0;
  /** The latest fencing token that was issued. It belongs to the holder, if there is a holder. */
  private lastToken = 0;

  get bytes(): number {
    return this.queue.size * 2 * requestBytes;
  }

  get isEmpty(): boolean {
    return this.queue.isEmpty;
  }

  apply(command: LockCommand, context: CallContext): Outcome {
    const operation = requireKnown(command.operation);
    switch (operation.$case) {
      case 'acquire':
        return this.acquire(operation.value, context);
      case 'cancel':
        this.editQueue(context, () => this.remove(this.positionByTicket.get(operation.value)));
        return this.stateOf(operation.value);
      case 'unlock':
        if (this.holder?.owner !== context.owner) {
          return failed(
            'Conflict',
            'this handle does not hold the lock. It may have lost it with its session.',
          );
        }
        this.editQueue(context, () => this.remove(this.queue.minKey()));
        return this.stateOf('');
      case 'destroy':
        // Two empty tickets tell the listeners that every request has ended.
        if (this.holder) emit(context, { grantedTicket: '', endedTicket: '' });
        for (const part of [this.queue, this.positionByTicket, this.byOwner]) part.clear();
        return this.stateOf('');
    }
  }

  query(query: LockQuery): Outcome {
    return this.stateOf(requireKnown(query.operation).value);
  }

  /**
   * Removes all the owner's requests in one change, so that the lock is not granted to a request that is ending too.
   */
  disown(owner: string, context: ApplyContext): void {
    this.editQueue(context, () => {
      for (const position of this.byOwner.list(owner, (a, b) => a - b)) this.remove(position);
    });
  }

  figures(): Record<string, number> {
    return { token: this.holder ? this.lastToken : 0, waiters: Math.max(0, this.queue.size - 1) };
  }

  bumpEpoch(raise: (counter: number) => number): void {
    this.lastToken = raise(this.lastToken);
  }

  freeze(): Iterable<Uint8Array> {
    const { lastToken } = this;
    return encodePages(
      this.queue.clone().values(),
      () => requestBytes,
      (claims) => LockPage.encode({ lastToken, claims }),
    );
  }

  restore(bytes: Uint8Array): void {
    const page = LockPage.decode(bytes);
    this.lastToken = page.lastToken;
    for (const request of page.claims) this.add(request);
  }

  private get holder(): LockClaim | undefined {
    return firstValue(this.queue);
  }

  private acquire({ ticket, wait }: LockAcquire, context: CallContext): Outcome {
    if (ticket === '' || this.positionByTicket.has(ticket))
      return failed('Conflict', 'each attempt needs a ticket of its own.');
    if (this.holder && !wait) return this.stateOf(ticket);
    if (this.queue.size > limits.lockWaiters) {
      return failed('LimitExceeded', `a lock may have ${limits.lockWaiters} waiters. Try again later.`);
    }
    this.editQueue(context, () => this.add({ ticket, owner: context.registerOwner() }));
    return this.stateOf(ticket);
  }

  /** Runs `edit` on the queue. If a different request is then first, grants it the lock with a new token. */
  private editQueue(context: ApplyContext, edit: () => void): void {
    const before = this.holder;
    edit();
    const after = this.holder;
    if (after === before) return;
    if (after) this.lastToken++;
    emit(context, { grantedTicket: after?.ticket ?? '', endedTicket: before?.ticket ?? '' });
  }

  private add(request: LockClaim): void {
    this.queue.set(++this.lastPosition, request);
    this.positionByTicket.set(request.ticket, this.lastPosition);
    this.byOwner.add(request.owner, this.lastPosition);
  }

  /** Positions start at 1, so an undefined position removes nothing. */
  private remove(position = 0): void {
    const request = this.queue.get(position);
    if (request === undefined) return;
    this.queue.delete(position);
    this.positionByTicket.delete(request.ticket);
    this.byOwner.delete(request.owner, position);
  }

  /** Whether the request with this ticket holds or waits, and the holder's token (0 if free). '' names no request. */
  private stateOf(ticket: string): Outcome {
    const { holder } = this;
    const holds = holder?.ticket === ticket;
    return {
      $case: 'lock',
      value: {
        token: holder ? this.lastToken : 0,
        holds,
        waits: !holds && this.positionByTicket.has(ticket),
      },
    };
  }
}

function emit({ events }: ApplyContext, value: { grantedTicket: string; endedTicket: string }): void {
  events.emit({ $case: 'lock', value });
}

export const lockType: PrimitiveType<'lock'> = {
  ...lockMessages,
  kind: 'AtomicLock',
  create: () => new LockMachine(),
  // Locks work even at the quota, because a client may need a lock before it can free space.
  addsData: () => false,
  adaptBackupPage: (page) => LockPage.encode({ ...LockPage.decode(page), claims: [] }).finish(),
  gauges: [{ name: 'atomix_lock_waiters', figure: 'waiters', help: 'Attempts that wait for the lock.' }],
};
