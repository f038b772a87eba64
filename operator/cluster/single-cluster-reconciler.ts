import { randomUUID } from 'node:crypto';
import type { ClusterAdmin } from '../../admin/cluster-admin.js';
import { type ClusterBootstrapRecord, type ClusterGoal, goalFor } from '../../admin/cluster-goal.js';
import { leadersOf } from '../../admin/cluster-health.js';
import {
  clusterLabel,
  type ClusterResource,
  clusterType,
  podNames,
  secretName,
} from '../../kube/cluster-names.js';
import type { KubeApi } from '../../kube/kube-api.js';
import {
  builtIn,
  isPodReady,
  keyOf,
  type LiveClaim,
  type LiveMetadata,
  type LivePod,
} from '../../kube/objects.js';
import { type Secret, tlsOf } from '../../kube/secret.js';
import { parseDuration } from '../../protocol/checks.js';
import { limits } from '../../protocol/limits.js';
import { clusterAnnotations } from '../../protocol/resources/annotations.js';
import { backedUpCondition, type ClusterBackups } from '../backups/backed-up-condition.js';
import { reconcileBootstrap } from '../backups/bootstrap.js';
import { type Admission, admitClients } from '../clients/access-plan.js';
import { certificateOf, type ClientResource } from '../clients/client-resource.js';
import { type ClusterAccess, publishAccess } from '../clients/cluster-access.js';
import type { Cache } from '../runtime/cache.js';
import { RecentReads } from '../runtime/recent-reads.js';
import { type DesiredCondition, savedCondition, type StatusWriter } from '../runtime/status-writer.js';
import type { OperatorSettings } from '../settings.js';
import { applyActions } from './cluster-actions.js';
import { ClusterCertificates } from './cluster-certificates.js';
import { clusterStatus } from './cluster-status.js';
import { clientService, disruptionBudget, headlessService } from './manifests.js';
import { Members, type ObservedMember } from './members.js';
import { networkPolicies } from './network-policies.js';
import { NodeConnections } from './node-connections.js';
import { type OwnedCaches, OwnedObjects } from './owned-objects.js';
import { podSpecHash, specHashAnnotation } from './pod-spec.js';
import { planReconcile } from './reconcile-plan.js';
import { refusalOf } from './refusal.js';
import { planReplacement } from './replacement-plan.js';
import type { PodState } from './roll-plan.js';
import { clusterIdAnnotation } from './secrets.js';
import { createsPodsWithHash, type LiveStatefulSet, type StatefulSets } from './stateful-set.js';
import { VolumeGrowth } from './volume-growth.js';
import type { VolumeGuard } from './volume-guard.js';

export interface ClusterReconcilerOptions {
  readonly api: KubeApi;
  readonly statusWriter: StatusWriter;
  readonly volumeGuard: VolumeGuard;
  readonly statefulSets: StatefulSets;
  readonly settings: OperatorSettings;
  readonly owned: OwnedCaches;
  readonly clusters: Cache<ClusterResource>;
  readonly clients: Cache<ClientResource>;
  /** Returns null until the backups and the schedules of the cluster's namespace have been listed. */
  readonly backupsOf: (cluster: ClusterResource) => ClusterBackups | null;
}

type Credentials = Partial<Awaited<ReturnType<ClusterCertificates['ensure']>>>;

/**
 * Reconciles one AtomixCluster. Each reconcile observes the cluster afresh and is safe to repeat or interrupt, so the
 * state in this object is only a cache and may be lost.
 */
export class SingleClusterReconciler {
  /** The latest observation of the nodes. Undefined before the first one, or null if a refusal has prevented it. */
  admin: ClusterAdmin | null | undefined;
  access: ClusterAccess | undefined;
  readonly uid: string;
  private readonly children: OwnedObjects;
  private readonly certificates: ClusterCertificates;
  private readonly connections = new NodeConnections();
  private readonly members: Members;
  private readonly volumes: VolumeGrowth;
  private readonly options: ClusterReconcilerOptions;

