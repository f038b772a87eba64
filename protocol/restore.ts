import { failed, type Failed } from './errors.js';
import type { RestoreProgress } from './messages.js';

export const halfRestored: Failed = failed(
  'Conflict',
  'a restore from another file, or an abort, has stopped half way. Finish that one, or run `atomix restore --abort`.',
);

/** Whether a restore has gone too far for a restore from another file to take its place. */
export function isRestoreCommitted({ nextSequence, isSealed, isAbandoned }: RestoreProgress): boolean {
  return nextSequence > 0 || isSealed || isAbandoned;
}
