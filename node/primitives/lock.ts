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
import { firstValue, numberMap, type SortedMap } from '../store/sorted-map.js';

/** An estimate of the size of one request besides its key, by which memory, snapshot pages and events are measured. */
const requestBytes = 200;
const keyQueueBytes = 800;

/** A request for one key. It has a token once it holds. Its position is its place in the order of arrival. */
interface LockRequest extends LockClaim {
  readonly position: number;
}

/** The requests for one key. It exists only while the key has a holder. */
interface KeyQueue {
  readonly permits: number;
  /** By ticket, oldest first. */
  readonly holders: Map<string, LockRequest>;
  /** By position. */
  readonly waiters: SortedMap<number, LockRequest>;
}

/**
 * A queue of requests for each key, of which the first `permits` hold the key. The plain lock is the empty key, with
 * one permit. A request's ticket is the id that the client chose for it, and its owner is the client's handle.
 */
class LockMachine implements StateMachine<'lock'> {
  bytes = 0;
  private readonly requests = numberMap<LockRequest>();
  private readonly byTicket = new Map<string, LockRequest>();
  private readonly byOwner = new GroupIndex<LockRequest>();
  private readonly queues = new Map<string, KeyQueue>();
  private lastPosition = 0;
  private waiterCount = 0;
  /** All keys share one counter of fencing tokens, so a key's tokens rise although a free key leaves nothing behind. */
  private lastToken = 0;

  get isEmpty(): boolean {
    return this.requests.isEmpty;
  }

  apply(command: LockCommand, context: CallContext): Outcome {
    const operation = requireKnown(command.operation);
    switch (operation.$case) {
      case 'acquire':
        return this.acquire(operation.value, context);
      case 'cancel': {
        const request = this.byTicket.get(operation.value);
        if (request) this.end([request], context);
        return this.stateOf(operation.value);
      }
      case 'unlock':
        return this.unlock('', context);
      case 'unlockKey':
        return this.unlock(operation.value, context);
      case 'destroy':
        // Two empty tickets tell the listeners that every request has ended.
        if (!this.isEmpty) emit(context, undefined, undefined);
        for (const part of [this.requests, this.byTicket, this.byOwner, this.queues]) part.clear();
        this.bytes = this.waiterCount = 0;
        return this.stateOf('');
    }
  }

  query(query: LockQuery): Outcome {
    const { $case, value } = requireKnown(query.operation);
    if ($case === 'state') return this.stateOf(value);
    const holderCount = this.queues.get(value)?.holders.size ?? 0;
    return { $case: 'lock', value: { token: 0, holds: false, waits: false, holderCount } };
  }

  disown(owner: string, context: ApplyContext): void {
    this.end(
      this.byOwner.list(owner, (a, b) => a.position - b.position),
      context,
    );
  }

  figures(): Record<string, number> {
    return { token: this.plainToken, waiters: this.waiterCount };
  }

  bumpEpoch(raise: (counter: number) => number): void {
    this.lastToken = raise(this.lastToken);
  }

  freeze(): Iterable<Uint8Array> {
    const { lastToken } = this;
    return encodePages(this.requests.clone().values(), bytesOf, (claims) =>
      LockPage.encode({ lastToken, claims }),
    );
  }

  restore(bytes: Uint8Array): void {
    const { lastToken, claims } = LockPage.decode(bytes);
    this.lastToken = lastToken;
    for (const claim of claims) {
      // Format 1 stores no tokens. There the first request holds the lock, with the last token.
      const token = claim.token ?? (this.queues.has(claim.key ?? '') ? undefined : lastToken);
      this.add({ ...claim, token, position: ++this.lastPosition });
    }
  }

  /** The token of the plain lock's holder, or 0 while it is free. */
  private get plainToken(): number {
    const [holder] = this.queues.get('')?.holders.values() ?? [];
    return holder?.token ?? 0;
  }

