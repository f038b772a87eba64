import { randomUUID } from 'node:crypto';
import type { V1Pod } from '@kubernetes/client-node';
import type { ClusterAdmin } from '../../admin/cluster-admin.js';
import { type ClusterGoal, goalFor } from '../../admin/cluster-goal.js';
import type { TlsOptions } from '../../client/options.js';
import {
  clusterLabel,
  type ClusterResource,
  clusterType,
  podNames,
  secretName,
} from '../../kube/cluster-names.js';
import type { KubeApi } from '../../kube/kube-api.js';
import { builtIn, isPodReady } from '../../kube/objects.js';
import { type Secret, tlsOf } from '../../kube/secret.js';
import { clusterAnnotations } from '../../protocol/resources/annotations.js';
import type { StatusWriter, WantedCondition } from '../runtime/status-writer.js';
import { givenAuthority, ownAuthority } from './authority.js';
import { Children } from './children.js';
import { clusterStatus, type LiveStatefulSet } from './cluster-status.js';
import { clientService, disruptionBudget, headlessService, statefulSet } from './manifests.js';
import { NodeConnections } from './node-connections.js';
import { planPass } from './pass-plan.js';
import { podSpecHash, specHashAnnotation } from './pod-spec.js';
import { refusalOf } from './refusal.js';
import type { PodState } from './roll-plan.js';
import { ensureSecrets } from './secrets.js';
import { VolumeGrowth } from './volume-growth.js';
import type { VolumeGuard } from './volume-guard.js';

export interface PassParts {
  readonly api: KubeApi;
  readonly statusWriter: StatusWriter;
  readonly volumeGuard: VolumeGuard;
  readonly defaultImage: string;
}

/**
 * Reconciles one AtomixCluster. Each reconcile observes the cluster afresh and is safe to repeat or interrupt, so the
 * state in this object is only a cache and may be lost.
 */
export class ClusterPasses {
  /** The latest observation of the nodes. Undefined before the first one, or null if a refusal has prevented it. */
  admin: ClusterAdmin | null | undefined;
  private readonly children: Children;
  private readonly connections = new NodeConnections();
  private readonly volumes: VolumeGrowth;
  private readonly parts: PassParts;

  constructor(parts: PassParts) {
    this.parts = parts;
    this.children = new Children(parts.api);
    this.volumes = new VolumeGrowth(parts.api);
  }

  /** Returns true if the cluster is Ready or paused, so that the next reconcile can wait longer. */
  async pass(found: ClusterResource): Promise<boolean> {
    const { statusWriter, volumeGuard, defaultImage } = this.parts;
    const { metadata, spec } = found;
    const isPaused = metadata.annotations?.[clusterAnnotations.paused] === 'true';
    // Once the StatefulSet exists, a refused change is only noted, so that the running pods are still managed.
    let refusal: WantedCondition | null = null;
    const noteRefusal = (error: unknown): undefined => void (refusal ??= refusalOf(error));

    const live = await this.children.read<LiveStatefulSet>(found, builtIn.statefulSet, metadata.name);
    const cluster = isPaused ? found : await volumeGuard.keep(found, live);
    const issued = isPaused
      ? undefined
      : await this.ensureCertificates(cluster).catch(live ? noteRefusal : undefined);
    const tls =
      issued ??
      tlsOf(await this.children.read<Secret>(cluster, builtIn.secret, secretName(metadata, 'admin')));
    if (!isPaused) await this.ensureFixtures(cluster).catch(live ? noteRefusal : undefined);

    const listedCounts = (this.admin?.nodes ?? []).map((node) => node.nodeList?.nodes.length ?? 0);
    const names = podNames(metadata, Math.max(spec.replicas, live?.spec.replicas ?? 0, ...listedCounts));
    const admin = (this.admin = await this.connections.observe(metadata, live ? names : [], tls));
    // Pods are listed after the nodes are asked, so a pod that restarted since its node answered shows as not ready.
    const pods = (await this.listPods(cluster)).filter((pod) => names.includes(pod.metadata?.name ?? ''));
    const hash = podSpecHash(spec, defaultImage);
    const states = pods.map((pod) => stateOf(pod, hash));
    const { step, replicas, podToReplace } = planPass(goalOf(cluster), {
      record: cluster.status?.founding ?? null,
      nodes: admin.nodes,
      newClusterId: randomUUID(),
      podNames: names,
      pods: states,
    });

    const size =
      live?.spec.volumeClaimTemplates?.[0]?.spec?.resources?.requests?.storage ?? spec.storage.size;
    const wanted = statefulSet(cluster, { replicas, size, defaultImage });
    const set = isPaused
      ? live
      : ((await this.children
          .write(builtIn.statefulSet, wanted, live)
          .catch(live ? noteRefusal : undefined)) ?? live);
    const volumes = isPaused ? null : await this.volumes.grow(cluster);
    const status = clusterStatus({
      cluster,
      set,
      nodes: admin.nodes,
      pods,
      states,
      step,
      refusal,
      volumes,
      isPaused,
    });
    // This write also stores the bootstrap record. It fails if the resource has changed, so nothing below acts on a
    // stale spec.
    await statusWriter.write(clusterType, cluster, status);
    if (isPaused) return true;
    if ('node' in step) await admin.carryOut(step);
    const pod = pods.find((other) => other.metadata?.name === podToReplace);
    if (pod && set && makesPodsOf(set, hash)) await this.replace(cluster, pod);
    return status.conditions.Ready.holds;
  }

