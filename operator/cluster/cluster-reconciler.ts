import type { ClusterAdmin } from '../../admin/cluster-admin.js';
import { type ClusterResource, clusterType } from '../../kube/cluster-names.js';
import { nameOf } from '../../kube/objects.js';
import { ClusterPasses, type PassParts } from './cluster-pass.js';
import { refusalOf } from './refusal.js';
import { VolumeGuard } from './volume-guard.js';

const healthyPassMs = 5_000;
const busyPassMs = 1_000;

/**
 * Keeps a `SingleClusterReconciler` for each AtomixCluster. A cluster that is deleted and created again under the same
 * name has a new uid, and gets a new reconciler.
 */
export class ClusterReconciler {
  private readonly known = new Map<string, { readonly uid: string; readonly passes: ClusterPasses }>();
  private readonly parts: PassParts;

  constructor(parts: Omit<PassParts, 'volumeGuard'>) {
    this.parts = { ...parts, volumeGuard: new VolumeGuard(parts.api) };
  }

  /** The latest observation of a cluster's nodes: undefined if there has been none yet, and null if it failed. */
  adminOf(key: string, uid: string): ClusterAdmin | null | undefined {
    const known = this.known.get(key);
    return known?.uid === uid ? known.passes.admin : undefined;
  }

  async reconcile(key: string): Promise<{ againInMs: number } | null> {
    const { api, statusWriter, volumeGuard } = this.parts;
    const cluster = await api.get<ClusterResource>(clusterType, nameOf(key));
    const isGone = cluster === null || cluster.metadata.deletionTimestamp !== undefined;
    if (isGone || this.known.get(key)?.uid !== cluster.metadata.uid) this.forget(key);
    if (cluster === null) return null;
    if (isGone) return (await volumeGuard.release(cluster)) ? null : { againInMs: busyPassMs };

    const passes = this.known.get(key)?.passes ?? new ClusterPasses(this.parts);
    this.known.set(key, { uid: cluster.metadata.uid, passes });
    try {
      return { againInMs: (await passes.pass(cluster)) ? healthyPassMs : busyPassMs };
    } catch (error) {
      const Ready = refusalOf(error);
      passes.admin ??= null;
      const conditions = { Ready, Available: { ...Ready, message: 'The nodes could not be reached.' } };
      await statusWriter.write(clusterType, cluster, {
        fields: { founding: cluster.status?.founding },
        conditions,
      });
      return { againInMs: healthyPassMs };
    }
  }

  close(): void {
    for (const key of this.known.keys()) this.forget(key);
  }

  private forget(key: string): void {
    this.known.get(key)?.passes.close();
    this.known.delete(key);
  }
}
