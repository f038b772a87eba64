import { backedUpCondition } from '../../operator/backups/backed-up-condition.js';
import { planBackup } from '../../operator/backups/backup-plan.js';
import type { BackupResource, ScheduleResource } from '../../operator/backups/backup-resources.js';
import { backupNameOf, planSchedule, scheduleProblem } from '../../operator/backups/schedule-plan.js';
import type { TaskState } from '../../operator/backups/task-pod.js';
import type { ClusterResource } from '../../kube/cluster-names.js';
import { backupKind, backupScheduleKind } from '../../protocol/resources/backup.js';

const common = { cluster: 'demo', store: { s3: { bucket: 'backups' } } };
const at = (time: string) => Date.parse(`2030-${time}Z`);
const iso = (time: string) => new Date(at(time)).toISOString();
const names = (backups: readonly BackupResource[]) => backups.map(({ metadata }) => metadata.name);

function schedule(spec: object = {}, lastScheduled?: string) {
  return {
    metadata: { name: 'nightly', namespace: 'shop', uid: 'ours', creationTimestamp: iso('01-01T00:00') },
    spec: backupScheduleKind.spec.parse({ ...common, schedule: '0 3 * * *', ...spec }),
    status: { lastScheduledAt: lastScheduled && iso(lastScheduled) },
  } as ScheduleResource;
}

/** The backup of 03:00 on that day of January. */
function backup(day: number, phase = 'Verified', { owner = 'ours', isPruned = false, status = {} } = {}) {
  const time = iso(`01-${String(day).padStart(2, '0')}T03:00`);
  const annotations = isPruned ? { 'atomix.io/prune': 'true' } : {};
  return {
    metadata: { name: `day-${day}`, creationTimestamp: time, ownerReferences: [{ uid: owner }], annotations },
    spec: backupKind.spec.parse(common),
    status: { phase, startedAt: phase === 'Verified' ? time : undefined, ...status },
  } as BackupResource;
}

describe('a schedule', () => {
  const due = (given: ScheduleResource, now: string, backups: BackupResource[] = []) =>
    planSchedule(given, backups, at(now)).dueAtMs;
  const pruned = (retention: object, backups: BackupResource[]) =>
    names(planSchedule(schedule({ retention }), backups, at('01-20T12:00')).toPrune);

  test('is due at its time in its zone, and once', () => {
    expect([due(schedule(), '01-01T02:59'), due(schedule(), '01-01T03:00')]).toEqual([
      null,
      at('01-01T03:00'),
    ]);
    expect(due(schedule({}, '01-01T03:00'), '01-01T03:01')).toBeNull();
    expect(due(schedule({ timeZone: 'Europe/Paris' }), '01-01T02:00')).toBe(at('01-01T02:00'));
    expect(backupNameOf(schedule(), at('01-31T03:00'))).toBe('nightly-20300131-0300');
  });

  test.each([
    ['skip', '03-30T01:30', '03-30T12:00', '04-01T12:00'],
    ['repeat', '10-26T00:30', '10-26T12:00', '10-28T12:00'],
  ])('takes one backup a day when the clocks %s its hour', (_, last, from, to) => {
    const paris = schedule({ schedule: '30 2 * * *', timeZone: 'Europe/Paris' }, last);
    const days = [];
    for (let nowMs = at(from); nowMs < at(to); nowMs += 900_000) {
      const { dueAtMs } = planSchedule(paris, [], nowMs);
      if (dueAtMs === null) continue;
      paris.status!.lastScheduledAt = new Date(dueAtMs).toISOString();
      days.push(new Date(dueAtMs).getUTCDate());
    }
    expect([days.length, new Set(days).size]).toEqual([2, 2]);
  });

  test('runs once after an outage, and not beside its own unfinished backup', () => {
    const late = schedule({}, '01-01T03:00');
    expect(due(late, '01-09T12:00')).toBe(at('01-09T03:00'));
    expect(due(late, '01-09T12:00', [backup(1, 'Running')])).toBeNull();
    expect(due(late, '01-09T12:00', [backup(1, 'Running', { owner: 'other' })])).toBe(at('01-09T03:00'));
  });

  test('does nothing while it is suspended', () => {
    const plan = planSchedule(
      schedule({ suspend: true, retention: { count: 1 } }),
      [backup(1), backup(2)],
      at('01-09T12:00'),
    );
    expect(plan).toEqual({ dueAtMs: null, nextAtMs: null, toPrune: [], toDelete: [] });
  });

  test('prunes by count and by age, the oldest first and three at a time', () => {
    const days = (...numbers: number[]) => numbers.map((day) => backup(day));
    expect(pruned({ count: 2 }, days(19, 17, 20, 18))).toEqual(['day-17', 'day-18']);
    expect(pruned({ maxAge: '48h' }, days(17, 18, 19, 20))).toEqual(['day-17', 'day-18']);
    expect(pruned({ count: 1 }, [backup(1, 'Verified', { isPruned: true }), ...days(2, 3, 4, 5)])).toEqual([
      'day-2',
      'day-3',
    ]);
  });

  test("never prunes its last verified backup, or another's backup", () => {
    const others = [backup(1, 'Verified', { owner: 'other' }), backup(20, 'Verified', { owner: 'other' })];
    const unusable = [backup(3, 'Failed'), backup(4, 'Running'), backup(5, 'Verified', { isPruned: true })];
    expect(pruned({ count: 1, maxAge: '1h' }, [...others, backup(2), ...unusable])).toEqual([]);
  });

  test('keeps three failed backups, and any whose parts may still be in the store', () => {
    const failed = [2, 3, 4, 5].map((day) => backup(day, 'Failed'));
    const unclean = backup(1, 'Failed', { status: { needsCleanUp: true } });
    expect(names(planSchedule(schedule(), [unclean, ...failed], at('01-09T12:00')).toDelete)).toEqual([
      'day-2',
    ]);
  });

  test.each(['* * * *', '* * * * * *', '61 * * * *', '0 0 30 2 *', 'daily'])('refuses %j', (text) => {
    expect(scheduleProblem(schedule({ schedule: text }).spec)).toContain('not valid');
  });

  test('refuses an unknown time zone, and takes @daily', () => {
    expect(scheduleProblem(schedule({ timeZone: 'Paris' }).spec)).toContain('not a time zone');
    expect(scheduleProblem(schedule({ schedule: '@daily' }).spec)).toBeNull();
  });
});

