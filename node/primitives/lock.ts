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
import { Groups } from './groups.js';
import { type CallContext, type Context, known, type Machine, type PrimitiveType } from './machine.js';
import { encodePages } from './pages.js';
import { firstValue, numberMap } from './sorted-map.js';

const claimBytes = 200;

/** A lock is a queue of requests, each stored as a `LockClaim`. The first request in the queue holds the lock. */
class LockMachine implements Machine<'lock'> {
  private readonly line = numberMap<LockClaim>();
  private readonly places = new Map<string, number>();
  private readonly byOwner = new Groups<number>();
  private lastPlace = 0;
  /** The latest fencing token that was issued. It belongs to the holder, if there is a holder. */
  private lastToken = 0;

  get bytes(): number {
    return this.line.size * 2 * claimBytes;
  }

  get isEmpty(): boolean {
    return this.line.isEmpty;
  }

  apply(command: LockCommand, context: CallContext): Outcome {
    const operation = known(command.operation);
    switch (operation.$case) {
      case 'acquire':
        return this.acquire(operation.value, context);
      case 'cancel':
        this.change(context, () => this.remove(this.places.get(operation.value)));
        return this.stateOf(operation.value);
      case 'unlock':
        if (this.holder?.owner !== context.owner) {
          return failed(
            'Conflict',
            'this handle does not hold the lock. It may have lost it with its session.',
          );
        }
        this.change(context, () => this.remove(this.line.minKey()));
        return this.stateOf('');
      case 'destroy':
        if (this.holder) emit(context, { grantedTicket: '', endedTicket: '' });
        for (const part of [this.line, this.places, this.byOwner]) part.clear();
        return this.stateOf('');
    }
  }

  query(query: LockQuery): Outcome {
    return this.stateOf(known(query.operation).value);
  }

  /**
   * Removes all the owner's requests in one change, so that the lock is not granted to a request that is ending too.
   */
  disown(owner: string, context: Context): void {
    this.change(context, () => {
      for (const place of this.byOwner.list(owner, (a, b) => a - b)) this.remove(place);
    });
  }

  figures(): Record<string, number> {
    return { token: this.holder ? this.lastToken : 0, waiters: Math.max(0, this.line.size - 1) };
  }

  bumpEpoch(raise: (counter: number) => number): void {
    this.lastToken = raise(this.lastToken);
  }

  freeze(): Iterable<Uint8Array> {
    const { lastToken } = this;
    return encodePages(
      this.line.clone().values(),
      () => claimBytes,
      (claims) => LockPage.encode({ lastToken, claims }),
    );
  }

  restore(bytes: Uint8Array): void {
    const page = LockPage.decode(bytes);
    this.lastToken = page.lastToken;
    for (const claim of page.claims) this.add(claim);
  }

  private get holder(): LockClaim | undefined {
    return firstValue(this.line);
  }

  private acquire({ ticket, wait }: LockAcquire, context: CallContext): Outcome {
    if (ticket === '' || this.places.has(ticket))
      return failed('Conflict', 'each attempt needs a ticket of its own.');
    if (this.holder && !wait) return this.stateOf(ticket);
    if (this.line.size > limits.lockWaiters) {
      return failed('LimitExceeded', `a lock may have ${limits.lockWaiters} waiters. Try again later.`);
    }
    this.change(context, () => this.add({ ticket, owner: context.claim() }));
    return this.stateOf(ticket);
  }

  /** Runs `edit` on the queue. If a different request is then first, grants it the lock with a new token. */
  private change(context: Context, edit: () => void): void {
    const before = this.holder;
    edit();
    const after = this.holder;
    if (after === before) return;
    if (after) this.lastToken++;
    emit(context, { grantedTicket: after?.ticket ?? '', endedTicket: before?.ticket ?? '' });
  }

  private add(claim: LockClaim): void {
    this.line.set(++this.lastPlace, claim);
    this.places.set(claim.ticket, this.lastPlace);
    this.byOwner.add(claim.owner, this.lastPlace);
  }

  private remove(place = 0): void {
    const claim = this.line.get(place);
    if (claim === undefined) return;
    this.line.delete(place);
    this.places.delete(claim.ticket);
    this.byOwner.delete(claim.owner, place);
  }

  private stateOf(ticket: string): Outcome {
    const { holder } = this;
    const holds = holder?.ticket === ticket;
    return {
      $case: 'lock',
      value: { token: holder ? this.lastToken : 0, holds, waits: !holds && this.places.has(ticket) },
    };
  }
}

function emit({ events }: Context, value: { grantedTicket: string; endedTicket: string }): void {
  events.emit({ bytes: claimBytes, build: () => ({ $case: 'lock', value }) });
}

export const lockType: PrimitiveType<'lock'> = {
  ...lockMessages,
  kind: 'AtomicLock',
  create: () => new LockMachine(),
  // Locks work even at the quota, because a client may need a lock before it can free space.
  grows: () => false,
  carryOver: (page) => LockPage.encode({ ...LockPage.decode(page), claims: [] }).finish(),
  gauges: [{ name: 'atomix_lock_waiters', figure: 'waiters', help: 'Attempts that wait for the lock.' }],
};
