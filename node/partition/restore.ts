import { failed, type Failed } from '../../protocol/errors.js';
import type { ResponseBody, RestoreLoad, RestoreProgress, RestoreStep } from '../../protocol/messages.js';
import { halfRestored, blocksOtherRestores } from '../../protocol/restore.js';
import { requireKnown } from '../primitives/state-machine.js';
import type { PrimitiveRegistry } from './primitive-registry.js';

const awaitedRestoreId = 'awaited';
const idleProgress: RestoreProgress = { restoreId: '', nextSequence: 0, isSealed: false, isAbandoned: false };

const notCurrentRestoreFailure = failed(
  'Conflict',
  'this restore has not begun, or another has taken its place.',
);

export const missingPieceFailure: Failed = failed(
  'Conflict',
  'an earlier piece of the backup has not arrived.',
);

export const restoringFailure: Failed = failed(
  'Unavailable',
  'the cluster is being restored from a backup. If that has stopped, run `atomix restore` again.',
);

/** Applies the steps of a restore from a backup to one partition. Every step is safe to repeat. */
export class Restore {
  progress: RestoreProgress = idleProgress;
  private readonly primitives: PrimitiveRegistry;

  constructor(primitives: PrimitiveRegistry) {
    this.primitives = primitives;
  }

  get isInProgress(): boolean {
    return this.progress.restoreId !== '';
  }

  get isAwaitingBackup(): boolean {
    return this.progress.restoreId === awaitedRestoreId;
  }

  /**
   * Marks the partition as being restored before any backup has been chosen, so that clients cannot write to it first.
   * The first real restore replaces this placeholder, with no gap in between.
   */
  awaitBackup(): void {
    this.progress = { ...idleProgress, restoreId: awaitedRestoreId };
  }

  stopAwaitingBackup(): void {
    if (this.isAwaitingBackup) this.progress = idleProgress;
  }

  apply(step: RestoreStep): ResponseBody {
    return this.applyStep(step) ?? { $case: 'restore', value: this.progress };
  }

  private applyStep({ restoreId, step }: RestoreStep): Failed | void {
    const { $case, value } = requireKnown(step);
    const isCurrentRestore = restoreId === this.progress.restoreId && !this.progress.isAbandoned;
    switch ($case) {
      case 'look':
        return;
      case 'begin':
        return isCurrentRestore ? undefined : this.begin(restoreId);
      case 'load':
        return isCurrentRestore ? this.load(value) : notCurrentRestoreFailure;
      case 'seal':
        if (!isCurrentRestore) return notCurrentRestoreFailure;
        this.progress = { ...this.progress, isSealed: true };
        return;
      case 'finish':
        if (!isCurrentRestore) return this.isInProgress ? notCurrentRestoreFailure : undefined;
        this.primitives.bumpEpoch(value);
        this.progress = idleProgress;
        return;
      case 'abandon':
        if (this.isInProgress) this.progress = { ...this.progress, isAbandoned: true };
        return;
      case 'cancel':
        return this.cancel(isCurrentRestore);
    }
  }

  /**
   * Ends a restore that has loaded nothing, or one that has been abandoned. `atomix restore --abort` first sends
   * `abandon` to every partition, which only marks the restore, and then `cancel`, which deletes what was loaded.
   */
  private cancel(isCurrentRestore: boolean): void {
    const { isAbandoned, nextSequence } = this.progress;
    // `nextSequence` counts the loads, so 0 means that this restore has changed no data.
    if (isAbandoned && nextSequence > 0) {
      for (const id of this.primitives.byId.keysArray()) this.primitives.delete(id);
    }
    if (isAbandoned || (isCurrentRestore && nextSequence === 0)) this.progress = idleProgress;
  }

  private begin(restoreId: string): Failed | void {
    // A new restore may take the place of an earlier one only if that one has not loaded, sealed or been abandoned.
    if (blocksOtherRestores(this.progress)) return halfRestored;
    for (const { name, machine } of this.primitives.byId.values()) {
      if (machine.isEmpty) continue;
      const remedy = 'Restore into an empty cluster, before its applications start.';
      return failed('Conflict', `the cluster has data, in ${JSON.stringify(name)}. ${remedy}`);
    }
    this.progress = { ...idleProgress, restoreId };
  }

  private load({ sequence, pieces }: RestoreLoad): Failed | void {
    const { nextSequence } = this.progress;
    if (sequence < nextSequence) return;
    if (sequence > nextSequence) return missingPieceFailure;
    const targets = [];
    for (const { name, kind, page } of pieces) {
      const primitive = this.primitives.findOrCreate({ name, kind, mustExist: false });
      if ('$case' in primitive) return primitive;
      targets.push({ primitive, page });
    }
    for (const { primitive, page } of targets) {
      primitive.machine.restore(page);
      this.primitives.recordChange(primitive);
    }
    this.progress = { ...this.progress, nextSequence: sequence + 1 };
  }
}