  private acquire({ ticket, wait, key, permits }: LockAcquire, context: CallContext): Outcome {
    if (ticket === '' || this.byTicket.has(ticket))
      return failed('Conflict', 'each attempt needs a ticket of its own.');
    const queue = this.queues.get(key ?? '');
    if (queue && queue.permits !== (permits ?? 1)) {
      const problem = `the key ${JSON.stringify(key)} is held with ${queue.permits} permits, not ${permits ?? 1}`;
      return failed('Conflict', `${problem}. Give the same number wherever the key is locked.`);
    }
    const isFree = queue === undefined || queue.holders.size < queue.permits;
    if (!isFree && !wait) return this.stateOf(ticket);
    if (this.requests.size > limits.lockWaiters)
      return failed(
        'LimitExceeded',
        `a lock may have ${limits.lockWaiters} waiters and holders. Try again later.`,
      );
    const token = isFree ? ++this.lastToken : undefined;
    const request = {
      ticket,
      owner: context.registerOwner(),
      key,
      permits,
      token,
      position: ++this.lastPosition,
    };
    this.add(request);
    if (isFree) emit(context, request, undefined);
    return this.stateOf(ticket);
  }

  private unlock(key: string, context: CallContext): Outcome {
    const { owner } = context;
    const held = [...(this.queues.get(key)?.holders.values() ?? [])].find((holder) => holder.owner === owner);
    if (held === undefined)
      return failed('Conflict', 'this handle does not hold the lock. It may have lost it with its session.');
    this.end([held], context);
    return this.stateOf('');
  }

  /** Removes all the requests before it passes any permit on, so that none goes to a request that is ending too. */
  private end(requests: readonly LockRequest[], context: ApplyContext): void {
    for (const request of requests) this.remove(request);
    for (const ended of requests.filter(({ token }) => token !== undefined)) {
      const queue = this.queues.get(ended.key ?? '');
      const next = queue && firstValue(queue.waiters);
      if (next) {
        this.remove(next);
        this.add({ ...next, token: ++this.lastToken });
      }
      emit(context, next, ended);
    }
  }

  private add(request: LockRequest): void {
    const { ticket, owner, key = '', permits = 1, token, position } = request;
    let queue = this.queues.get(key);
    if (queue === undefined) {
      queue = { permits, holders: new Map(), waiters: numberMap() };
      this.queues.set(key, queue);
      this.bytes += keyQueueBytes;
    }
    if (token === undefined) queue.waiters.set(position, request);
    else queue.holders.set(ticket, request);
    this.requests.set(position, request);
    this.byTicket.set(ticket, request);
    this.byOwner.add(owner, request);
    this.waiterCount += Number(token === undefined);
    this.bytes += 2 * bytesOf(request);
  }

  private remove(request: LockRequest): void {
    const { ticket, owner, key = '', token, position } = request;
    const { holders, waiters } = this.queues.get(key) as KeyQueue;
    holders.delete(ticket);
    waiters.delete(position);
    this.requests.delete(position);
    this.byTicket.delete(ticket);
    this.byOwner.delete(owner, request);
    this.waiterCount -= Number(token === undefined);
    this.bytes -= 2 * bytesOf(request);
    if (holders.size > 0 || !waiters.isEmpty) return;
    this.queues.delete(key);
    this.bytes -= keyQueueBytes;
  }

  /** Whether the request with this ticket holds or waits. '' names no request. */
  private stateOf(ticket: string): Outcome {
    const request = this.byTicket.get(ticket);
    const holds = request?.token !== undefined;
    const token = request?.token ?? this.plainToken;
    return { $case: 'lock', value: { token, holds, waits: request !== undefined && !holds } };
  }
}

function bytesOf({ key = '' }: LockClaim): number {
  return requestBytes + key.length;
}

function emit({ events }: ApplyContext, granted: LockClaim | undefined, ended: LockClaim | undefined): void {
  events.emit({
    $case: 'lock',
    value: { grantedTicket: granted?.ticket ?? '', endedTicket: ended?.ticket ?? '' },
  });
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
