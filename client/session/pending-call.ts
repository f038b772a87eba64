import { checkInteger } from '../../protocol/checks.js';
import { AtomixError, errorOf } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { Failure } from '../../protocol/messages.js';
import type { Settle } from '../calls/plan.js';
import { type Cancel, type Clock, nothing } from '../clock.js';
import type { CallOptions } from '../options.js';

/** setTimeout takes no more. */
export const timeoutMsMax = 2 ** 31 - 1;

export function checkTimeout(timeoutMs: unknown): void {
  checkInteger('timeoutMs', timeoutMs, 1, timeoutMsMax);
}

export interface CallSetup extends CallOptions {
  readonly timeoutMs: number;
  readonly bytes: number;
  /** The latest reason why calls like this one are not getting through. */
  readonly obstacle: () => Failure | null;
}

/** The calls and the watches of one client that have not ended. */
export class CallTracker {
  private count = 0;
  private bytes = 0;
  private watches = 0;
  /** What stops each watch that is kept only in case it is wanted again. */
  readonly idleWatches = new Set<Cancel>();
  private onIdle: (() => void)[] = [];
  /** One listener for each signal, however many calls share it: Node.js warns past ten. */
  private readonly aborts = new WeakMap<AbortSignal, Set<() => void>>();
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Throws if the client has too much in flight. */
  start<Result>(
    { timeoutMs, signal, bytes, obstacle }: CallSetup,
    settle: Settle<Result>,
  ): PendingCall<Result> {
    checkTimeout(timeoutMs);
    if (signal?.aborted) throw aborted(signal);
    if (this.count >= limits.clientCallsInFlight || this.bytes + bytes > limits.clientBytesInFlight) {
      throw tooManyCalls();
    }
    const cancelAbort = this.onAbort(signal, () => pending.abandon(aborted(signal)));
    const cancelTimer = this.clock.after(timeoutMs, () => pending.abandon(timedOut(timeoutMs, obstacle())));
    this.count++;
    this.bytes += bytes;
    const pending = new PendingCall(bytes, settle, () => {
      cancelTimer();
      cancelAbort();
      this.ended(bytes);
    });
    return pending;
  }

  /** Each watch keeps a request in flight, so too many would leave no room for calls. */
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

  /** A call of several steps starts its next as one ends, so the count is looked at again afterwards. */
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

  private ended(bytes: number): void {
    this.bytes -= bytes;
    if (--this.count > 0) return;
    for (const notify of this.onIdle.splice(0)) notify();
  }
}

/** One call, from its start to its result, its timeout or its abort. */
export class PendingCall<Result> {
  readonly bytes: number;
  isDone = false;
  /** How often it was sent as a write without being refused for certain. Above 0, it may take effect. */
  openAttempts = 0;
  /** Stops a request that is being repeated for it. */
  cancelRequest: Cancel = nothing;
  private readonly settle: Settle<Result>;
  private readonly onEnd: () => void;

  constructor(bytes: number, settle: Settle<Result>, onEnd: () => void) {
    this.bytes = bytes;
    this.settle = settle;
    this.onEnd = onEnd;
  }

  resolve(result: Result): void {
    if (this.end()) this.settle.resolve(result);
  }

  /** For an error that is the cluster's answer. */
  reject(error: AtomixError): void {
    if (this.end()) this.settle.reject(error);
  }

  /** Ends it without the cluster's answer. The error stands only if the call cannot have taken effect. */
  abandon(error: AtomixError): void {
    if (!this.end()) return;
    if (this.openAttempts === 0) return this.settle.reject(error);
    const message = `${error.message} The write may have taken effect, or still may. Read to find out.`;
    this.settle.reject(new AtomixError('OutcomeUnknown', message, { cause: error }));
  }

  private end(): boolean {
    if (this.isDone) return false;
    this.isDone = true;
    this.cancelRequest();
    this.onEnd();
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