  close(): void {
    this.connections.close();
  }

  private async ensureCertificates(cluster: ClusterResource): Promise<TlsOptions | undefined> {
    const { caSecretName } = cluster.spec.security;
    const authority = await (caSecretName === undefined
      ? ownAuthority(cluster, this.children)
      : givenAuthority(this.parts.api, cluster.metadata.namespace, caSecretName));
    return ensureSecrets(cluster, authority, this.children);
  }

  private async ensureFixtures(cluster: ClusterResource): Promise<void> {
    await this.children.ensure(cluster, builtIn.service, headlessService(cluster));
    await this.children.ensure(cluster, builtIn.service, clientService(cluster));
    await this.children.ensure(cluster, builtIn.podDisruptionBudget, disruptionBudget(cluster));
  }

  private async listPods({ metadata: { name, namespace } }: ClusterResource): Promise<V1Pod[]> {
    const selection = { type: builtIn.pod, namespace, labelSelector: `${clusterLabel}=${name}` };
    return (await this.parts.api.list<V1Pod>(selection)).items;
  }

  private async replace(
    cluster: ClusterResource,
    { metadata: { name = '', uid = '' } = {} }: V1Pod,
  ): Promise<void> {
    const { api, statusWriter } = this.parts;
    await api.delete(builtIn.pod, { namespace: cluster.metadata.namespace, name, uid });
    const message = `Replacing ${name}, which is from an earlier spec.`;
    await statusWriter.announce(clusterType, cluster, { holds: true, reason: 'ReplacingPod', message });
  }
}

function goalOf({ metadata, spec }: ClusterResource): ClusterGoal {
  return {
    ...goalFor(spec, podNames(metadata, spec.replicas)),
    recoveryToken: metadata.annotations?.[clusterAnnotations.recover],
  };
}

function stateOf(pod: V1Pod, hash: string): PodState {
  const { name = '', annotations, deletionTimestamp } = pod.metadata ?? {};
  return {
    name,
    isCurrent: annotations?.[specHashAnnotation] === hash,
    isReady: isPodReady(pod),
    isStopping: Boolean(deletionTimestamp),
  };
}

/** Whether the StatefulSet's controller would now create pods from the spec that has this hash. */
function makesPodsOf({ metadata, spec, status }: LiveStatefulSet, hash: string): boolean {
  return (
    spec.template.metadata?.annotations?.[specHashAnnotation] === hash &&
    status?.observedGeneration === metadata.generation
  );
}
