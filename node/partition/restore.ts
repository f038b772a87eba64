import { failed, type Failed } from '../../protocol/errors.js';
import type { ResponseBody, RestoreLoad, RestoreProgress, RestoreStep } from '../../protocol/messages.js';
import { halfRestored, isCommitted } from '../../protocol/restore.js';
import { known } from '../primitives/machine.js';
import type { Registry } from './registry.js';

const idle: RestoreProgress = { restoreId: '', nextSequence: 0, isSealed: false, isAbandoned: false };

const notOurs = failed('Conflict', 'this restore has not begun, or another has taken its place.');

export const missingPiece: Failed = failed('Conflict', 'an earlier piece of the backup has not arrived.');

export const restoring: Failed = failed(
  'Unavailable',
  'the cluster is being restored from a backup. If that has stopped, run `atomix restore` again.',
);

/** Applies the steps of a restore from a backup to one partition. Every step is safe to repeat. */
export class Restore {
  progress: RestoreProgress = idle;
  private readonly primitives: Registry;

  constructor(primitives: Registry) {
    this.primitives = primitives;
  }

  get isUnderWay(): boolean {
    return this.progress.restoreId !== '';
  }

  apply(step: RestoreStep): ResponseBody {
    return this.take(step) ?? { $case: 'restore', value: this.progress };
  }

  private take({ restoreId, step }: RestoreStep): Failed | void {
    const { $case, value } = known(step);
    const isOurs = restoreId === this.progress.restoreId && !this.progress.isAbandoned;
    switch ($case) {
      case 'look':
        return;
      case 'begin':
        return isOurs ? undefined : this.begin(restoreId);
      case 'load':
        return isOurs ? this.load(value) : notOurs;
      case 'seal':
        if (!isOurs) return notOurs;
        this.progress = { ...this.progress, isSealed: true };
        return;
      case 'finish':
        if (!isOurs) return this.isUnderWay ? notOurs : undefined;
        this.primitives.bumpEpoch(value);
        this.progress = idle;
        return;
      case 'abandon':
        if (this.isUnderWay) this.progress = { ...this.progress, isAbandoned: true };
        return;
      case 'cancel':
        return this.cancel(isOurs);
    }
  }

  private cancel(isOurs: boolean): void {
    const { isAbandoned, nextSequence } = this.progress;
    if (isAbandoned && nextSequence > 0) {
      for (const id of this.primitives.byId.keysArray()) this.primitives.delete(id);
    }
    if (isAbandoned || (isOurs && nextSequence === 0)) this.progress = idle;
  }

  private begin(restoreId: string): Failed | void {
    if (isCommitted(this.progress)) return halfRestored;
    for (const { name, machine } of this.primitives.byId.values()) {
      if (machine.isEmpty) continue;
      const remedy = 'Restore into an empty cluster, before its applications start.';
      return failed('Conflict', `the cluster has data, in ${JSON.stringify(name)}. ${remedy}`);
    }
    this.progress = { ...idle, restoreId };
  }

  private load({ sequence, pieces }: RestoreLoad): Failed | void {
    const { nextSequence } = this.progress;
    if (sequence < nextSequence) return;
    if (sequence > nextSequence) return missingPiece;
    const targets = [];
    for (const { name, kind, page } of pieces) {
      const primitive = this.primitives.findOrCreate({ name, kind, mustExist: false });
      if ('$case' in primitive) return primitive;
      targets.push({ primitive, page });
    }
    for (const { primitive, page } of targets) {
      primitive.machine.restore(page);
      this.primitives.noteChange(primitive);
    }
    this.progress = { ...this.progress, nextSequence: sequence + 1 };
  }
}
