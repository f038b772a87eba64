import { crc32 } from 'node:zlib';
import type { V1Pod } from '@kubernetes/client-node';
import { Mutex } from '../../base/mutex.js';
import {
  completedProgress,
  type ExperimentEnvironment,
  ExperimentReconcile,
  describeRound,
} from '../../chaos/experiment/reconcile.js';
import { ClusterConnections } from '../../chaos/faults/cluster-connections.js';
import type { TlsOptions } from '../../client/options.js';
import {
  clusterLabel,
  type ClusterResource,
  memberOf,
  podNames,
  secretName,
} from '../../kube/cluster-names.js';
import type { KubeApi } from '../../kube/kube-api.js';
import { builtIn, keyOf, nameOf } from '../../kube/objects.js';
import { type Secret, tlsOf } from '../../kube/secret.js';
import {
  type ExperimentProgress,
  type RoundRecord,
  initialProgress,
} from '../../protocol/resources/experiment.js';
import { Finalizer } from '../runtime/finalizers.js';
import type { StatusWriter } from '../runtime/status-writer.js';
import type { OperatorSettings } from '../settings.js';
import type { ChaosMetrics } from './chaos-metrics.js';
import { type ExperimentResource, experimentStatus, experimentType } from './experiment-resource.js';
import { WorkloadPod } from './workload-pod.js';
import { workloadToken } from './workload-server.js';

const blockedRequeueMs = 2_000;
/** After this long, an unreachable member no longer blocks a deletion. The member's faults expire by themselves. */
const cleanUpTimeoutMs = 60_000;

type ReconcileResult = { requeueAfterMs: number } | null;

export interface ExperimentReconcilerOptions {
  readonly api: KubeApi;
  readonly statusWriter: StatusWriter;
  readonly metrics: ChaosMetrics;
  readonly settings: OperatorSettings;
  readonly cachedCluster: (key: string) => ClusterResource | undefined;
}

/** A cluster that has opted in to chaos, and the admin credentials for it. */
interface TargetCluster {
  readonly cluster: ClusterResource;
  readonly tls: TlsOptions;
}

interface Connection extends Pick<ExperimentEnvironment, 'connections' | 'injectionMutex'> {
  readonly certificate: string;
  readonly clusterUid: string;
}

type BlockedReason = Pick<ExperimentProgress, 'reason' | 'message'>;

/** Reconciles ChaosExperiment resources, by running `ExperimentReconcile` in an environment made for Kubernetes. */
export class ExperimentReconciler {
  private readonly connections = new Map<string, Connection>();
  private readonly finalizer: Finalizer;
  private readonly options: ExperimentReconcilerOptions;

  constructor(options: ExperimentReconcilerOptions) {
    this.options = options;
    this.finalizer = new Finalizer('atomix.io/lift-faults', { api: options.api, type: experimentType });
  }

  async reconcile(key: string): Promise<ReconcileResult> {
    const experiment = await this.options.api.get<ExperimentResource>(experimentType, nameOf(key));
    const result = experiment && (await this.reconcileExperiment(experiment));
    if (result === null) this.forget(key);
    return result;
  }

  close(): void {
    for (const key of this.connections.keys()) this.forget(key);
  }

  private async reconcileExperiment(experiment: ExperimentResource): Promise<ReconcileResult> {
    const endedAt = experiment.metadata.deletionTimestamp ?? experiment.status?.completedAt;
    if (endedAt !== undefined)
      return this.finalizer.isOn(experiment) ? this.finalize(experiment, endedAt) : null;
    const target = await this.targetOf(experiment);
    if ('cluster' in target) {
      const withFinalizer = await this.finalizer.set(experiment, true);
      return { requeueAfterMs: await this.newReconcile(withFinalizer, target).advance() };
    }
    // The cluster cannot be used. An experiment that has not started waits, and one that has started ends Inconclusive.
    const progress = progressOf(experiment);
    const stopped = completedProgress(progress, { ...target, verdict: 'Inconclusive' });
    const status = experimentStatus(progress.phase === 'Pending' ? { ...progress, ...target } : stopped);
    await this.options.statusWriter.write(experimentType, experiment, status);
    return { requeueAfterMs: blockedRequeueMs };
  }

  /** Cleans up after a completed or deleted experiment, and then removes its finalizer. */
  private async finalize(experiment: ExperimentResource, endedAt: string): Promise<ReconcileResult> {
    const target = await this.targetOf(experiment);
    const isClean = !('cluster' in target) || (await this.newReconcile(experiment, target).cleanUp());
    if (!isClean && Date.now() < Date.parse(endedAt) + cleanUpTimeoutMs)
      return { requeueAfterMs: blockedRequeueMs };
    await this.finalizer.set(experiment, false);
    return null;
  }