  constructor(options: ClusterReconcilerOptions, metadata: LiveMetadata) {
    const { api, owned, settings } = options;
    const reads = new RecentReads(api);
    this.uid = metadata.uid;
    this.options = options;
    this.children = new OwnedObjects(owned, { kind: 'cluster', metadata, label: clusterLabel });
    this.certificates = new ClusterCertificates({
      ...settings,
      caches: owned,
      children: this.children,
      reads,
    });
    this.members = new Members(reads);
    this.volumes = new VolumeGrowth(api);
  }

  /** Returns true if nothing is under way, so that the next reconcile can wait longer. */
  async reconcile(found: ClusterResource): Promise<boolean> {
    const { statusWriter, statefulSets, volumeGuard, settings, clusters } = this.options;
    const { children } = this;
    const { metadata, spec } = found;
    const isPaused = metadata.annotations?.[clusterAnnotations.paused] === 'true';
    const live = await children.read<LiveStatefulSet>(builtIn.statefulSet, metadata.name);
    // A refusal is an error that only the user can fix, such as an object that Kubernetes rejects. Once the cluster has
    // had pods, a refusal is only noted in the status, so that those pods are still managed.
    const refusals: DesiredCondition[] = [];
    const noteRefusal = (error: unknown): undefined => {
      if (live === null && !found.status?.replicas) throw error;
      refusals.push(refusalOf(error));
    };

    let cluster = found;
    if (!isPaused) {
      cluster = await volumeGuard.reconcileFinalizer(cluster, live);
      cluster = await statefulSets.reconcileFinalizer(cluster, live);
    }
    const admission = this.admitClients(cluster);
    const ofClients = (admission?.admitted ?? []).map((client) => certificateOf(client, cluster));
    const credentials = isPaused
      ? undefined
      : await this.certificates.ensure(cluster, ofClients).catch(noteRefusal);
    if (!isPaused) await this.ensureServicesAndPolicies(cluster, noteRefusal);

    const record = cluster.status?.founding ?? (await this.restoredRecord(cluster));
    const { admin, members, pods, claims } = await this.observe(cluster, live, credentials ?? {});
    const access =
      admission && (await publishAccess(admission, { admin, members, issuing: credentials?.issuing }));
    this.access = access ?? undefined;

    const hash = podSpecHash(spec, settings.defaultImage);
    // This includes the pods that are still stopping after a shrink.
    const possibleNames = podNames(metadata, limits.nodes);
    const podStates = pods
      .filter((pod) => possibleNames.includes(pod.metadata.name))
      .map((pod) => podStateOf(pod, hash));
    const { step, replicas, podToReplace } = planReconcile(goalOf(cluster), {
      record,
      nodes: admin.nodes,
      newClusterId: randomUUID(),
      podNames: members.map(({ name }) => name),
      pods: podStates,
    });
    const change = { live, replicas, mayRecreate: refusals.length === 0 };
    const written = isPaused
      ? undefined
      : await statefulSets.ensure(cluster, change, children).catch(noteRefusal);
    const set = written ?? live;
    const leaders = leadersOf(admin.nodes);
    const backups = this.options.backupsOf(cluster);
    const status = clusterStatus({
      cluster,
      record,
      replicas: set?.spec.replicas ?? cluster.status?.replicas ?? 0,
      members,
      podStates,
      step,
      refusal: refusals[0] ?? null,
      volumesCondition: isPaused ? null : await this.volumes.grow(cluster, claims),
      bootstrap: await reconcileBootstrap({ cluster, record, leaders, isPaused }, this.options),
      backedUp: backups ? backedUpCondition(backups, Date.now()) : savedCondition(cluster, 'BackedUp'),
      isPaused,
    });
    // This write also stores the bootstrap record (`status.founding`), which must be saved before the cluster is
    // bootstrapped.
    const saved = await statusWriter.write(clusterType, cluster, status);
    clusters.recordWrite(found, saved);
    if (isPaused) return true;

    const { replaceLostMembersAfter: after } = spec;
    const replaceAfterMs = after === undefined ? undefined : parseDuration(after);
    const replacement = planReplacement(members, { replaceAfterMs, nowMs: Date.now() });
    const canRoll = set !== null && createsPodsWithHash(set, hash);
    const outdatedPod = members.find(({ name }) => canRoll && name === podToReplace)?.pod;
    await applyActions(
      { step, outdatedPod, replacement },
      { ...this.options, cluster: saved, admin, members },
    );
    return status.conditions.Ready.holds === true && (access?.isInForce ?? true);
  }

