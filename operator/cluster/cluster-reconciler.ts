import type { ClusterAdmin } from '../../admin/cluster-admin.js';
import { type ClusterResource, clusterType } from '../../kube/cluster-names.js';
import { keyOf, nameOf } from '../../kube/objects.js';
import type { ClusterAccess } from '../clients/cluster-access.js';
import { SingleClusterReconciler, type ClusterReconcilerOptions } from './single-cluster-reconciler.js';
import { refusalOf } from './refusal.js';
import { StatefulSets } from './stateful-set.js';
import { VolumeGuard } from './volume-guard.js';

const healthyRequeueMs = 5_000;
const busyRequeueMs = 1_000;

/**
 * Keeps a `SingleClusterReconciler` for each AtomixCluster. A cluster that is deleted and created again under the same
 * name has a new uid, and gets a new reconciler.
 */
export class ClusterReconciler {
  private readonly reconcilers = new Map<string, SingleClusterReconciler>();
  private readonly options: ClusterReconcilerOptions;

  constructor(options: Omit<ClusterReconcilerOptions, 'volumeGuard' | 'statefulSets'>) {
    const { api, settings } = options;
    this.options = {
      ...options,
      volumeGuard: new VolumeGuard(api),
      statefulSets: new StatefulSets(api, settings),
    };
  }

  /** The latest observation of a cluster's nodes: undefined if there has been none yet, and null if it failed. */
  adminOf(key: string, uid: string): ClusterAdmin | null | undefined {
    const known = this.reconcilers.get(key);
    return known?.uid === uid ? known.admin : undefined;
  }

  /** Returns undefined if the cluster has not been observed yet. */
  accessOf({ metadata }: ClusterResource): ClusterAccess | undefined {
    const known = this.reconcilers.get(keyOf(metadata));
    return known?.uid === metadata.uid ? known.access : undefined;
  }

  async reconcile(key: string): Promise<{ requeueAfterMs: number } | null> {
    const { api, clusters, statusWriter, statefulSets, volumeGuard } = this.options;
    const cached = await clusters.read(nameOf(key));
    // The fate of the volumes must not depend on a stale cache.
    const cluster = cached?.metadata.deletionTimestamp
      ? await api.get<ClusterResource>(clusterType, nameOf(key))
      : cached;
    const isGone = cluster === null || cluster.metadata.deletionTimestamp !== undefined;
    if (isGone || this.reconcilers.get(key)?.uid !== cluster.metadata.uid) this.forget(key);
    if (cluster === null) return null;
    if (isGone) {
      const remaining = await statefulSets.finalize(cluster);
      return remaining && (await volumeGuard.finalize(remaining)) ? null : { requeueAfterMs: busyRequeueMs };
    }

    const reconciler =
      this.reconcilers.get(key) ?? new SingleClusterReconciler(this.options, cluster.metadata);
    this.reconcilers.set(key, reconciler);
    try {
      return { requeueAfterMs: (await reconciler.reconcile(cluster)) ? healthyRequeueMs : busyRequeueMs };
    } catch (error) {
      // Only an error that the user must fix gets past this line. `refusalOf` rethrows the others, for a retry.
      const Ready = refusalOf(error);
      reconciler.admin ??= null;
      const conditions = { Ready, Available: { ...Ready, message: 'The nodes could not be reached.' } };
      // `founding` is the bootstrap record. Every status must keep it, or empty nodes could start a second cluster.
      const { founding, replicas, bootstrap } = cluster.status ?? {};
      const fields = { founding, replicas, bootstrap };
      await statusWriter.write(clusterType, cluster, { fields, conditions });
      return { requeueAfterMs: Ready.isExpected ? busyRequeueMs : healthyRequeueMs };
    }
  }

  close(): void {
    for (const key of this.reconcilers.keys()) this.forget(key);
  }

  private forget(key: string): void {
    this.reconcilers.get(key)?.close();
    this.reconcilers.delete(key);
  }
}