  private async targetOf(experiment: ExperimentResource): Promise<TargetCluster | BlockedReason> {
    const { namespace } = experiment.metadata;
    const name = experiment.spec.cluster;
    const cluster = this.options.cachedCluster(keyOf({ namespace, name }));
    if (!cluster || cluster.metadata.deletionTimestamp) {
      const message = `There is no AtomixCluster ${name} in this namespace. Create it.`;
      return { reason: 'ClusterNotFound', message };
    }
    // An experiment that is ending may still have faults and primitives to remove, even if chaos is now disabled.
    const isEnding = experiment.metadata.deletionTimestamp ?? experiment.status?.completedAt;
    if (!cluster.spec.chaos.enabled && !isEnding) {
      const command = `kubectl patch atomixcluster ${name} -n ${namespace} --type merge -p '{"spec":{"chaos":{"enabled":true}}}'`;
      const message = `${name} has not opted in to chaos. This opts it in, and restarts its pods one by one: ${command}`;
      return { reason: 'ChaosNotEnabled', message };
    }
    const adminSecret = { namespace, name: secretName(cluster.metadata, 'admin') };
    const tls = tlsOf(await this.options.api.get<Secret>(builtIn.secret, adminSecret));
    return tls ? { cluster, tls } : { reason: 'ClusterNotReady', message: `${name} has no admin Secret.` };
  }

  private newReconcile(experiment: ExperimentResource, target: TargetCluster): ExperimentReconcile {
    const { uid: id, name } = experiment.metadata;
    const { spec } = experiment;
    // The shift leaves 31 bits, so that the seed can be copied to `spec.seed`.
    const seed = spec.seed ?? crc32(id) >>> 1;
    const environment = this.newEnvironment(experiment, target);
    return new ExperimentReconcile({ id, name, seed, spec }, progressOf(experiment), environment);
  }

  private newEnvironment(found: ExperimentResource, { cluster, tls }: TargetCluster): ExperimentEnvironment {
    const { api, statusWriter, settings } = this.options;
    const token = workloadToken(tls, found.metadata.uid);
    const pod = new WorkloadPod({ api, experiment: found, cluster, settings, token });
    let experiment = found;
    return {
      ...this.connectionFor(keyOf(found.metadata), { cluster, tls }),
      partitionCount: cluster.spec.partitions,
      killPod: (name) => this.killPod(cluster, name),
      startWorkload: (plan) => pod.start(plan),
      syncWorkload: (update) => pod.sync(update),
      save: async (progress): Promise<void> => {
        experiment = await statusWriter.write(experimentType, experiment, experimentStatus(progress));
      },
      reportRound: (record) => this.reportRound(experiment, record),
    };
  }

  private connectionFor(key: string, { cluster, tls }: TargetCluster): Connection {
    const { metadata, spec, status } = cluster;
    if (this.connections.get(key)?.certificate !== tls.cert) this.forget(key);
    // Experiments on one cluster share the mutex for injections, so that together they cannot take down a majority.
    const onSameCluster = [...this.connections.values()].find(
      ({ clusterUid }) => clusterUid === metadata.uid,
    );
    const connection = this.connections.get(key) ?? {
      connections: new ClusterConnections(tls),
      injectionMutex: onSameCluster?.injectionMutex ?? new Mutex(),
      certificate: tls.cert,
      clusterUid: metadata.uid,
    };
    this.connections.set(key, connection);
    // While the cluster shrinks, the status still counts pods that the spec does not, and those may have faults to
    // heal.
    const names = podNames(metadata, Math.max(spec.replicas, status?.replicas ?? 0));
    connection.connections.setMembers(names.map((name) => memberOf(metadata, name)));
    return connection;
  }

  private async killPod({ metadata }: ClusterResource, name: string): Promise<void> {
    const { api } = this.options;
    const pod = await api.get<V1Pod>(builtIn.pod, { namespace: metadata.namespace, name });
    const { uid, labels } = pod?.metadata ?? {};
    if (uid === undefined) return;
    if (labels?.[clusterLabel] !== metadata.name) throw new Error(`the pod ${name} is not this cluster's.`);
    await api.delete(builtIn.pod, { namespace: metadata.namespace, name, uid });
  }

  private reportRound(experiment: ExperimentResource, record: RoundRecord): Promise<void> {
    const { state } = record;
    this.options.metrics.countRound(record);
    return this.options.statusWriter.recordEvent(experimentType, experiment, {
      // True makes the Kubernetes Event `Normal`, and false makes it a `Warning`.
      holds: state === 'Active' || state === 'Ended',
      reason: `Fault${state === 'Active' ? 'Injected' : state}`,
      message: describeRound(record),
    });
  }

  private forget(key: string): void {
    this.connections.get(key)?.connections.close();
    this.connections.delete(key);
  }
}

function progressOf({ status }: ExperimentResource): ExperimentProgress {
  // The status also has `conditions` and `observedGeneration`. They do no harm, as the status writer replaces them.
  return status ?? initialProgress;
}
