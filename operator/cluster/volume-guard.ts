import { Finalizer } from '../runtime/finalizers.js';
import type { KubeApi } from '../../kube/kube-api.js';
import { builtIn } from '../../kube/objects.js';
import { isObserved, type LiveStatefulSet } from './stateful-set.js';
import { type ClusterResource, clusterType } from '../../kube/cluster-names.js';

/**
 * Protects the volumes of a cluster that is switched to `Retain` and deleted right afterwards. Kubernetes deletes
 * volumes according to the StatefulSet's policy, which lags behind the cluster's policy. So a finalizer holds up the
 * deletion of the cluster until the new policy has reached the volumes.
 */
export class VolumeGuard {
  private readonly finalizer: Finalizer;
  private readonly api: KubeApi;

  constructor(api: KubeApi) {
    this.api = api;
    this.finalizer = new Finalizer('atomix.io/volume-policy', { api, type: clusterType });
  }

  /** Adds or removes the finalizer as needed. Must be called before any write of the StatefulSet. */
  reconcileFinalizer(cluster: ClusterResource, set: LiveStatefulSet | null): Promise<ClusterResource> {
    const isNeeded = cluster.spec.storage.deletionPolicy === 'Delete' || this.mayDeleteVolumes(cluster, set);
    return this.finalizer.set(cluster, isNeeded);
  }

  /** Handles a cluster that is being deleted. Returns true once the finalizer is gone. */
  async finalize(cluster: ClusterResource): Promise<boolean> {
    if (!this.finalizer.isOn(cluster)) return true;
    const set = await this.api.get<LiveStatefulSet>(builtIn.statefulSet, cluster.metadata);
    const isOurs = set?.metadata.ownerReferences?.some(({ uid }) => uid === cluster.metadata.uid);
    const shouldRetain = cluster.spec.storage.deletionPolicy === 'Retain';
    if (set && isOurs && shouldRetain && this.mayDeleteVolumes(cluster, set)) {
      const spec = { persistentVolumeClaimRetentionPolicy: { whenDeleted: 'Retain' } };
      await this.api.patch(builtIn.statefulSet, set, { spec });
      return false;
    }
    await this.finalizer.set(cluster, false);
    return true;
  }

  /** Whether Kubernetes might still delete the volumes together with the StatefulSet. */
  private mayDeleteVolumes(cluster: ClusterResource, set: LiveStatefulSet | null): boolean {
    if (set === null) return false;
    const hasDeletePolicy = set.spec.persistentVolumeClaimRetentionPolicy?.whenDeleted === 'Delete';
    // A switch to `Retain` has reached the volumes only once the StatefulSet's controller has observed it. Without the
    // finalizer, the policy was not `Delete` before, so there is nothing to wait for.
    return hasDeletePolicy || (this.finalizer.isOn(cluster) && !isObserved(set));
  }
}
