import type { V1StatefulSetSpec, V1StatefulSetStatus } from '@kubernetes/client-node';
import { type ClusterResource, clusterType, selectionOf } from '../../kube/cluster-names.js';
import type { KubeApi } from '../../kube/kube-api.js';
import { builtIn, type HasMetadata, type LiveObject } from '../../kube/objects.js';
import { quantityToBytes } from '../../protocol/resources/common.js';
import { Finalizer } from '../runtime/finalizers.js';
import type { OperatorSettings } from '../settings.js';
import { statefulSet } from './manifests.js';
import type { OwnedObjects } from './owned-objects.js';
import { specHashAnnotation } from './pod-spec.js';

export type LiveStatefulSet = LiveObject<
  V1StatefulSetSpec & { readonly replicas: number },
  V1StatefulSetStatus
>;

export interface StatefulSetChange {
  readonly live: LiveStatefulSet | null;
  readonly replicas: number;
  /** False while Kubernetes refuses some object of the cluster, and so might refuse a new StatefulSet too. */
  readonly mayRecreate: boolean;
}

/**
 * Writes the clusters' StatefulSets. A claim template is immutable, so when `storage.size` has grown, the StatefulSet is
 * deleted without its pods and claims. A later reconcile creates it again, and it adopts them.
 */
export class StatefulSets {
  /** In between, nothing ties the pods and claims to the cluster, so the operator must delete them with the cluster. */
  private readonly finalizer: Finalizer;
  private readonly api: KubeApi;
  private readonly settings: OperatorSettings;

  constructor(api: KubeApi, settings: OperatorSettings) {
    this.api = api;
    this.settings = settings;
    this.finalizer = new Finalizer('atomix.io/recreate-statefulset', { api, type: clusterType });
  }

  /** Must be called before `ensure`. */
  reconcileFinalizer(cluster: ClusterResource, live: LiveStatefulSet | null): Promise<ClusterResource> {
    const hasAdopted = live !== null && isObserved(live);
    const isOutgrown = live !== null && hasOutgrown(cluster, live);
    return this.finalizer.set(cluster, isOutgrown || (this.finalizer.isOn(cluster) && !hasAdopted));
  }

  async ensure(
    cluster: ClusterResource,
    { live, replicas, mayRecreate }: StatefulSetChange,
    children: OwnedObjects,
  ): Promise<LiveStatefulSet> {
    if (live?.metadata.deletionTimestamp) return live;
    const { storage } = cluster.spec;
    const shouldRecreate = mayRecreate && live !== null && hasOutgrown(cluster, live);
    // With `Delete`, the StatefulSet's controller could make it a claim's owner again just as it is being deleted.
    const deletionPolicy = shouldRecreate ? 'Retain' : storage.deletionPolicy;
    const size = live ? templateSizeOf(live) : storage.size;
    const wanted = statefulSet(cluster, { replicas, size, deletionPolicy, settings: this.settings });
    const written = await children.write(builtIn.statefulSet, wanted, live);
    if (shouldRecreate && isObserved(written))
      await this.api.delete(builtIn.statefulSet, written.metadata, { propagationPolicy: 'Orphan' });
    return written;
  }

  /** Handles a cluster that is being deleted. Returns it once the finalizer is gone, and null until then. */
  async finalize(cluster: ClusterResource): Promise<ClusterResource | null> {
    if (!this.finalizer.isOn(cluster)) return cluster;
    const { api } = this;
    const set = await api.get<LiveStatefulSet>(builtIn.statefulSet, cluster.metadata);
    if (set?.metadata.deletionTimestamp) return null;
    // `kubectl delete --cascade=orphan` has asked to keep everything.
    const isOrphaned =
      set !== null && !set.metadata.ownerReferences?.some(({ uid }) => uid === cluster.metadata.uid);
    if (isOrphaned || cluster.metadata.finalizers?.includes('orphan'))
      return this.finalizer.set(cluster, false);

    const types =
      cluster.spec.storage.deletionPolicy === 'Delete' ? [builtIn.claim, builtIn.pod] : [builtIn.pod];
    for (const type of types) {
      const { items } = await api.list<HasMetadata>(selectionOf(type, cluster.metadata));
      for (const { metadata } of items) await api.delete(type, metadata);
    }
    return this.finalizer.set(cluster, false);
  }
}

/** Whether the StatefulSet's controller would now create pods from the spec that has this hash. */
export function createsPodsWithHash(set: LiveStatefulSet, hash: string): boolean {
  const hasHash = set.spec.template.metadata?.annotations?.[specHashAnnotation] === hash;
  return hasHash && isObserved(set) && !set.metadata.deletionTimestamp;
}

export function isObserved({ metadata, status }: LiveStatefulSet): boolean {
  return status?.observedGeneration === metadata.generation;
}

function hasOutgrown({ spec }: ClusterResource, set: LiveStatefulSet): boolean {
  return quantityToBytes(templateSizeOf(set)) < quantityToBytes(spec.storage.size);
}

function templateSizeOf({ spec }: LiveStatefulSet): string {
  return spec.volumeClaimTemplates?.[0]?.spec?.resources?.requests?.storage ?? '';
}
