import { failed, type Failed } from './errors.js';
import type { RestoreProgress } from './messages.js';

export const halfRestored: Failed = failed(
  'Conflict',
  'a restore from another file, or an abort, has stopped half way. Restore from that other file again, or run `atomix restore --abort`.',
);

/**
 * Whether a restore has gone too far for another to take its place: it has loaded data, it has finished loading
 * ("sealed"), or its abort has begun ("abandoned").
 */
export function blocksOtherRestores({ nextSequence, isSealed, isAbandoned }: RestoreProgress): boolean {
  return nextSequence > 0 || isSealed || isAbandoned;
}
