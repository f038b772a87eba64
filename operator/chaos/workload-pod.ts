import type { V1Container, V1Pod, V1PodSpec } from '@kubernetes/client-node';
import { joinAddress } from '../../base/addresses.js';
import { messageOf } from '../../base/errors.js';
import type { WorkloadPlan } from '../../chaos/experiment/workload-plan.js';
import type { WorkloadState, WorkloadUpdate } from '../../chaos/experiment/workload-run.js';
import {
  type ClusterResource,
  managedLabels,
  secretName,
  workloadLabelsOf,
} from '../../kube/cluster-names.js';
import { isApiError, type KubeApi } from '../../kube/kube-api.js';
import { builtIn, type Manifest, ownerReferenceTo } from '../../kube/objects.js';
import { secretMountPath } from '../../protocol/secrets.js';
import { containerSecurityOf, helperPodSpec } from '../cluster/pod-spec.js';
import type { OperatorSettings } from '../settings.js';
import { type ExperimentResource, experimentType, workloadPodName } from './experiment-resource.js';
import { syncPath, workloadPort } from './workload-server.js';

const resultsPath = '/var/lib/atomix';
const adminSecretPath = '/var/run/secrets/atomix-admin';
const syncTimeoutMs = 3_000;
const defaultResources = { requests: { cpu: '100m', memory: '256Mi' } };
const annotations = {
  'ignore-check.kube-linter.io/unset-cpu-requirements': 'A CPU limit would distort the measured latencies.',
  'ignore-check.kube-linter.io/unset-memory-requirements':
    'The memory grows with the length of the experiment. Set a limit in spec.workload.resources.',
};

export interface WorkloadPodOptions {
  readonly api: KubeApi;
  readonly experiment: ExperimentResource;
  readonly cluster: ClusterResource;
  readonly settings: OperatorSettings;
  /** Proves to the pod that an update comes from the operator. Both derive it from the cluster's admin key. */
  readonly token: string;
}

/** The pod that runs an experiment's workload. The pod has the results, so it stays until the experiment is deleted. */
export class WorkloadPod {
  private refusal: string | null = null;
  private readonly options: WorkloadPodOptions;

  constructor(options: WorkloadPodOptions) {
    this.options = options;
  }

  async start(plan: WorkloadPlan): Promise<void> {
    if (await this.find()) return;
    try {
      await this.options.api.create(builtIn.pod, manifestOf(this.options, plan));
    } catch (error) {
      // Kubernetes refuses a pod as invalid (400, 422), as forbidden (403), or because its name is taken (409).
      if (!isApiError(error, 400, 403, 409, 422)) throw error;
      this.refusal = `Kubernetes refused its pod: ${error.message}`;
    }
  }

  /** Sends the update to the pod, and returns the state of the workload. */
  async sync(update: WorkloadUpdate): Promise<WorkloadState> {
    if (this.refusal !== null) return { kind: 'waiting', message: this.refusal };
    const calledAtMs = performance.now();
    const pod = await this.find();
    const { phase, podIP, containerStatuses, conditions, reason } = pod?.status ?? {};
    const { waiting, terminated } = containerStatuses?.[0]?.state ?? {};
    if (!pod || pod.metadata?.deletionTimestamp)
      return { kind: 'lost', message: "The workload's pod was deleted." };
    if (phase === 'Failed' || phase === 'Succeeded') {
      const why = terminated?.reason ?? reason;
      return { kind: 'lost', message: `The workload's pod has ended (${why}). See its log.` };
    }
    if (phase !== 'Running' || !podIP) {
      const why = waiting?.reason ?? conditions?.find(({ status }) => status === 'False')?.reason ?? phase;
      return { kind: 'waiting', message: `Its pod is not running yet (${why}).` };
    }
    try {
      const elapsedMs = performance.now() - calledAtMs;
      return await this.post(joinAddress(podIP, workloadPort), withElapsedTime(update, elapsedMs));
    } catch (error) {
      const cause = messageOf((error as Error).cause ?? error);
      return { kind: 'waiting', message: `Its pod does not answer on port ${workloadPort} (${cause}).` };
    }
  }

  private async post(address: string, update: WorkloadUpdate): Promise<WorkloadState> {
    const response = await fetch(`http://${address}${syncPath}`, {
      method: 'POST',
      headers: { authorization: `Bearer ${this.options.token}` },
      body: JSON.stringify(update),
      redirect: 'error',
      signal: AbortSignal.timeout(syncTimeoutMs),
    });
    if (!response.ok) throw new Error(`status ${response.status}`);
    return (await response.json()) as WorkloadState;
  }

  /** Returns null if there is no pod, or if the pod belongs to an earlier experiment of the same name. */
  private async find(): Promise<V1Pod | null> {
    const { api, experiment } = this.options;
    const pod = await api.get<V1Pod>(builtIn.pod, workloadPodName(experiment.metadata));
    return pod?.metadata?.ownerReferences?.some(({ uid }) => uid === experiment.metadata.uid) ? pod : null;
  }
}

/** The times in a fault mark are relative to now, so they must grow by the time that looking up the pod took. */
function withElapsedTime(update: WorkloadUpdate, elapsedMs: number): WorkloadUpdate {
  const marks = update.marks.map(({ beganMsAgo, endedMsAgo, ...rest }) => ({
    ...rest,
    beganMsAgo: beganMsAgo + elapsedMs,
    endedMsAgo: endedMsAgo === null ? null : endedMsAgo + elapsedMs,
  }));
  return { ...update, marks };
}

function manifestOf({ experiment, cluster, settings }: WorkloadPodOptions, plan: WorkloadPlan): Manifest {
  const { name } = experiment.metadata;
  const container: V1Container = {
    name: 'workload',
    // The operator and the pod speak a private protocol, so the cluster's own image will not do.
    image: settings.defaultImage,
    args: [
      'workload',
      `--plan=${JSON.stringify(plan)}`,
      `--folder=${resultsPath}`,
      `--admin-secret-dir=${adminSecretPath}`,
    ],
    ports: [{ name: 'workload', containerPort: workloadPort }],
    resources: (experiment.spec.workload?.resources ?? defaultResources) as V1Container['resources'],
    volumeMounts: [
      { name: 'results', mountPath: resultsPath },
      { name: 'client', mountPath: secretMountPath, readOnly: true },
      { name: 'admin', mountPath: adminSecretPath, readOnly: true },
    ],
    terminationMessagePolicy: 'FallbackToLogsOnError',
    securityContext: containerSecurityOf(cluster.spec),
  };
  const secrets = (['client', 'admin'] as const).map((role) => ({
    name: role,
    secret: { secretName: secretName(cluster.metadata, role), defaultMode: 0o440 },
  }));
  const spec: V1PodSpec = {
    // A restarted workload would find the first run's data in the primitives, with no history to explain the data.
    ...helperPodSpec(cluster.spec, settings),
    containers: [container],
    volumes: [{ name: 'results', emptyDir: {} }, ...secrets],
    terminationGracePeriodSeconds: 10,
  };
  const labels = { ...workloadLabelsOf(cluster.metadata), ...managedLabels, 'atomix.io/experiment': name };
  const ownerReferences = [ownerReferenceTo(experimentType, experiment.metadata)];
  const metadata = { ...workloadPodName(experiment.metadata), labels, annotations, ownerReferences };
  return { apiVersion: 'v1', kind: 'Pod', metadata, spec };
}
