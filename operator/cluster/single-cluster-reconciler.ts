import { randomUUID } from 'node:crypto';
import type { V1Pod } from '@kubernetes/client-node';
import type { ClusterAdmin } from '../../admin/cluster-admin.js';
import { type ClusterGoal, goalFor } from '../../admin/cluster-goal.js';
import type { TlsOptions } from '../../client/options.js';
import {
  type ClusterResource,
  clusterType,
  podNames,
  secretName,
  selectionOf,
} from '../../kube/cluster-names.js';
import type { KubeApi } from '../../kube/kube-api.js';
import { builtIn, isPodReady, type LiveMetadata } from '../../kube/objects.js';
import { type Secret, tlsOf } from '../../kube/secret.js';
import { clusterAnnotations } from '../../protocol/resources/annotations.js';
import { type DesiredCondition, type StatusWriter, trueCondition } from '../runtime/status-writer.js';
import { readUserAuthority, ensureManagedAuthority } from './authority.js';
import { OwnedObjects } from './owned-objects.js';
import { clusterStatus, type LiveStatefulSet } from './cluster-status.js';
import { clientService, disruptionBudget, headlessService, statefulSet } from './manifests.js';
import { NodeConnections } from './node-connections.js';
import { planReconcile } from './reconcile-plan.js';
import { podSpecHash, specHashAnnotation } from './pod-spec.js';
import { refusalOf } from './refusal.js';
import type { PodState } from './roll-plan.js';
import { ensureSecrets } from './secrets.js';
import { VolumeGrowth } from './volume-growth.js';
import type { VolumeGuard } from './volume-guard.js';

export interface ClusterReconcilerOptions {
  readonly api: KubeApi;
  readonly statusWriter: StatusWriter;
  readonly volumeGuard: VolumeGuard;
  readonly defaultImage: string;
}

/**
 * Reconciles one AtomixCluster. Each reconcile observes the cluster afresh and is safe to repeat or interrupt, so the
 * state in this object is only a cache and may be lost.
 */
export class SingleClusterReconciler {
  /** The latest observation of the nodes. Undefined before the first one, or null if a refusal has prevented it. */
  admin: ClusterAdmin | null | undefined;
  readonly uid: string;
  private readonly children: OwnedObjects;
  private readonly connections = new NodeConnections();
  private readonly volumes: VolumeGrowth;
  private readonly options: ClusterReconcilerOptions;

  constructor(options: ClusterReconcilerOptions, cluster: LiveMetadata) {
    this.uid = cluster.uid;
    this.options = options;
    this.children = new OwnedObjects(options.api, cluster);
    this.volumes = new VolumeGrowth(options.api);
  }

