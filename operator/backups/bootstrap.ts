// Loads the backup of `spec.bootstrap` into a new cluster. The cluster was founded with a restore under way, so the
// nodes themselves refuse clients until that restore ends, and their replicated state says whether it has ended.
import type { ClusterBootstrapRecord } from '../../admin/cluster-goal.js';
import type { Leaders } from '../../admin/cluster-health.js';
import { type ClusterResource, clusterType } from '../../kube/cluster-names.js';
import type { KubeApi } from '../../kube/kube-api.js';
import type { ClusterStatus } from '../../protocol/resources/cluster.js';
import {
  type DesiredCondition,
  falseCondition,
  savedCondition,
  trueCondition,
  waitingCondition,
} from '../runtime/status-writer.js';
import type { OperatorSettings } from '../settings.js';
import { TaskPod, type TaskState } from './task-pod.js';

const retryDelayMs = 30_000;
const startTimeoutMs = 180_000;
const loadingReasons = ['Restoring', 'BootstrapFailed'];

export interface BootstrapProgress {
  /** The value of `status.bootstrap`. */
  readonly completion?: ClusterStatus['bootstrap'];
  /** The Bootstrapped condition. A cluster that has nothing to do with a backup has none. */
  readonly condition?: DesiredCondition;
}

export interface ObservedBootstrap {
  readonly cluster: ClusterResource;
  readonly record: ClusterBootstrapRecord | null;
  readonly leaders: Leaders;
  readonly isPaused: boolean;
}

export async function reconcileBootstrap(
  { cluster, record, leaders, isPaused }: ObservedBootstrap,
  { api, settings }: { api: KubeApi; settings: OperatorSettings },
): Promise<BootstrapProgress> {
  const { metadata, spec, status } = cluster;
  if (status?.bootstrap) return completed(status.bootstrap);
  if (spec.bootstrap === undefined && !record?.awaitsRestore) return {};
  const isWaiting = leaders.some((led) => led?.status.isRestoring);
  // The volumes of an earlier resource may still be waiting for their backup, if its bootstrap never ended.
  const hasWaited =
    isWaiting || loadingReasons.includes(savedCondition(cluster, 'Bootstrapped')?.reason ?? '');
  if (record && !record.awaitsRestore && !hasWaited)
    return {
      condition: trueCondition('NotNew', 'The cluster existed before, so spec.bootstrap is ignored.'),
    };
  if (leaders.length === 0 || leaders.includes(null))
    return {
      condition: waitingCondition(
        'WaitingForNodes',
        'The backup is loaded once every partition has a leader.',
      ),
    };

  const completedAt = new Date().toISOString();
  if (spec.bootstrap === undefined) {
    const remedy = 'Put spec.bootstrap back, or run `atomix restore` with a backup or with --abort.';
    return isWaiting ? failed(`The cluster is waiting for a backup. ${remedy}`) : completed({ completedAt });
  }
  const task = { kind: 'bootstrap', ...spec.bootstrap } as const;
  const pod = new TaskPod({
    api,
    settings,
    owner: { type: clusterType, metadata },
    cluster,
    task,
    suffix: 'bootstrap',
  });
  const state = await pod.observe();
  // The pod stays, for its log. If it is about to end, its report is worth the wait.
  if (!isWaiting && (state.kind !== 'running' || !state.hasStarted))
    return completed({
      completedAt,
      location: state.kind === 'succeeded' ? state.report?.location : undefined,
    });
  if (isPaused) return loading('The operator is paused.');
  if (state.kind === 'absent') {
    const obstacle = await pod.start();
    return obstacle === null ? loading('A pod is starting.') : failed(obstacle);
  }
  if (pod.isOutdated || isDueForRetry(state)) await pod.delete();
  if (state.kind === 'failed')
    return failed(`The backup could not be loaded, and will be tried again: ${state.message}`);
  return loading(state.kind === 'running' ? state.message : 'The backup is in.');
}

function isDueForRetry(state: Exclude<TaskState, { kind: 'absent' }>): boolean {
  // A pod that cannot start is replaced, so that it gets any correction of the cluster's podTemplate.
  if (state.kind === 'running') return !state.hasStarted && Date.now() > state.createdAtMs + startTimeoutMs;
  // A pod can have succeeded while the cluster still waits, if the cluster's volumes were since put back.
  return Date.now() > state.endedAtMs + retryDelayMs;
}

function completed(completion: NonNullable<ClusterStatus['bootstrap']>): BootstrapProgress {
  const { location } = completion;
  const message = location
    ? `The cluster started from ${location}.`
    : 'The cluster no longer waits for a backup.';
  return { completion, condition: trueCondition('Completed', message) };
}

function loading(detail: string): BootstrapProgress {
  return {
    condition: waitingCondition('Restoring', `The backup of spec.bootstrap is being loaded. ${detail}`),
  };
}

function failed(message: string): BootstrapProgress {
  return { condition: falseCondition('BootstrapFailed', message) };
}