describe('a backup', () => {
  const cluster = { status: { conditions: [{ type: 'Available', status: 'True' }] } } as ClusterResource;
  const plan = (given: BackupResource, task: TaskState, now = '01-01T03:10') =>
    planBackup(given, { task, cluster, nowMs: at(now) });
  const failure = { kind: 'failed', message: 'the store is full.', endedAtMs: at('01-01T03:05') } as const;

  test('waits for its cluster, and then starts a pod', () => {
    const observed = { task: { kind: 'absent' }, cluster: undefined, nowMs: at('01-01T03:10') } as const;
    expect(planBackup(backup(1, 'Pending'), observed)).toMatchObject({
      ready: { reason: 'ClusterNotFound' },
    });
    expect(plan(backup(1, 'Pending'), observed.task)).toMatchObject({
      fields: { phase: 'Running' },
      pod: 'start',
    });
  });

  test('fails with the cause after three attempts, or at its timeout', () => {
    expect(plan(backup(1, 'Running'), failure).fields).toMatchObject({ phase: 'Running', failedAttempts: 1 });
    expect(plan(backup(1, 'Running', { status: { failedAttempts: 2 } }), failure)).toMatchObject({
      fields: { phase: 'Failed', needsCleanUp: true },
      ready: { message: expect.stringContaining('the store is full') },
    });
    expect(plan(backup(1, 'Running'), { kind: 'absent' }, '01-01T04:01').fields.phase).toBe('Failed');
  });

  test('is verified by its report, even if the operator sees that only after the timeout', () => {
    const report = {
      location: 's3://a/b',
      sizeBytes: 2_048,
      startedAt: iso('01-01T03:00'),
      verifiedAt: iso('01-01T03:02'),
    };
    const { fields } = plan(backup(1, 'Running'), { kind: 'succeeded', report, endedAtMs: 0 }, '01-02T00:00');
    expect(fields).toMatchObject({ phase: 'Verified', location: 's3://a/b', duration: '2m' });
  });
});

test('the BackedUp condition follows the latest backup and its age', () => {
  const reason = (now: string, backups: BackupResource[], schedules = [schedule()]) =>
    backedUpCondition({ backups, schedules }, at(now))?.reason;
  expect(reason('01-01T01:00', [], [])).toBeUndefined();
  expect(reason('01-01T01:00', [])).toBe('NoBackupYet');
  expect(reason('01-02T12:00', [backup(1, 'Failed'), backup(2)])).toBe('Verified');
  expect(reason('01-02T12:00', [backup(1), backup(2, 'Failed')])).toBe('BackupFailed');
  expect([reason('01-03T03:59', [backup(1)]), reason('01-03T04:01', [backup(1)])]).toEqual([
    'Verified',
    'BackupTooOld',
  ]);
  expect(reason('01-09T00:00', [backup(1)], [schedule({ suspend: true })])).toBe('BackupTooOld');
});
