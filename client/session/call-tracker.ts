import { type Cancel, type Clock, nothing } from '../../base/clock.js';
import { AtomixError } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { Settle } from '../calls/coroutine.js';
import type { CallOptions } from '../options.js';
import {
  aborted,
  type CallKeeper,
  checkTimeout,
  type Obstacle,
  PendingCall,
  timedOut,
  tooManyCalls,
} from './pending-call.js';

export interface CallSetup extends CallOptions {
  readonly timeoutMs: number;
  readonly bytes: number;
  readonly obstacle: Obstacle;
}

/**
 * Counts one client's calls in flight and its watches (long polls for events), and enforces the limits on both. It also
 * ends a call when its timeout passes or its signal aborts.
 */
export class CallTracker {
  private count = 0;
  private bytes = 0;
  private watches = 0;
  /** Holds a function to stop each watch that has no subscriber, and is running only in case one comes back. */
  readonly idleWatches = new Set<Cancel>();
  private onIdle: (() => void)[] = [];
  private latest: Cohort | null = null;
  /** Each signal gets one real listener however many calls share it, because Node.js warns at more than ten. */
  private readonly aborts = new WeakMap<AbortSignal, Set<() => void>>();
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Starts tracking a call. Throws `Overloaded` if the client has too many calls or bytes in flight. */
  start<Result>(setup: CallSetup, settle: Settle<Result>): PendingCall<Result> {
    const { timeoutMs, signal, bytes } = setup;
    checkTimeout(timeoutMs);
    if (signal?.aborted) throw aborted(signal);
    if (this.count >= limits.clientCallsInFlight || this.bytes + bytes > limits.clientBytesInFlight) {
      throw tooManyCalls();
    }
    this.count++;
    this.bytes += bytes;
    if (!this.latest?.admits(timeoutMs)) this.latest = new Cohort(this.clock, timeoutMs, this);
    const pending = this.latest.add(setup, settle);
    if (signal) this.abandonOn(signal, pending);
    return pending;
  }

  /**
   * Counts a new watch, and returns the function that ends it. Watches are limited because each keeps a request in
   * flight, and too many would leave no room for calls.
   */
  startWatch(): Cancel {
    const [stopOldest] = this.idleWatches;
    if (this.watches >= limits.clientWatches) stopOldest?.();
    if (this.watches >= limits.clientWatches) {
      const limit = `a client may listen to, wait on or hold ${limits.clientWatches} primitives at once`;
      throw new AtomixError('LimitExceeded', `${limit}. Close some, or connect another client.`);
    }
    this.watches++;
    return (): void => void this.watches--;
  }

  /** Waits until no call is in flight. It loops because a multi-step call starts its next step when one ends. */
  async idle(): Promise<void> {
    while (this.count > 0) await new Promise<void>((resolve) => this.onIdle.push(resolve));
  }

  onAbort(signal: AbortSignal | undefined, listener: () => void): Cancel {
    if (signal === undefined) return nothing;
    const listeners = this.aborts.get(signal) ?? new Set<() => void>();
    if (!this.aborts.has(signal)) {
      signal.addEventListener('abort', () => listeners.forEach((notify) => notify()), { once: true });
      this.aborts.set(signal, listeners);
    }
    listeners.add(listener);
    return (): void => void listeners.delete(listener);
  }

  ended(bytes: number): void {
    this.bytes -= bytes;
    if (--this.count > 0) return;
    for (const notify of this.onIdle.splice(0)) notify();
  }

  private abandonOn<Result>(signal: AbortSignal, pending: PendingCall<Result>): void {
    pending.cancelAbort = this.onAbort(signal, () => pending.abandon(aborted(signal)));
  }
}

interface Member {
  readonly pending: Pick<PendingCall<unknown>, 'abandon'>;
  readonly obstacle: Obstacle;
}

/**
 * Calls that have the same timeout and start within the same millisecond. They share one timer, because a timer for
 * each would cost more than the call itself.
 */
class Cohort implements CallKeeper {
  private readonly members: (Member | null)[] = [];
  private openCount = 0;
  private isOver = false;
  private readonly startedAtMs: number;
  private readonly cancelTimer: Cancel;
  private readonly clock: Clock;
  private readonly timeoutMs: number;
  private readonly tracker: CallTracker;

  constructor(clock: Clock, timeoutMs: number, tracker: CallTracker) {
    this.clock = clock;
    this.timeoutMs = timeoutMs;
    this.tracker = tracker;
    this.startedAtMs = clock.nowMs();
    this.cancelTimer = clock.after(timeoutMs, () => this.timeOut());
  }

  admits(timeoutMs: number): boolean {
    return timeoutMs === this.timeoutMs && !this.isOver && this.clock.nowMs() - this.startedAtMs < 1;
  }

  add<Result>({ bytes, obstacle }: CallSetup, settle: Settle<Result>): PendingCall<Result> {
    const pending = new PendingCall(bytes, settle, this, this.members.length);
    this.members.push({ pending, obstacle });
    this.openCount++;
    return pending;
  }

  ended(place: number, bytes: number): void {
    this.members[place] = null;
    this.tracker.ended(bytes);
    if (--this.openCount > 0) return;
    this.isOver = true;
    this.cancelTimer();
  }

  private timeOut(): void {
    this.isOver = true;
    for (const member of this.members) member?.pending.abandon(timedOut(this.timeoutMs, member.obstacle()));
  }
}
