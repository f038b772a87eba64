import { Finalizer } from '../runtime/finalizers.js';
import type { KubeApi } from '../../kube/kube-api.js';
import { builtIn } from '../../kube/objects.js';
import type { LiveStatefulSet } from './cluster-status.js';
import { type ClusterResource, clusterType } from '../../kube/cluster-names.js';

/**
 * Kubernetes deletes volumes by the StatefulSet's policy, which lags behind the cluster's. A finalizer keeps a
 * cluster that was changed to Retain, and deleted at once, until that change has reached its volumes.
 */
export class VolumeGuard {
  private readonly finalizer: Finalizer;
  private readonly api: KubeApi;

  constructor(api: KubeApi) {
    this.api = api;
    this.finalizer = new Finalizer('atomix.io/volume-policy', { api, type: clusterType });
  }

  /** Comes before any write of the StatefulSet. */
  keep(cluster: ClusterResource, set: LiveStatefulSet | null): Promise<ClusterResource> {
    const isNeeded = cluster.spec.storage.deletionPolicy === 'Delete' || this.mayDelete(cluster, set);
    return this.finalizer.set(cluster, isNeeded);
  }

  /** For a cluster that is being deleted. Returns whether it has been let go. */
  async release(cluster: ClusterResource): Promise<boolean> {
    if (!this.finalizer.isOn(cluster)) return true;
    const set = await this.api.get<LiveStatefulSet>(builtIn.statefulSet, cluster.metadata);
    const isOurs = set?.metadata.ownerReferences?.some(({ uid }) => uid === cluster.metadata.uid);
    if (set && isOurs && cluster.spec.storage.deletionPolicy === 'Retain' && this.mayDelete(cluster, set)) {
      const spec = { persistentVolumeClaimRetentionPolicy: { whenDeleted: 'Retain' } };
      await this.api.patch(builtIn.statefulSet, set, { spec });
      return false;
    }
    await this.finalizer.set(cluster, false);
    return true;
  }

  private mayDelete(cluster: ClusterResource, set: LiveStatefulSet | null): boolean {
    if (set === null) return false;
    const isCarriedOut = set.status?.observedGeneration === set.metadata.generation;
    const deletes = set.spec.persistentVolumeClaimRetentionPolicy?.whenDeleted === 'Delete';
    return deletes || (this.finalizer.isOn(cluster) && !isCarriedOut);
  }
}