  close(): void {
    this.connections.close();
  }

  /** Returns null until the AtomixClients have been listed. An empty list would revoke them all. */
  private admitClients(cluster: ClusterResource): Admission | null {
    const { clients } = this.options;
    const namespaces = [cluster.metadata.namespace, ...(cluster.spec.security.clientNamespaces ?? [])];
    if (!namespaces.every((namespace) => clients.isKnown(namespace))) return null;
    return admitClients(cluster, clients.indexed(keyOf(cluster.metadata)));
  }

  /** The objects are independent, so the refusal of one does not hold up the others. */
  private async ensureServicesAndPolicies(
    cluster: ClusterResource,
    onError: (error: unknown) => void,
  ): Promise<void> {
    const { children } = this;
    await children.ensure(builtIn.service, headlessService(cluster)).catch(onError);
    await children.ensure(builtIn.service, clientService(cluster)).catch(onError);
    await children.ensure(builtIn.podDisruptionBudget, disruptionBudget(cluster)).catch(onError);
    const policies = networkPolicies(cluster, this.options.settings.namespace);
    await children.ensureOnly(builtIn.networkPolicy, policies).catch(onError);
  }

  /** A resource that a backup tool has restored has lost its status, but its peer Secret shows that it had data. */
  private async restoredRecord({ metadata, spec }: ClusterResource): Promise<ClusterBootstrapRecord | null> {
    const secret = await this.children.read<Secret>(builtIn.secret, secretName(metadata, 'peer'));
    const clusterId = secret?.metadata.annotations?.[clusterIdAnnotation];
    if (clusterId === undefined) return null;
    const { replicationFactor, declaredOnly } = goalFor(spec, []);
    return { clusterId, replicationFactor, declaredOnly, founders: [] };
  }

  private async observe(
    { metadata, spec, status }: ClusterResource,
    live: LiveStatefulSet | null,
    { adminTls }: Credentials,
  ): Promise<{ admin: ClusterAdmin; members: ObservedMember[]; pods: LivePod[]; claims: LiveClaim[] }> {
    const { owned } = this.options;
    const tls =
      adminTls ?? tlsOf(await this.children.read<Secret>(builtIn.secret, secretName(metadata, 'admin')));
    // The cluster's own list of nodes can be longer than the spec and the StatefulSet, and those nodes are asked too.
    // While the StatefulSet is being created again, the status remembers how many pods it had.
    const listedCounts = (this.admin?.nodes ?? []).map((node) => node.nodeList?.nodes.length ?? 0);
    const runningCount = live?.spec.replicas ?? status?.replicas ?? 0;
    const names = podNames(metadata, Math.max(spec.replicas, runningCount, ...listedCounts));
    const podsBefore = await owned.list<LivePod>(builtIn.pod, metadata);
    const asked = names.flatMap((name) => podsBefore.filter((pod) => pod.metadata.name === name));
    const admin = (this.admin = await this.connections.observe(runningCount > 0 ? asked : [], tls));
    // Pods are listed again after the nodes are asked, so a pod that restarted since its node answered shows as not ready.
    const pods = await owned.list<LivePod>(builtIn.pod, metadata);
    const claims = await owned.list<LiveClaim>(builtIn.claim, metadata);
    return { admin, pods, claims, members: await this.members.observe(names, { admin, pods, claims }) };
  }
}

function goalOf({ metadata, spec }: ClusterResource): ClusterGoal {
  return {
    ...goalFor(spec, podNames(metadata, spec.replicas)),
    recoveryToken: metadata.annotations?.[clusterAnnotations.recover],
  };
}

function podStateOf(pod: LivePod, hash: string): PodState {
  const { name, annotations, deletionTimestamp } = pod.metadata;
  return {
    name,
    isCurrent: annotations?.[specHashAnnotation] === hash,
    isReady: isPodReady(pod),
    isStopping: Boolean(deletionTimestamp),
  };
}
