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

/** Returns the other resource that owns the same primitive, or undefined if `own` is the owner. */
export function findOtherOwner(
  own: OwnerCandidate,
  all: Iterable<OwnerCandidate>,
): OwnerCandidate | undefined {
  const competing = [...all].filter(
    ({ resource }) =>
      resource.metadata.uid !== own.resource.metadata.uid &&
      resource.metadata.namespace === own.resource.metadata.namespace &&
      resource.spec.cluster === own.resource.spec.cluster &&
      primitiveNameOf(resource) === primitiveNameOf(own.resource),
  );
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
