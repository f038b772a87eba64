import { isDeepStrictEqual } from 'node:util';
import type { BackupReport, BackupTask, TaskResult } from '../../backup/backup-task.js';
import { backupLabelsOf, managedLabels } from '../../kube/cluster-names.js';
import { isApiError, type KubeApi } from '../../kube/kube-api.js';
import {
  builtIn,
  type LiveMetadata,
  type LivePod,
  manifestOf,
  ownerReferenceTo,
  type ResourceType,
} from '../../kube/objects.js';
import type { Secret } from '../../kube/secret.js';
import type { OperatorSettings } from '../settings.js';
import {
  secretsOf,
  taskArguments,
  type TaskCluster,
  taskContainerName,
  taskPodSpec,
} from './task-pod-spec.js';

const annotations = {
  'ignore-check.kube-linter.io/unset-cpu-requirements':
    'A slower backup makes the leaders keep more old values.',
};

export type TaskState =
  | { readonly kind: 'absent' }
  | {
      readonly kind: 'running';
      readonly message: string;
      readonly createdAtMs: number;
      readonly hasStarted: boolean;
    }
  | { readonly kind: 'succeeded'; readonly report: BackupReport | undefined; readonly endedAtMs: number }
  | { readonly kind: 'failed'; readonly message: string; readonly endedAtMs: number };

export interface TaskPodOptions {
  readonly api: KubeApi;
  readonly settings: OperatorSettings;
  readonly owner: { readonly type: ResourceType; readonly metadata: LiveMetadata };
  readonly cluster: TaskCluster;
  readonly task: BackupTask;
  /** Tells this pod from the owner's other pods. */
  readonly suffix: string;
}

/** The pod of one task. Its name follows from its owner, so an operator that restarts finds it again. */
export class TaskPod {
  readonly name: string;
  private live: LivePod | null = null;
  private readonly options: TaskPodOptions;

  constructor(options: TaskPodOptions) {
    this.options = options;
    this.name = uniquePrefixOf(options.owner.metadata) + options.suffix;
  }

  /** Whether the observed pod was made for another task, as after a change of the spec. */
  get isOutdated(): boolean {
    const container = this.live?.spec.containers.find(({ name }) => name === taskContainerName);
    return container !== undefined && !isDeepStrictEqual(container.args, taskArguments(this.options.task));
  }

  async observe(): Promise<TaskState> {
    const { api, owner } = this.options;
    this.live = await api.get<LivePod>(builtIn.pod, { namespace: owner.metadata.namespace, name: this.name });
    return this.live ? stateOf(this.live) : { kind: 'absent' };
  }

  /** Returns null if the pod now exists, or else what keeps it from being created. */
  async start(): Promise<string | null> {
    const { api, settings, owner, cluster, task } = this.options;
    const { namespace } = owner.metadata;
    // A pod whose Secret is missing only stays Pending, and its status does not say why.
    for (const { name, keys } of secretsOf(task.store)) {
      const secret = await api.get<Secret>(builtIn.secret, { namespace, name });
      if (secret === null) return `There is no Secret ${name} in this namespace. Create it.`;
      const missing = keys.filter((key) => !secret.data?.[key]);
      if (missing.length > 0) return `The Secret ${name} lacks ${missing.join(' and ')}. Add that.`;
    }
    const labels = { ...backupLabelsOf(cluster.metadata), ...managedLabels };
    const ownerReferences = [ownerReferenceTo(owner.type, owner.metadata)];
    const metadata = { name: this.name, namespace, labels, annotations, ownerReferences };
    try {
      await api.create(
        builtIn.pod,
        manifestOf(builtIn.pod, metadata, { spec: taskPodSpec(task, cluster, settings) }),
      );
    } catch (error) {
      // Kubernetes refuses a pod as invalid (400, 422) or as forbidden (403).
      if (!isApiError(error, 400, 403, 422)) throw error;
      return `Kubernetes refused the pod: ${error.message}`;
    }
    return null;
  }

  /** Deletes the pod that was observed, if there was one. */
  async delete(): Promise<void> {
    const { live } = this;
    if (live === null) return;
    // A pod on a dead host would never finish stopping, and would keep its name from being used again.
    const isOverdue = Date.parse(live.metadata.deletionTimestamp ?? '') < Date.now();
    await this.options.api.delete(builtIn.pod, live.metadata, isOverdue ? { gracePeriodSeconds: 0 } : {});
  }
}

/** Starts the names of a resource's pods and stored files. The uid tells it from any other resource of its name. */
export function uniquePrefixOf({ name, uid }: LiveMetadata): string {
  return `${name}-${uid.slice(0, 8)}-`;
}

function stateOf({ metadata, status }: LivePod): TaskState {
  // The container is looked at instead of the pod's phase, because an injected sidecar may run on after it.
  const container = status?.containerStatuses?.find(({ name }) => name === taskContainerName);
  const { waiting, running, terminated } = container?.state ?? {};
  const createdAtMs = Date.parse(metadata.creationTimestamp);
  const endedAtMs = Date.parse(String(terminated?.finishedAt)) || createdAtMs;
  const failed = (message: string): TaskState => ({ kind: 'failed', message, endedAtMs });
  const result = resultOf(terminated?.message);
  if (terminated?.exitCode === 0 && result) return { kind: 'succeeded', report: result.report, endedAtMs };
  if (result?.error) return failed(result.error);
  if (terminated?.reason === 'OOMKilled')
    return failed('the pod ran out of memory. Raise store.resources.limits.memory.');
  if (terminated) return failed(`the pod ended with status ${terminated.exitCode}, and gave no result.`);
  if (metadata.deletionTimestamp) return failed('the pod was deleted.');
  if (status?.phase === 'Failed') return failed(`the pod failed (${status.reason}). ${status.message ?? ''}`);
  const obstacle = waiting ?? status?.conditions?.find((condition) => condition.status === 'False');
  const why = obstacle?.message ?? obstacle?.reason ?? 'Pending';
  const message = `The pod ${metadata.name} ${running ? 'is running' : `has not started (${why})`}.`;
  return { kind: 'running', message, createdAtMs, hasStarted: running !== undefined };
}

function resultOf(terminationMessage: string | undefined): TaskResult | null {
  try {
    return JSON.parse(terminationMessage ?? '') as TaskResult;
  } catch {
    return null;
  }
}
