import { type Cancel, type Clock, noop } from '../../base/clock.js';
import { TimeSlice } from '../../base/time-slice.js';
import { AtomixError } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { Settle } from '../calls/coroutine.js';
import type { CallOptions } from '../options.js';
import {
  abortedError,
  type CallEndListener,
  checkTimeout,
  type LastFailureGetter,
  PendingCall,
  timeoutError,
  tooManyCallsError,
} from './pending-call.js';

export interface CallSetup extends CallOptions {
  readonly timeoutMs: number;
  readonly bytes: number;
  readonly lastFailure: LastFailureGetter;
}

/**
 * Counts one client's calls in flight and its watches (long polls for events), and enforces the limits on both. It also
 * ends a call when its timeout passes or its signal aborts.
 */
export class CallTracker {
  private callCount = 0;
  private bytesInFlight = 0;
  private watchCount = 0;
  /**
   * A watch that has lost its last subscriber keeps running in case another comes. These functions stop such watches,
   * oldest first, when a new watch needs the room.
   */
  readonly idleWatches = new Set<Cancel>();
  /** The callers of `waitUntilIdle`. They wait for calls to end, and have nothing to do with `idleWatches`. */
  private idleWaiters: (() => void)[] = [];
  private latestGroup: TimeoutGroup | null = null;
  /** Each signal gets one real listener however many calls share it, because Node.js warns at more than ten. */
  private readonly abortListeners = new WeakMap<AbortSignal, Set<() => void>>();
  private watchedBytes = 0;
  readonly timeSlice: TimeSlice;
  private readonly clock: Clock;
  private readonly watchedBytesMax: number;

  constructor(clock: Clock, watchedBytesMax: number = limits.clientWatchedBytes) {
    this.clock = clock;
    this.watchedBytesMax = watchedBytesMax;
    this.timeSlice = new TimeSlice(clock);
  }

  /** Starts tracking a call. Throws `Overloaded` if the client has too many calls or bytes in flight. */
  start<Result>(setup: CallSetup, settle: Settle<Result>): PendingCall<Result> {
    const { timeoutMs, signal, bytes } = setup;
    checkTimeout(timeoutMs);
    if (signal?.aborted) throw abortedError(signal);
    const hasTooManyBytes = this.bytesInFlight + bytes > limits.clientBytesInFlight;
    if (this.callCount >= limits.clientCallsInFlight || hasTooManyBytes) throw tooManyCallsError();
    this.callCount++;
    this.bytesInFlight += bytes;
    if (!this.latestGroup?.canAdd(timeoutMs))
      this.latestGroup = new TimeoutGroup(this.clock, timeoutMs, this);
    const pending = this.latestGroup.add(setup, settle);
    if (signal) this.abandonOn(signal, pending);
    return pending;
  }

  /**
   * Counts a new watch, and returns the function that ends it. Watches are limited because each keeps a request in
   * flight, and too many would leave no room for calls.
   */
  startWatch(): Cancel {
    const [stopOldest] = this.idleWatches;
    if (this.watchCount >= limits.clientWatches) stopOldest?.();
    if (this.watchCount >= limits.clientWatches) {
      const limit = `a client may listen to, wait on or hold ${limits.clientWatches} primitives at once`;
      throw new AtomixError('LimitExceeded', `${limit}. Close some, or connect another client.`);
    }
    this.watchCount++;
    return (): void => void this.watchCount--;
  }

  /**
   * Adds to the count of bytes that map watches keep in memory. `changeBytes` is negative when entries are dropped. If
   * the total would pass the limit, this throws and leaves the count unchanged.
   */
  countWatchedBytes(changeBytes: number): void {
    if (changeBytes > 0 && this.watchedBytes + changeBytes > this.watchedBytesMax) {
      const limit = `watches may keep ${this.watchedBytesMax} bytes of entries in all`;
      throw new AtomixError('LimitExceeded', `${limit}. Watch a narrower range, or use events().`);
    }
    this.watchedBytes += changeBytes;
  }

  /** Waits until no call is in flight. It loops because a multi-step call starts its next step when one ends. */
  async waitUntilIdle(): Promise<void> {
    while (this.callCount > 0) await new Promise<void>((resolve) => this.idleWaiters.push(resolve));
  }

  onAbort(signal: AbortSignal | undefined, listener: () => void): Cancel {
    if (signal === undefined) return noop;
    const listeners = this.abortListeners.get(signal) ?? new Set<() => void>();
    if (!this.abortListeners.has(signal)) {
      signal.addEventListener('abort', () => listeners.forEach((notify) => notify()), { once: true });
      this.abortListeners.set(signal, listeners);
    }
    listeners.add(listener);
    return (): void => void listeners.delete(listener);
  }

  onCallEnded(bytes: number): void {
    this.bytesInFlight -= bytes;
    if (--this.callCount > 0) return;
    for (const notify of this.idleWaiters.splice(0)) notify();
  }

  private abandonOn<Result>(signal: AbortSignal, pending: PendingCall<Result>): void {
    pending.cancelAbort = this.onAbort(signal, () => pending.abandon(abortedError(signal)));
  }
}

interface GroupedCall {
  readonly pending: Pick<PendingCall<unknown>, 'abandon'>;
  readonly lastFailure: LastFailureGetter;
}

/**
 * Calls that have the same timeout and start within the same millisecond. They share one timer, because a timer for
 * each would cost more than the call itself.
 */
class TimeoutGroup implements CallEndListener {
  private readonly calls: (GroupedCall | null)[] = [];
  private pendingCount = 0;
  private isClosed = false;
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

  canAdd(timeoutMs: number): boolean {
    return timeoutMs === this.timeoutMs && !this.isClosed && this.clock.nowMs() - this.startedAtMs < 1;
  }

  add<Result>({ bytes, lastFailure }: CallSetup, settle: Settle<Result>): PendingCall<Result> {
    const pending = new PendingCall(bytes, settle, this, this.calls.length);
    this.calls.push({ pending, lastFailure });
    this.pendingCount++;
    return pending;
  }

  onCallEnded(index: number, bytes: number): void {
    this.calls[index] = null;
    this.tracker.onCallEnded(bytes);
    if (--this.pendingCount > 0) return;
    this.isClosed = true;
    this.cancelTimer();
  }

  private timeOut(): void {
    this.isClosed = true;
    for (const call of this.calls) call?.pending.abandon(timeoutError(this.timeoutMs, call.lastFailure()));
  }
}
