import type { BackupTask } from '../../backup/backup-task.js';
import type { ClusterResource } from '../../kube/cluster-names.js';
import type { KubeApi } from '../../kube/kube-api.js';
import type { BackupStatus } from '../../protocol/resources/backup.js';
import { clusterKind } from '../../protocol/resources/cluster.js';
import type { Cache } from '../runtime/cache.js';
import {
  type DesiredCondition,
  falseCondition,
  savedCondition,
  type StatusWriter,
} from '../runtime/status-writer.js';
import type { OperatorSettings } from '../settings.js';
import { planBackup } from './backup-plan.js';
import {
  backedUpClusterOf,
  type BackupResource,
  backupType,
  isBeingPruned,
  isFinished,
} from './backup-resources.js';
import { TaskPod, uniquePrefixOf } from './task-pod.js';

const busyRequeueMs = 2_000;
const removalTimeoutMs = 600_000;
const pruneRetryMs = 300_000;

type ReconcileResult = { requeueAfterMs: number } | null;

export interface BackupReconcilerOptions {
  readonly api: KubeApi;
  readonly statusWriter: StatusWriter;
  readonly settings: OperatorSettings;
  readonly clusters: Cache<ClusterResource>;
}

/**
 * Runs the pods of each AtomixBackup. There is no finalizer: a stored backup must outlive its resource and its
 * namespace, so only the prune annotation removes one.
 */
export class BackupReconciler {
  private readonly options: BackupReconcilerOptions;

  constructor(options: BackupReconcilerOptions) {
    this.options = options;
  }

  async reconcile(cached: BackupResource | undefined): Promise<ReconcileResult> {
    if (cached === undefined || !hasWork(cached)) return null;
    // A stale status could start a finished backup again.
    const backup = await this.options.api.get<BackupResource>(backupType, cached.metadata);
    if (backup === null || !hasWork(backup)) return null;
    return isFinished(backup) ? this.removeFromStore(backup) : this.advance(backup);
  }

  private async advance(backup: BackupResource): Promise<ReconcileResult> {
    const { metadata, spec, status = { phase: 'Pending' } } = backup;
    const task = {
      kind: 'take',
      store: spec.store,
      prefix: uniquePrefixOf(metadata),
      resource: metadata.name,
    } as const;
    const pod = this.podOf(backup, task, String((status.failedAttempts ?? 0) + 1));
    const cluster = this.options.clusters.get(backedUpClusterOf(backup));
    const step = planBackup(backup, { task: await pod.observe(), cluster, nowMs: Date.now() });
    const obstacle = step.pod === 'start' ? await pod.start() : null;
    if (obstacle === null) await this.save(backup, step.fields, step.ready);
    else await this.save(backup, status, falseCondition('CannotStart', obstacle));
    if (step.pod === 'delete') await pod.delete();
    return { requeueAfterMs: busyRequeueMs };
  }

  /** Removes a pruned backup, or what a failed backup has left. */
  private async removeFromStore(backup: BackupResource): Promise<ReconcileResult> {
    const { metadata, spec, status = { phase: 'Failed' } } = backup;
    const kind = isBeingPruned(backup) ? 'remove' : 'cleanup';
    const pod = this.podOf(backup, { kind, store: spec.store, prefix: uniquePrefixOf(metadata) }, kind);
    const state = await pod.observe();
    let problem: string | null = null;
    if (state.kind === 'absent') problem = await pod.start();
    if (state.kind === 'failed') problem = state.message;
    if (state.kind === 'running' && Date.now() > state.createdAtMs + removalTimeoutMs)
      problem = state.message;
    if (state.kind !== 'succeeded' && problem === null) return { requeueAfterMs: busyRequeueMs };

    if (!isBeingPruned(backup)) {
      // One try is enough, because a later backup discards the parts that are still there after a day.
      await this.save(
        backup,
        { ...status, needsCleanUp: undefined },
        savedCondition(backup, 'Ready') ?? falseCondition('Failed', ''),
      );
      await pod.delete();
      return null;
    }
    if (problem === null) {
      await this.options.api.delete(backupType, metadata);
      return null;
    }
    await this.save(
      backup,
      status,
      falseCondition('PruneFailed', `The backup could not be removed: ${problem}`),
    );
    await pod.delete();
    return { requeueAfterMs: pruneRetryMs };
  }

  private podOf(backup: BackupResource, task: BackupTask, suffix: string): TaskPod {
    const { api, settings, clusters } = this.options;
    const { metadata, spec } = backup;
    const cluster = clusters.get(backedUpClusterOf(backup)) ?? {
      metadata: { namespace: metadata.namespace, name: spec.cluster },
      spec: clusterKind.spec.parse({}),
    };
    return new TaskPod({ api, settings, owner: { type: backupType, metadata }, cluster, task, suffix });
  }

  private async save(backup: BackupResource, fields: BackupStatus, Ready: DesiredCondition): Promise<void> {
    await this.options.statusWriter.write(backupType, backup, { fields, conditions: { Ready } });
  }
}

function hasWork(backup: BackupResource): boolean {
  if (backup.metadata.deletionTimestamp) return false;
  return !isFinished(backup) || isBeingPruned(backup) || backup.status?.needsCleanUp === true;
}
