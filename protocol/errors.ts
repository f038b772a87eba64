import { messageOf } from '../base/errors.js';
import type { Failure } from './generated/atomix/v1/common.js';

const errorCodes = [
  'OutcomeUnknown',
  'Unavailable',
  'Overloaded',
  'Aborted',
  'Timeout',
  'Closed',
  'SessionExpired',
  'InvalidArgument',
  'LimitExceeded',
  'QuotaExceeded',
  'Overflow',
  'NotFound',
  'AlreadyExists',
  'Conflict',
  'WrongType',
  'PrimitiveDeleted',
  'EventGap',
  'InvalidValue',
  'Unsupported',
  'PermissionDenied',
] as const;

/**
 * Why a call failed. `OutcomeUnknown` is the only code after which a write may have taken effect. After any
 * other code, the write did not take effect and never will.
 *
 * - `OutcomeUnknown`: the write may have happened, or may still happen. Read to find out.
 * - `Unavailable`: no node, no leader or no disk space was available before the timeout.
 * - `Overloaded`: the client has too many calls in flight, or the cluster stayed too busy until the timeout.
 * - `Aborted`: the call's `signal` fired.
 * - `Timeout`: a wait, such as for a lock, a task or a drain, did not end within `timeoutMs`.
 * - `Closed`: the handle or the client is closed, or another cluster has taken the place of the client's.
 * - `SessionExpired`: the call belonged to a session that the cluster has ended.
 * - `InvalidArgument`: an argument is malformed or out of range.
 * - `LimitExceeded`: a size or a count is over its limit. See docs/limits.md.
 * - `QuotaExceeded`: the cluster is full. Reads and removals still work.
 * - `Overflow`: a counter or an element's count would pass its limit.
 * - `NotFound`, `AlreadyExists`, `Conflict`: a write's condition did not hold. `NotFound` can also mean that
 *   the primitive does not exist, in a cluster that opens only declared primitives.
 * - `WrongType`: the name belongs to another kind of primitive.
 * - `PrimitiveDeleted`: the primitive was deleted after the handle was opened.
 * - `EventGap`: a listener fell behind, and the cluster no longer has the events that it missed.
 * - `InvalidValue`: the codec cannot decode a stored value, or a value to increment is not a number.
 * - `Unsupported`: a view or a blocking handle does not support the call, or the cluster is older than the
 *   client.
 * - `PermissionDenied`: the client's `AtomixClient` resource does not allow the call, or has been deleted.
 */
export type ErrorCode = (typeof errorCodes)[number];

/**
 * The error that every failed call throws. Branch on its {@link AtomixError.code | code}, and not on its
 * message, which may change between releases. `cause` holds the underlying error, if any.
 *
 * @example
 * ```ts
 * const owners = await atomix.map<string>('owners');
 * try {
 *   await owners.put('job-1', 'worker-a');
 * } catch (error) {
 *   if (!(error instanceof AtomixError) || error.code !== 'OutcomeUnknown') throw error;
 *   // The write may have happened, or may still happen. Read to see the value now.
 *   console.log(await owners.get('job-1'));
 * }
 * ```
 */
export class AtomixError extends Error {
  /** The name of the error's class, which is always `AtomixError`. */
  override readonly name: string = 'AtomixError';
  /**
   * Why the call failed. Only after `OutcomeUnknown` may a write have taken effect. See {@link ErrorCode}.
   */
  readonly code: ErrorCode;

  /** Makes an error with the given code and message. Pass the underlying error as `options.cause`. */
  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

// A program can load several copies of the client, such as the CommonJS build beside the ES module. `instanceof` must
// then recognize the errors of all copies.
const brand = Symbol.for('atomix-ts.AtomixError');
Object.defineProperty(AtomixError.prototype, brand, { value: true });
Object.defineProperty(AtomixError, Symbol.hasInstance, {
  value(this: unknown, value: unknown): boolean {
    if (this !== AtomixError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && brand in value;
  },
});

/** @internal */
export interface Failed {
  readonly $case: 'failure';
  readonly value: Failure;
}

/** @internal Builds an expected failure as plain data, which avoids the cost of a stack trace. */
export function failed(code: ErrorCode, message: string): Failed {
  return { $case: 'failure', value: { code, message } };
}

/** @internal */
export function errorOf(failure: Failure): AtomixError {
  // An unknown code comes from a later release, so we cannot tell whether the call took effect.
  const code = errorCodes.find((known) => known === failure.code) ?? 'OutcomeUnknown';
  return new AtomixError(code, failure.message);
}

/**
 * @internal Returns the error for a call that fails after an earlier step took effect. The code is
 * `OutcomeUnknown`, because any other code would promise that the call had no effect.
 */
export function partlyDone(cause: unknown): AtomixError {
  return new AtomixError('OutcomeUnknown', `the call is partly done: ${messageOf(cause)}`, { cause });
}

/** @internal Whether the same request may succeed later, or at another node. */
export function isTransient(failure: Failure): boolean {
  return failure.code === 'Unavailable' || failure.code === 'Overloaded';
}

/** @internal */
export function hasCode(error: unknown, code: ErrorCode): error is AtomixError {
  return error instanceof AtomixError && error.code === code;
}

/** @internal Whether no later call on the same handle can be expected to succeed. */
export function isPermanent(error: unknown): error is AtomixError {
  return hasCode(error, 'PrimitiveDeleted') || hasCode(error, 'Closed') || hasCode(error, 'PermissionDenied');
}

/** @internal */
export const quotaExceeded: Failed = failed(
  'QuotaExceeded',
  'a node has reached its quota of stored bytes. Remove data, or give the nodes more memory.',
);
