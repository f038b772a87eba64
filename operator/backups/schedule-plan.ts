// Decides which backup a schedule creates and which it prunes. This file does no I/O.
import { CronExpressionParser } from 'cron-parser';
import { messageOf } from '../../base/errors.js';
import { parseDuration } from '../../protocol/checks.js';
import type { ScheduleSpec } from '../../protocol/resources/backup.js';
import {
  type BackupResource,
  isBeingPruned,
  isFinished,
  isOwnedBy,
  latestFirst,
  restorable,
  type ScheduleResource,
  startedAtMsOf,
} from './backup-resources.js';

const failedKeptCount = 3;
/** Each backup is pruned by a pod of its own, so a lower count must not start hundreds at once. */
const prunedAtOnceMax = 3;

export interface SchedulePlan {
  /** The scheduled time for which to create a backup now, or null. */
  readonly dueAtMs: number | null;
  readonly nextAtMs: number | null;
  readonly toPrune: readonly BackupResource[];
  /** The old failed backups. Only their resources are left. */
  readonly toDelete: readonly BackupResource[];
}

/** Returns null if the schedule and its time zone are valid. */
export function scheduleProblem(spec: ScheduleSpec): string | null {
  try {
    new Intl.DateTimeFormat('en', { timeZone: spec.timeZone });
  } catch {
    return `${JSON.stringify(spec.timeZone)} is not a time zone. Give a name such as Europe/Paris.`;
  }
  try {
    // The library also takes a field for seconds, and fills in any that are missing.
    if (!/^(@(hourly|daily|weekly|monthly)|\S+(\s+\S+){4})$/.test(spec.schedule.trim()))
      throw new Error('it must have five fields');
    nextTimeMs(spec, Date.now());
    return null;
  } catch (error) {
    return `The schedule is not valid (${messageOf(error)}). For example, "0 3 * * *" means 03:00 each day.`;
  }
}

export function nextTimeMs(spec: ScheduleSpec, afterMs: number): number {
  return cronAt(spec, afterMs).next().getTime();
}

/** `backups` may include those of other schedules, and those that users have created. The schedule must be valid. */
export function planSchedule(
  schedule: ScheduleResource,
  backups: readonly BackupResource[],
  nowMs: number,
): SchedulePlan {
  const { metadata, spec, status } = schedule;
  if (spec.suspend) return { dueAtMs: null, nextAtMs: null, toPrune: [], toDelete: [] };
  const own = backups.filter((backup) => isOwnedBy(backup, schedule));
  // Only the latest scheduled time counts, so any number of missed times lead to one backup.
  const latestMs = latestTimeMs(spec, nowMs);
  const isDue = latestMs > Date.parse(status?.lastScheduledAt ?? metadata.creationTimestamp);

  const { count, maxAge } = spec.retention;
  const oldestMs = maxAge === undefined ? -Infinity : nowMs - parseDuration(maxAge);
  const expired = restorable(own).filter(
    (backup, position) => position > 0 && (position >= count || startedAtMsOf(backup) < oldestMs),
  );
  const room = Math.max(0, prunedAtOnceMax - own.filter(isBeingPruned).length);
  const failed = latestFirst(own.filter(({ status }) => status?.phase === 'Failed'));
  return {
    dueAtMs: isDue && own.every(isFinished) ? latestMs : null,
    nextAtMs: nextTimeMs(spec, nowMs),
    toPrune: expired.toReversed().slice(0, room),
    toDelete: failed.slice(failedKeptCount).filter(({ status }) => !status?.needsCleanUp),
  };
}

/** The name has the time in UTC, as in nightly-20260131-0300. So a repeated reconcile cannot create a second backup. */
export function backupNameOf({ metadata }: ScheduleResource, dueAtMs: number): string {
  const time = new Date(dueAtMs).toISOString().slice(0, 'YYYY-MM-DDTHH:MM'.length);
  return `${metadata.name}-${time.replace(/[-:]/g, '').replace('T', '-')}`;
}

function latestTimeMs(spec: ScheduleSpec, nowMs: number): number {
  const previousMs = cronAt(spec, nowMs + 1)
    .prev()
    .getTime();
  // When the clocks skip the scheduled hour, `prev` leaves out that day, while `next` moves its time an hour on.
  const followingMs = nextTimeMs(spec, previousMs);
  return followingMs <= nowMs ? followingMs : previousMs;
}

function cronAt(
  { schedule, timeZone }: ScheduleSpec,
  atMs: number,
): ReturnType<typeof CronExpressionParser.parse> {
  // Without a fixed seed, a field of H would pick another value at each reconcile.
  return CronExpressionParser.parse(schedule.trim(), {
    currentDate: new Date(atMs),
    tz: timeZone,
    hashSeed: schedule,
  });
}
