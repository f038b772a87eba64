import { type Cancel, type Clock, noop } from '../../base/clock.js';
import { checkInteger } from '../../protocol/checks.js';
import { AtomixError, errorOf } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { Failure } from '../../protocol/messages.js';
import type { Settle } from '../calls/coroutine.js';

/** The longest delay that setTimeout accepts. */
export const timeoutMsMax = 2 ** 31 - 1;

export function checkTimeout(timeoutMs: unknown): void {
  checkInteger('timeoutMs', timeoutMs, 1, timeoutMsMax);
}

/** Shares one timeout among the steps of a call. The returned function gives the time that is left, at least 1 ms. */
export function timeBudget<Options extends { readonly timeoutMs: number }>(
  clock: Clock,
  options: Options,
): () => Options {
  checkTimeout(options.timeoutMs);
  const endsAtMs = clock.nowMs() + options.timeoutMs;
  return () => ({ ...options, timeoutMs: Math.max(1, Math.round(endsAtMs - clock.nowMs())) });
}

/** Returns the latest reason why requests are not getting through, for use in the error of a call that times out. */
export type LastFailureGetter = () => Failure | null;

export interface CallEndListener {
  onCallEnded(index: number, bytes: number): void;
}

/** A call in flight. It ends exactly once: with its result, with an error, by timeout or by abort. */
export class PendingCall<Result> {
  /** What the call counts towards the client's limit on bytes in flight. */
  readonly bytes: number;
  /** How many times the write was sent and not definitely refused. While this is above 0, the write may take effect. */
  unresolvedAttempts = 0;
  /** Stops the retries of the request that is being sent for this call. */
  cancelRequest: Cancel = noop;
  cancelAbort: Cancel = noop;
  /** Null once the call has ended. Queues may still refer to the call, and must not keep its caller's memory alive. */
  private settle: Settle<Result> | null;
  private readonly endListener: CallEndListener | null;
  /** The number by which `endListener` knows this call. */
  private readonly index: number;

  constructor(
    bytes: number,
    settle: Settle<Result>,
    endListener: CallEndListener | null = null,
    index: number = 0,
  ) {
    this.bytes = bytes;
    this.settle = settle;
    this.endListener = endListener;
    this.index = index;
  }

  get isDone(): boolean {
    return this.settle === null;
  }

  resolve(result: Result): void {
    this.end()?.resolve(result);
  }

  /** Fails the call with an error that the cluster gave as its answer. */
  reject(error: AtomixError): void {
    this.end()?.reject(error);
  }

  /** Fails the call without an answer from the cluster. If it may have taken effect, the error is `OutcomeUnknown`. */
  abandon(error: AtomixError): void {
    if (this.unresolvedAttempts === 0) return this.reject(error);
    const message = `${error.message} The write may have taken effect, or still may. Read to find out.`;
    this.end()?.reject(new AtomixError('OutcomeUnknown', message, { cause: error }));
  }

  /** Marks the call as ended, and returns its callbacks. Returns null if the call had already ended. */
  private end(): Settle<Result> | null {
    const { settle } = this;
    if (settle === null) return null;
    this.settle = null;
    this.cancelRequest();
    this.cancelAbort();
    this.endListener?.onCallEnded(this.index, this.bytes);
    return settle;
  }
}

export function tooManyCallsError(): AtomixError {
  const limit = `${limits.clientCallsInFlight} calls or ${limits.clientBytesInFlight} bytes`;
  const remedy = 'Await some before making more.';
  return new AtomixError('Overloaded', `a client may have ${limit} in flight. ${remedy}`);
}

export function abortedError(signal: AbortSignal | undefined): AtomixError {
  return new AtomixError('Aborted', 'the call was aborted.', { cause: signal?.reason });
}

const noAnswer: Failure = { code: 'Unavailable', message: 'the cluster did not answer in time.' };

export function timeoutError(timeoutMs: number, lastFailure: Failure | null): AtomixError {
  const { code, message } = lastFailure ?? noAnswer;
  return errorOf({ code, message: `no result in ${timeoutMs} ms: ${message}` });
}
