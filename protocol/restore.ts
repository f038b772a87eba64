import { failed, type Failed } from './errors.js';
import type { RestoreProgress } from './messages.js';

export const halfRestored: Failed = failed(
  'Conflict',
  'a restore from another file, or an abort, has stopped half way. Restore from that other file again, or run `atomix restore --abort`.',
);

/** True once data has been loaded, loading has finished, or an abort has begun. Before that, nothing is at stake. */
export function blocksOtherRestores({ nextSequence, isSealed, isAbandoned }: RestoreProgress): boolean {
  return nextSequence > 0 || isSealed || isAbandoned;
}
