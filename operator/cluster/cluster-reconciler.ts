import { randomUUID } from 'node:crypto';
import type { V1Pod } from '@kubernetes/client-node';
import type { ClusterAdmin } from '../../client/admin/cluster-admin.js';
import { planCluster } from '../../client/admin/cluster-plan.js';
import { isApiError, type KubeApi } from '../../kube/kube-api.js';
import { builtIn, nameOf } from '../../kube/objects.js';
import type { StatusWriter, Verdict } from '../runtime/status-writer.js';
import { Children, NameTakenError } from './children.js';
import { clusterStatus, type LiveStatefulSet } from './cluster-status.js';
import { clientService, disruptionBudget, headlessService, statefulSet } from './manifests.js';
import { clusterLabel, type ClusterResource, clusterType, podNames } from '../../kube/cluster-names.js';
import { NodeConnections } from './node-connections.js';
import { ensureSecrets } from './secrets.js';
import { VolumeGuard } from './volume-guard.js';

const healthyPassMs = 5_000;
const busyPassMs = 1_000;

/** What is kept between passes. All of it can be lost at any time. */
interface Memory {
  readonly uid: string;
  readonly children: Children;
  readonly connections: NodeConnections;
  /** Undefined until the first pass has got that far, and null if it could not. */
  admin: ClusterAdmin | null | undefined;
}

export interface ClusterReconcilerOptions {
  readonly api: KubeApi;
  readonly statusWriter: StatusWriter;
  readonly defaultImage: string;
}

/** Each pass observes afresh, takes at most one step, and is safe to repeat or to cut short. */
export class ClusterReconciler {
  private readonly memories = new Map<string, Memory>();
  private readonly volumeGuard: VolumeGuard;
  private readonly options: ClusterReconcilerOptions;

  constructor(options: ClusterReconcilerOptions) {
    this.options = options;
    this.volumeGuard = new VolumeGuard(options.api);
  }

  /** The latest look at a cluster's nodes: undefined if there has been none yet, and null if it failed. */
  adminOf(key: string, uid: string): ClusterAdmin | null | undefined {
    const memory = this.memories.get(key);
    return memory?.uid === uid ? memory.admin : undefined;
  }

  async reconcile(key: string): Promise<{ againInMs: number } | null> {
    const { api, statusWriter } = this.options;
    const cluster = await api.get<ClusterResource>(clusterType, nameOf(key));
    const isGone = cluster === null || cluster.metadata.deletionTimestamp !== undefined;
    if (isGone || this.memories.get(key)?.uid !== cluster.metadata.uid) this.forget(key);
    if (cluster === null) return null;
    if (isGone) return (await this.volumeGuard.release(cluster)) ? null : { againInMs: busyPassMs };

    const { uid } = cluster.metadata;
    const memory = this.memories.get(key) ?? {
      uid,
      children: new Children(api),
      connections: new NodeConnections(),
      admin: undefined,
    };
    this.memories.set(key, memory);
    try {
      return { againInMs: (await this.pass(cluster, memory)) ? healthyPassMs : busyPassMs };
    } catch (error) {
      const Ready = refusalOf(error);
      memory.admin ??= null;
      const conditions = { Ready, Available: { ...Ready, message: 'The nodes could not be reached.' } };
      await statusWriter.write(clusterType, cluster, {
        fields: { founding: cluster.status?.founding },
        conditions,
      });
      return { againInMs: healthyPassMs };
    }
  }

  close(): void {
    for (const key of this.memories.keys()) this.forget(key);
  }

  /** Returns whether the cluster is Ready. */
  private async pass(found: ClusterResource, memory: Memory): Promise<boolean> {
    const { statusWriter, defaultImage } = this.options;
    const { metadata, spec } = found;
    const { children, connections } = memory;
    const live = await children.read<LiveStatefulSet>(found, builtIn.statefulSet, metadata.name);
    const cluster = await this.volumeGuard.keep(found, live);
    const adminTls = await ensureSecrets(cluster, children);
    await children.ensure(cluster, builtIn.service, headlessService(cluster));
    await children.ensure(cluster, builtIn.service, clientService(cluster));
    await children.ensure(cluster, builtIn.podDisruptionBudget, disruptionBudget(cluster));

    const listedCount = Math.max(
      0,
      ...(memory.admin?.nodes ?? []).map((node) => node.nodeList?.nodes.length ?? 0),
    );
    const podCount = Math.max(spec.replicas, live?.spec.replicas ?? 0, listedCount);
    const admin = (memory.admin = await connections.observe(
      metadata,
      podNames(metadata, live ? podCount : 0),
      adminTls,
    ));
    const { partitions: partitionCount, replicationFactor } = spec;
    const goal = {
      nodeNames: podNames(metadata, spec.replicas),
      partitionCount,
      replicationFactor,
      declaredOnly: !spec.autoCreatePrimitives,
    };
    const record = cluster.status?.founding ?? null;
    const step = planCluster(goal, {
      record,
      nodes: admin.nodes,
      newClusterId: randomUUID(),
    });

    // A pod stops only once every partition has dropped it.
    const replicas = step.kind === 'converged' ? spec.replicas : podCount;
    let refusal: Verdict | null = null;
    const set = await children
      .write(builtIn.statefulSet, statefulSet(cluster, { replicas, defaultImage }), live)
      .catch((error: unknown) => {
        // The pods that run are still looked after while a bad change to them is refused.
        if (live === null) throw error;
        refusal = refusalOf(error);
        return live;
      });

    const pods = admin.silent.size > 0 ? await this.listPods(cluster) : [];
    const status = clusterStatus({ cluster, set, nodes: admin.nodes, pods, step, refusal });
    // This is also what records a founding, and it fails if the resource has changed since it was read.
    await statusWriter.write(clusterType, cluster, status);
    if ('node' in step) await admin.carryOut(step);
    return status.conditions.Ready.holds;
  }

  private async listPods({ metadata: { name, namespace } }: ClusterResource): Promise<V1Pod[]> {
    const selection = { type: builtIn.pod, namespace, labelSelector: `${clusterLabel}=${name}` };
    return (await this.options.api.list<V1Pod>(selection)).items;
  }

  private forget(key: string): void {
    this.memories.get(key)?.connections.close();
    this.memories.delete(key);
  }
}

/** For an error that only the user can put right. Any other is thrown on, to be retried. */
function refusalOf(error: unknown): Verdict {
  if (error instanceof NameTakenError) return { holds: false, reason: 'NameTaken', message: error.message };
  // A manifest with a field that Kubernetes does not know comes back as a 500.
  const isMistyped = isApiError(error, 500) && error.message.includes('typed patch object');
  if (!isMistyped && !isApiError(error, 400, 403, 422)) throw error;
  return {
    holds: false,
    reason: 'Refused',
    message: `Kubernetes refused an object of this cluster: ${(error as Error).message}`,
  };
}
