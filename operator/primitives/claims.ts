import type { LiveObject } from '../../kube/objects.js';
import {
  primitiveNameOf,
  type PrimitiveSpec,
  type PrimitiveStatus,
} from '../../protocol/resources/primitive-kind.js';

export type PrimitiveResource = LiveObject<PrimitiveSpec, PrimitiveStatus>;

/** A resource that declares a primitive. If several resources declare the same primitive, only one of them owns it. */
export interface Claim {
  readonly kind: string;
  readonly resource: PrimitiveResource;
}

/** Returns the other resource that owns the same primitive, or undefined if `own` is the owner. */
export function betterClaim(own: Claim, all: Iterable<Claim>): Claim | undefined {
  const rivals = [...all].filter(
    ({ resource }) =>
      resource.metadata.uid !== own.resource.metadata.uid &&
      resource.metadata.namespace === own.resource.metadata.namespace &&
      resource.spec.cluster === own.resource.spec.cluster &&
      primitiveNameOf(resource) === primitiveNameOf(own.resource),
  );
  const [best] = [own, ...rivals].sort((a, b) => (rankOf(a) < rankOf(b) ? -1 : 1));
  return best === own ? undefined : best;
}

/**
 * The lowest rank wins, so the oldest resource is the owner. Creation times are whole seconds, and in a tie the
 * resource that already owns the primitive keeps it.
 */
function rankOf({ resource: { metadata, status } }: Claim): string {
  return `${metadata.creationTimestamp} ${status?.primitiveId === undefined ? 1 : 0} ${metadata.uid}`;
}
