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
] as const;

/** `OutcomeUnknown` means that a write may have happened, or still may. docs/client.md lists the rest. */
export type ErrorCode = (typeof errorCodes)[number];

/** The one error that the client throws. Branch on its `code`, not on its message. */
export class AtomixError extends Error {
  override readonly name: string = 'AtomixError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** @internal */
export interface Failed {
  readonly $case: 'failure';
  readonly value: Failure;
}

/** @internal An expected failure as plain data, which costs no stack trace. */
export function failed(code: ErrorCode, message: string): Failed {
  return { $case: 'failure', value: { code, message } };
}

/** @internal */
export function errorOf(failure: Failure): AtomixError {
  // A code from a later release promises nothing about what happened.
  const code = errorCodes.find((known) => known === failure.code) ?? 'OutcomeUnknown';
  return new AtomixError(code, failure.message);
}

/** @internal For a call that fails after one of its steps has taken effect. Any other code would deny that. */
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

/** @internal */
export const quotaExceeded: Failed = failed(
  'QuotaExceeded',
  'a node has reached its quota of stored bytes. Remove data, or give the nodes more memory.',
);
