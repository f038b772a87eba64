import { type Cancel, nothing } from '../../base/clock.js';
import { checkInteger } from '../../protocol/checks.js';
import { AtomixError, errorOf } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { Failure } from '../../protocol/messages.js';
import type { Settle } from '../calls/coroutine.js';

/** setTimeout takes no more. */
export const timeoutMsMax = 2 ** 31 - 1;

export function checkTimeout(timeoutMs: unknown): void {
  checkInteger('timeoutMs', timeoutMs, 1, timeoutMsMax);
}

/** The latest reason why calls like this one are not getting through. */
export type Obstacle = () => Failure | null;

export interface CallKeeper {
  ended(place: number, bytes: number): void;
}

/** One call, from its start to its result, its timeout or its abort. */
export class PendingCall<Result> {
  readonly bytes: number;
  /** How often it was sent as a write without being refused for certain. Above 0, it may take effect. */
  openAttempts = 0;
  /** Stops a request that is being repeated for it. */
  cancelRequest: Cancel = nothing;
  cancelAbort: Cancel = nothing;
  /** Dropped at the end. A call that is over may still be referred to, and must not keep its caller alive. */
  private settle: Settle<Result> | null;
  private readonly keeper: CallKeeper | null;
  private readonly place: number;

  constructor(bytes: number, settle: Settle<Result>, keeper: CallKeeper | null = null, place: number = 0) {
    this.bytes = bytes;
    this.settle = settle;
    this.keeper = keeper;
    this.place = place;
  }

  get isDone(): boolean {
    return this.settle === null;
  }

  resolve(result: Result): void {
    this.end()?.resolve(result);
  }

  /** For an error that is the cluster's answer. */
  reject(error: AtomixError): void {
    this.end()?.reject(error);
  }

  /** Ends it without the cluster's answer. The error stands only if the call cannot have taken effect. */
  abandon(error: AtomixError): void {
    if (this.openAttempts === 0) return this.reject(error);
    const message = `${error.message} The write may have taken effect, or still may. Read to find out.`;
    this.end()?.reject(new AtomixError('OutcomeUnknown', message, { cause: error }));
  }

  /** Null if it had ended before. */
  private end(): Settle<Result> | null {
    const { settle } = this;
    if (settle === null) return null;
    this.settle = null;
    this.cancelRequest();
    this.cancelAbort();
    this.keeper?.ended(this.place, this.bytes);
    return settle;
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

export function timedOut(timeoutMs: number, obstacle: Failure | null): AtomixError {
  const { code, message } = obstacle ?? {
    code: 'Unavailable',
    message: 'the cluster did not answer in time.',
  };
  return errorOf({ code, message: `no result in ${timeoutMs} ms: ${message}` });
}
