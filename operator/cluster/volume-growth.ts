import { claimName, type ClusterResource, podNames } from '../../kube/cluster-names.js';
import { isApiError, type KubeApi } from '../../kube/kube-api.js';
import { builtIn, type LiveClaim } from '../../kube/objects.js';
import { quantityToBytes } from '../../protocol/resources/common.js';
import { type DesiredCondition, falseCondition, trueCondition } from '../runtime/status-writer.js';

/** After Kubernetes has refused a size, that size is not requested again for this long. */
const retryAfterMs = 5 * 60_000;

/** Expands a cluster's volumes. A StatefulSet's claim template applies only to new claims, so each is patched directly. */
export class VolumeGrowth {
  private lastRefusal: { size: string; atMs: number; condition: DesiredCondition } | null = null;
  private readonly api: KubeApi;

  constructor(api: KubeApi) {
    this.api = api;
  }

  /** Requests the spec's size for each claim that is too small, and returns the `VolumesSized` condition. */
  async grow({ metadata, spec }: ClusterResource, claims: readonly LiveClaim[]): Promise<DesiredCondition> {
    const { size } = spec.storage;
    const names = podNames(metadata, spec.replicas).map(claimName);
    const bound = claims.filter(
      (claim) => names.includes(claim.metadata.name) && claim.status?.phase === 'Bound',
    );
    const isSmall = (quantity = '0'): boolean => quantityToBytes(quantity) < quantityToBytes(size);

    for (const claim of bound.filter((other) => isSmall(other.spec.resources?.requests?.storage))) {
      const refusal = await this.requestSize(claim, size);
      if (refusal) return refusal;
    }
    const growing = bound
      .filter((claim) => isSmall(claim.status?.capacity?.storage))
      .map((claim) => claim.metadata.name);
    if (growing.length === 0) return trueCondition('Sized', `Each volume has ${size} or more.`);
    const message = `Waiting for the storage to grow ${growing.join(', ')} to ${size}. Some kinds need a restart of the pod.`;
    return falseCondition('Growing', message);
  }

  private async requestSize(claim: LiveClaim, size: string): Promise<DesiredCondition | null> {
    if (this.lastRefusal?.size === size && Date.now() - this.lastRefusal.atMs < retryAfterMs)
      return this.lastRefusal.condition;
    try {
      await this.api.patch(builtIn.claim, claim, { spec: { resources: { requests: { storage: size } } } });
      return null;
    } catch (error) {
      if (!isApiError(error, 403, 422)) throw error;
      const message = `The volumes cannot grow to ${size}. Give their StorageClass allowVolumeExpansion, or rebuild the members one by one. ${error.message}`;
      this.lastRefusal = { size, atMs: Date.now(), condition: falseCondition('CannotGrow', message) };
      return this.lastRefusal.condition;
    }
  }
}
