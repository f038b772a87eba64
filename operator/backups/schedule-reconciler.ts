import type { ClusterResource } from '../../kube/cluster-names.js';
import { isApiError, type KubeApi } from '../../kube/kube-api.js';
import { manifestOf, ownerReferenceTo } from '../../kube/objects.js';
import { backupAnnotations } from '../../protocol/resources/annotations.js';
import type { Cache } from '../runtime/cache.js';
import {
  type DesiredCondition,
  falseCondition,
  savedCondition,
  type StatusWriter,
  trueCondition,
  waitingCondition,
} from '../runtime/status-writer.js';
import {
  backedUpClusterOf,
  type BackupResource,
  backupType,
  isOwnedBy,
  restorable,
  type ScheduleResource,
  scheduleType,
} from './backup-resources.js';
import { backupNameOf, planSchedule, scheduleProblem } from './schedule-plan.js';

/** Backups also expire by their age, which no event announces. */
const requeueMsMax = 60_000;

export interface ScheduleReconcilerOptions {
  readonly api: KubeApi;
  readonly statusWriter: StatusWriter;
  readonly schedules: Cache<ScheduleResource>;
  readonly backups: Cache<BackupResource>;
  readonly clusters: Cache<ClusterResource>;
}

export class ScheduleReconciler {
  private readonly options: ScheduleReconcilerOptions;

  constructor(options: ScheduleReconcilerOptions) {
    this.options = options;
  }

  async reconcile(key: string): Promise<{ requeueAfterMs: number } | null> {
    const { api, schedules, backups, clusters } = this.options;
    const schedule = schedules.get(key);
    if (schedule === undefined || schedule.metadata.deletionTimestamp) return null;
    // The index is of no use here, because a schedule's cluster can be changed.
    const own = [...backups.values()].filter((backup) => isOwnedBy(backup, schedule));
    const fields = {
      lastScheduledAt: schedule.status?.lastScheduledAt,
      lastVerifiedAt: restorable(own)[0]?.status?.startedAt,
    };
    const problem = scheduleProblem(schedule.spec);
    if (problem !== null) {
      await this.save(schedule, fields, falseCondition('InvalidSchedule', problem));
      return null;
    }

    const { dueAtMs, nextAtMs, toPrune, toDelete } = planSchedule(schedule, own, Date.now());
    if (dueAtMs !== null) {
      await this.createBackup(schedule, dueAtMs);
      fields.lastScheduledAt = new Date(dueAtMs).toISOString();
    }
    const nextScheduledAt = nextAtMs === null ? undefined : new Date(nextAtMs).toISOString();
    const hasCluster = clusters.get(backedUpClusterOf(schedule)) !== undefined;
    await this.save(schedule, { ...fields, nextScheduledAt }, readyCondition(schedule, own, hasCluster));
    for (const backup of toPrune) {
      const metadata = { annotations: { [backupAnnotations.prune]: 'true' } };
      backups.recordWrite(backup, await api.patch(backupType, backup, { metadata }));
    }
    for (const { metadata } of toDelete) await api.delete(backupType, metadata);
    return nextAtMs === null
      ? null
      : { requeueAfterMs: Math.min(requeueMsMax, Math.max(0, nextAtMs - Date.now())) };
  }

  private async createBackup(schedule: ScheduleResource, dueAtMs: number): Promise<void> {
    const { cluster, store, timeout } = schedule.spec;
    const metadata = {
      name: backupNameOf(schedule, dueAtMs),
      namespace: schedule.metadata.namespace,
      labels: { 'atomix.io/schedule': schedule.metadata.name },
      ownerReferences: [ownerReferenceTo(scheduleType, schedule.metadata)],
    };
    try {
      await this.options.api.create(
        backupType,
        manifestOf(backupType, metadata, { spec: { cluster, store, timeout } }),
      );
    } catch (error) {
      // An earlier reconcile created the backup, and was cut short before it saved the status.
      if (!isApiError(error, 409)) throw error;
    }
  }

  private async save(schedule: ScheduleResource, fields: object, Ready: DesiredCondition): Promise<void> {
    const { statusWriter, schedules } = this.options;
    schedules.recordWrite(
      schedule,
      await statusWriter.write(scheduleType, schedule, { fields, conditions: { Ready } }),
    );
  }
}

function readyCondition(
  { spec }: ScheduleResource,
  own: readonly BackupResource[],
  hasCluster: boolean,
): DesiredCondition {
  if (spec.suspend)
    return trueCondition('Suspended', 'No backups are taken or pruned while suspend is true.');
  if (!hasCluster)
    return waitingCondition(
      'ClusterNotFound',
      `There is no AtomixCluster ${spec.cluster} in this namespace.`,
    );
  for (const backup of own) {
    const ready = savedCondition(backup, 'Ready');
    if (ready?.reason === 'PruneFailed')
      return falseCondition('PruneFailed', `${backup.metadata.name}: ${ready.message}`);
  }
  return trueCondition(
    'Scheduled',
    "Backups are taken on schedule. The cluster's BackedUp condition says how they went.",
  );
}
