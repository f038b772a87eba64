import type { LiveObject } from '../../kube/objects.js';
import {
  primitiveNameOf,
  type PrimitiveSpec,
  type PrimitiveStatus,
} from '../../protocol/resources/primitive-kind.js';

export type PrimitiveResource = LiveObject<PrimitiveSpec, PrimitiveStatus>;

export interface Claim {
  readonly kind: string;
  readonly resource: PrimitiveResource;
}

/** The other resource that has a better claim to the same primitive, if there is one. */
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

/** The older wins. Times are whole seconds, so in a tie the one that already holds the primitive keeps it. */
function rankOf({ resource: { metadata, status } }: Claim): string {
  return `${metadata.creationTimestamp} ${status?.primitiveId === undefined ? 1 : 0} ${metadata.uid}`;
}
