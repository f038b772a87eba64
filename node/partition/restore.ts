import { failed, type Failed } from '../../protocol/errors.js';
import type { ResponseBody, RestoreLoad, RestoreProgress, RestoreStep } from '../../protocol/messages.js';
import { known } from '../primitives/machine.js';
import type { Registry } from './registry.js';

const idle: RestoreProgress = { restoreId: '', nextSequence: 0 };

export const restoring: Failed = failed(
  'Unavailable',
  'the cluster is being restored from a backup. If that has stopped, run `atomix restore` again.',
);

/** A partition's part in a restore. Every step may be repeated. */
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
    const isOurs = restoreId === this.progress.restoreId;
    if ($case === 'begin' && !isOurs) return this.begin(restoreId);
    if ($case === 'load')
      return isOurs ? this.load(value) : failed('Conflict', 'this restore has not begun, or is over.');
    if (!isOurs) return;
    if ($case === 'finish') this.primitives.leap(value);
    if ($case === 'finish' || ($case === 'cancel' && this.progress.nextSequence === 0)) this.progress = idle;
  }

  private begin(restoreId: string): Failed | void {
    if (this.progress.nextSequence > 0) {
      const remedy = 'Finish that one, or make the cluster anew with empty volumes.';
      return failed('Conflict', `a restore from another file has stopped half way. ${remedy}`);
    }
    for (const { name, machine } of this.primitives.byId.values()) {
      if (machine.isEmpty) continue;
      const remedy = 'Restore into an empty cluster, before its applications start.';
      return failed('Conflict', `the cluster has data, in ${JSON.stringify(name)}. ${remedy}`);
    }
    this.progress = { restoreId, nextSequence: 0 };
  }

  private load({ sequence, pieces }: RestoreLoad): Failed | void {
    const { restoreId, nextSequence } = this.progress;
    if (sequence < nextSequence) return;
    if (sequence > nextSequence) return failed('Conflict', 'an earlier piece of the backup has not arrived.');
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
    this.progress = { restoreId, nextSequence: sequence + 1 };
  }
}
