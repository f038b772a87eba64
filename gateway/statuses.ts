// The gRPC status with which a call fails. The SDKs decide on its code alone, and send a call again if it is UNAVAILABLE.
import { status } from '@grpc/grpc-js';
import { messageOf } from '../base/errors.js';
import { AtomixError, type ErrorCode } from '../protocol/errors.js';

/** A failure that has its own status, and not the one that an `AtomixError`'s code would give. */
export class StatusError extends Error {
  readonly code: status;

  constructor(code: status, message: string) {
    super(message);
    this.code = code;
  }
}

/** Every code but `OutcomeUnknown` promises that nothing was applied, so any of those may become UNAVAILABLE. */
const statusByCode: Record<ErrorCode, status> = {
  OutcomeUnknown: status.UNKNOWN,
  Unavailable: status.UNAVAILABLE,
  Overloaded: status.UNAVAILABLE,
  Aborted: status.UNAVAILABLE,
  Timeout: status.UNAVAILABLE,
  Closed: status.UNAVAILABLE,
  SessionExpired: status.UNAVAILABLE,
  PrimitiveDeleted: status.UNAVAILABLE,
  InvalidArgument: status.INVALID_ARGUMENT,
  LimitExceeded: status.RESOURCE_EXHAUSTED,
  QuotaExceeded: status.RESOURCE_EXHAUSTED,
  Overflow: status.OUT_OF_RANGE,
  NotFound: status.NOT_FOUND,
  AlreadyExists: status.ALREADY_EXISTS,
  Conflict: status.ABORTED,
  WrongType: status.FAILED_PRECONDITION,
  InvalidValue: status.FAILED_PRECONDITION,
  EventGap: status.DATA_LOSS,
  Unsupported: status.UNIMPLEMENTED,
  PermissionDenied: status.PERMISSION_DENIED,
};

/** A status travels in a header, for which some gRPC libraries allow only 8 KiB. An escaped character takes up to 9 bytes. */
const detailsLengthMax = 500;

export interface FailureStatus {
  readonly code: status;
  readonly details: string;
}

export function statusOf(error: unknown): FailureStatus {
  const details = messageOf(error).slice(0, detailsLengthMax).toWellFormed();
  if (error instanceof StatusError) return { code: error.code, details };
  return { code: error instanceof AtomixError ? statusByCode[error.code] : status.INTERNAL, details };
}

/**
 * The status of a watch that has been running. The Go SDK reopens a stream that is UNAVAILABLE without telling the
 * application, which would miss the changes in between. Any other code ends the stream, which the application sees.
 */
export function interruptedStatusOf(error: unknown): FailureStatus {
  const { code, details } = statusOf(error);
  return { code: code === status.UNAVAILABLE ? status.ABORTED : code, details };
}

/** Returns what a read has found, and fails the call with NOT_FOUND if it found nothing. */
export function required<Value>(found: Value | undefined, problem: string): Value {
  if (found === undefined) throw new AtomixError('NotFound', problem);
  return found;
}
