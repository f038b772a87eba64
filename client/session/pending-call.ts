import { checkInteger } from '../../protocol/checks.js';
import { AtomixError, errorOf } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { Failure } from '../../protocol/messages.js';
import { type Cancel, type Clock, nothing } from '../clock.js';
import type { CallOptions } from '../options.js';

/** setTimeout takes no more. */
const timeoutMsMax = 2 ** 31 - 1;

export function checkTimeout(timeoutMs: unknown): void {
  checkInteger('timeoutMs', timeoutMs, 1, timeoutMsMax);
}

export interface CallSetup extends CallOptions {
  readonly timeoutMs: number;
  readonly bytes: number;
  /** The latest reason why calls like this one are not getting through. */
  readonly obstacle: () => Failure | null;
}

/** The calls of one client that have not ended. */
export class CallTracker {
  readonly clock: Clock;
  private count = 0;
  private bytes = 0;
  private onIdle: (() => void)[] = [];
  /** One listener for each signal, however many calls share it: Node.js warns past ten. */
  private readonly aborts = new WeakMap<AbortSignal, Set<() => void>>();

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Throws if the client has too much in flight. */
  start<Result>(setup: CallSetup): PendingCall<Result> {
    checkTimeout(setup.timeoutMs);
    if (setup.signal?.aborted) throw aborted(setup.signal);
    if (this.count >= limits.clientCallsInFlight || this.bytes + setup.bytes > limits.clientBytesInFlight) {
      throw tooManyCalls();
    }
    this.count++;
    this.bytes += setup.bytes;
    return new PendingCall(this, setup);
  }

  ended(bytes: number): void {
    this.bytes -= bytes;
    if (--this.count > 0) return;
    for (const notify of this.onIdle.splice(0)) notify();
  }

  idle(): Promise<void> {
    return this.count === 0 ? Promise.resolve() : new Promise((resolve) => this.onIdle.push(resolve));
  }

  onAbort(signal: AbortSignal | undefined, listener: () => void): Cancel {
    if (signal === undefined) return nothing;
    const listeners = this.aborts.get(signal) ?? new Set<() => void>();
    if (!this.aborts.has(signal)) {
      this.aborts.set(signal, listeners);
      signal.addEventListener('abort', () => listeners.forEach((notify) => notify()), { once: true });
    }
    listeners.add(listener);
    return (): void => void listeners.delete(listener);
  }
}

/** One call, from its start to its result, its timeout or its abort. */
export class PendingCall<Result> {
  readonly promise: Promise<Result>;
  readonly bytes: number;
  isDone = false;
  /** How often it was sent as a write without being refused for certain. Above 0, it may take effect. */
  openAttempts = 0;
  private resolvePromise!: (result: Result) => void;
  private rejectPromise!: (error: AtomixError) => void;
  private readonly cancelTimer: Cancel;
  private readonly cancelAbort: Cancel;
  private readonly tracker: CallTracker;

  constructor(tracker: CallTracker, { timeoutMs, signal, bytes, obstacle }: CallSetup) {
    this.tracker = tracker;
    this.bytes = bytes;
    this.promise = new Promise((resolve, reject) => {
      this.resolvePromise = resolve;
      this.rejectPromise = reject;
    });
    this.cancelTimer = tracker.clock.after(timeoutMs, () => this.abandon(timedOut(timeoutMs, obstacle())));
    this.cancelAbort = tracker.onAbort(signal, () => this.abandon(aborted(signal)));
  }

  resolve(result: Result): void {
    if (this.end()) this.resolvePromise(result);
  }

  /** Ends it without the cluster's answer. The error stands only if the call cannot have taken effect. */
  abandon(error: AtomixError): void {
    if (!this.end()) return;
    if (this.openAttempts === 0) return this.rejectPromise(error);
    const message = `${error.message} The write may have taken effect, or still may. Read to find out.`;
    this.rejectPromise(new AtomixError('OutcomeUnknown', message, { cause: error }));
  }

  private end(): boolean {
    if (this.isDone) return false;
    this.isDone = true;
    this.cancelTimer();
    this.cancelAbort();
    this.tracker.ended(this.bytes);
    return true;
  }
}

export function tooManyCalls(): AtomixError {
  const limit = `${limits.clientCallsInFlight} calls or ${limits.clientBytesInFlight} bytes`;
  return new AtomixError(
    'Overloaded',
    `a client may have ${limit} in flight. Await some before making more.`,
  );
}

export function aborted(signal: AbortSignal | undefined): AtomixError {
  return new AtomixError('Aborted', 'the call was aborted.', { cause: signal?.reason });
}

function timedOut(timeoutMs: number, obstacle: Failure | null): AtomixError {
  const { code, message } = obstacle ?? {
    code: 'Unavailable',
    message: 'the cluster did not answer in time.',
  };
  return errorOf({ code, message: `no result in ${timeoutMs} ms: ${message}` });
}