  /** Returns true if the cluster is Ready or paused, so that the next reconcile can wait longer. */
  async reconcile(found: ClusterResource): Promise<boolean> {
    const { api, statusWriter, volumeGuard, defaultImage } = this.options;
    const { metadata, spec } = found;
    const isPaused = metadata.annotations?.[clusterAnnotations.paused] === 'true';
    const live = await this.children.read<LiveStatefulSet>(builtIn.statefulSet, metadata.name);
    // A refusal is an error that only the user can fix, such as an object that Kubernetes rejects. Once the StatefulSet
    // exists, a refusal is only noted in the status, so that the running pods are still managed.
    let refusal: DesiredCondition | null = null;
    const noteRefusal = (error: unknown): undefined => {
      if (live === null) throw error;
      refusal ??= refusalOf(error);
    };

    const cluster = isPaused ? found : await volumeGuard.reconcileFinalizer(found, live);
    const issued = isPaused ? undefined : await this.ensureCertificates(cluster).catch(noteRefusal);
    const tls =
      issued ?? tlsOf(await this.children.read<Secret>(builtIn.secret, secretName(metadata, 'admin')));
    if (!isPaused) await this.ensureServicesAndDisruptionBudget(cluster).catch(noteRefusal);

    // The cluster's own list of nodes can be longer than the spec and the StatefulSet, and those nodes are asked too.
    const listedCounts = (this.admin?.nodes ?? []).map((node) => node.nodeList?.nodes.length ?? 0);
    const names = podNames(metadata, Math.max(spec.replicas, live?.spec.replicas ?? 0, ...listedCounts));
    const admin = (this.admin = await this.connections.observe(metadata, live ? names : [], tls));
    // Pods are listed after the nodes are asked, so a pod that restarted since its node answered shows as not ready.
    const { items } = await api.list<V1Pod>(selectionOf(builtIn.pod, metadata));
    const pods = items.filter((pod) => names.includes(pod.metadata?.name ?? ''));
    const hash = podSpecHash(spec, defaultImage);
    const podStates = pods.map((pod) => podStateOf(pod, hash));
    const { step, replicas, podToReplace } = planReconcile(goalOf(cluster), {
      record: cluster.status?.founding ?? null,
      nodes: admin.nodes,
      newClusterId: randomUUID(),
      podNames: names,
      pods: podStates,
    });

    // A StatefulSet's claim template is immutable, so it keeps its first size. `VolumeGrowth` expands the claims.
    const size =
      live?.spec.volumeClaimTemplates?.[0]?.spec?.resources?.requests?.storage ?? spec.storage.size;
    const wanted = statefulSet(cluster, { replicas, size, defaultImage });
    const set = isPaused
      ? live
      : ((await this.children.write(builtIn.statefulSet, wanted, live).catch(noteRefusal)) ?? live);
    const volumesCondition = isPaused ? null : await this.volumes.grow(cluster);
    const status = clusterStatus({
      cluster,
      statefulSet: set,
      nodes: admin.nodes,
      pods,
      podStates,
      step,
      refusal,
      volumesCondition,
      isPaused,
    });
    // This write also stores the bootstrap record (`status.founding`), which must be saved before the cluster is
    // bootstrapped. The write fails if the resource has changed, so nothing below acts on a stale spec.
    await statusWriter.write(clusterType, cluster, status);
    if (isPaused) return true;
    // Only a step that names a node is a call to the cluster.
    if ('node' in step) await admin.applyStep(step);
    const pod = pods.find((other) => other.metadata?.name === podToReplace);
    if (pod && set && createsPodsWithHash(set, hash)) await this.replacePod(cluster, pod);
    return status.conditions.Ready.holds;
  }

  close(): void {
    this.connections.close();
  }

  private async ensureCertificates(cluster: ClusterResource): Promise<TlsOptions | undefined> {
    const { caSecretName } = cluster.spec.security;
    const authority = await (caSecretName === undefined
      ? ensureManagedAuthority(cluster, this.children)
      : readUserAuthority(this.options.api, cluster.metadata.namespace, caSecretName));
    return ensureSecrets(cluster, authority, this.children);
  }

  private async ensureServicesAndDisruptionBudget(cluster: ClusterResource): Promise<void> {
    await this.children.ensure(builtIn.service, headlessService(cluster));
    await this.children.ensure(builtIn.service, clientService(cluster));
    await this.children.ensure(builtIn.podDisruptionBudget, disruptionBudget(cluster));
  }

  private async replacePod(cluster: ClusterResource, pod: V1Pod): Promise<void> {
    const { name = '', uid = '' } = pod.metadata ?? {};
    const { api, statusWriter } = this.options;
    await api.delete(builtIn.pod, { namespace: cluster.metadata.namespace, name, uid });
    const message = `Replacing ${name}, which is from an earlier spec.`;
    await statusWriter.recordEvent(clusterType, cluster, trueCondition('ReplacingPod', message));
  }
}

function goalOf({ metadata, spec }: ClusterResource): ClusterGoal {
  return {
    ...goalFor(spec, podNames(metadata, spec.replicas)),
    recoveryToken: metadata.annotations?.[clusterAnnotations.recover],
  };
}

function podStateOf(pod: V1Pod, hash: string): PodState {
  const { name = '', annotations, deletionTimestamp } = pod.metadata ?? {};
  return {
    name,
    isCurrent: annotations?.[specHashAnnotation] === hash,
    isReady: isPodReady(pod),
    isStopping: Boolean(deletionTimestamp),
  };
}

/** Whether the StatefulSet's controller would now create pods from the spec that has this hash. */
function createsPodsWithHash({ metadata, spec, status }: LiveStatefulSet, hash: string): boolean {
  const isObserved = status?.observedGeneration === metadata.generation;
  return isObserved && spec.template.metadata?.annotations?.[specHashAnnotation] === hash;
}
