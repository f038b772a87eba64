import { isApiError } from '../../kube/kube-api.js';
import { type DesiredCondition, falseCondition, waitingCondition } from '../runtime/status-writer.js';

/** A problem that only the user can fix. */
export class SpecError extends Error {
  readonly reason: string;

  constructor(reason: string, message: string) {
    super(message);
    this.reason = reason;
  }
}

/** Something that another controller has yet to provide. */
export class NotYetError extends SpecError {}

/** Turns an error that the user must fix into a condition. Rethrows any other error, so the reconcile is retried. */
export function refusalOf(error: unknown): DesiredCondition {
  if (error instanceof NotYetError) return waitingCondition(error.reason, error.message);
  if (error instanceof SpecError) return falseCondition(error.reason, error.message);
  // A manifest with a field that Kubernetes does not know comes back as a 500.
  const isMistyped = isApiError(error, 500) && error.message.includes('typed patch object');
  // Kubernetes refuses an object as invalid (400, 422) or as forbidden (403).
  if (!isMistyped && !isApiError(error, 400, 403, 422)) throw error;
  const message = `Kubernetes refused an object of this resource: ${(error as Error).message}`;
  return falseCondition('Refused', message);
}
