// Computes a cluster's BackedUp condition. This file does no I/O.
import { parseDuration } from '../../protocol/checks.js';
import {
  type DesiredCondition,
  falseCondition,
  savedCondition,
  trueCondition,
  waitingCondition,
} from '../runtime/status-writer.js';
import {
  type BackupResource,
  isFinished,
  latestFirst,
  restorable,
  type ScheduleResource,
  startedAtMsOf,
} from './backup-resources.js';
import { nextTimeMs, scheduleProblem } from './schedule-plan.js';

export interface ClusterBackups {
  readonly backups: readonly BackupResource[];
  readonly schedules: readonly ScheduleResource[];
}

/** Returns undefined for a cluster that has no backup and no schedule. */
export function backedUpCondition(
  { backups, schedules }: ClusterBackups,
  nowMs: number,
): DesiredCondition | undefined {
  if (backups.length === 0 && schedules.length === 0) return undefined;
  const [verified] = restorable(backups);
  const [finished] = latestFirst(backups.filter(isFinished));
  const latest = verified
    ? `The latest verified backup is ${verified.metadata.name}, from ${verified.status?.startedAt}.`
    : 'No backup has been verified.';
  const failure =
    finished?.status?.phase === 'Failed'
      ? ` ${finished.metadata.name} failed. ${savedCondition(finished, 'Ready')?.message}`
      : '';
  const broken = schedules.find(({ spec }) => scheduleProblem(spec) !== null);
  if (broken)
    return falseCondition('BackupFailed', `${latest} The schedule ${broken.metadata.name} is not valid.`);
  const late = schedules.find((schedule) => nowMs > tooOldAtMs(schedule, verified));
  if (late)
    return falseCondition(
      'BackupTooOld',
      `${latest} The schedule ${late.metadata.name} has been due twice since.${failure}`,
    );
  if (failure !== '') return falseCondition('BackupFailed', latest + failure);
  return verified ? trueCondition('Verified', latest) : waitingCondition('NoBackupYet', latest);
}

/** One missed backup is tolerated. A suspended schedule counts too, because it is easy to forget. */
function tooOldAtMs({ metadata, spec }: ScheduleResource, verified: BackupResource | undefined): number {
  const sinceMs = Math.max(Date.parse(metadata.creationTimestamp), verified ? startedAtMsOf(verified) : 0);
  return nextTimeMs(spec, nextTimeMs(spec, sinceMs)) + parseDuration(spec.timeout);
}
