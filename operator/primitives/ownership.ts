import type { LiveObject } from '../../kube/objects.js';
import {
  primitiveNameOf,
  type PrimitiveSpec,
  type PrimitiveStatus,
} from '../../protocol/resources/primitive-kind.js';

export type PrimitiveResource = LiveObject<PrimitiveSpec, PrimitiveStatus>;

/** A resource that declares a primitive. If several resources declare the same primitive, only one of them owns it. */
export interface OwnerCandidate {
  readonly kind: string;
  readonly resource: PrimitiveResource;
}

/** Resources with the same key declare the same primitive. */
export function primitiveKeyOf(resource: PrimitiveResource): string {
  return JSON.stringify([resource.metadata.namespace, resource.spec.cluster, primitiveNameOf(resource)]);
}

/** Returns the other resource that owns the primitive, or undefined if `own` is the owner. `all` declare it. */
export function findOtherOwner(
  own: OwnerCandidate,
  all: readonly OwnerCandidate[],
): OwnerCandidate | undefined {
  const competing = all.filter(({ resource }) => resource.metadata.uid !== own.resource.metadata.uid);
  const [best] = [own, ...competing].sort((a, b) => (rankOf(a) < rankOf(b) ? -1 : 1));
  return best === own ? undefined : best;
}

/**
 * The lowest rank wins, so the oldest resource is the owner. Creation times are whole seconds, and in a tie the
 * resource that already owns the primitive keeps it.
 */
function rankOf({ resource: { metadata, status } }: OwnerCandidate): string {
  return `${metadata.creationTimestamp} ${status?.primitiveId === undefined ? 1 : 0} ${metadata.uid}`;
}
