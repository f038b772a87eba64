import { checkName } from '../../protocol/checks.js';
import { messageOf } from '../../protocol/errors.js';
import type { Declaration } from '../../protocol/messages.js';
import { clusterKind, type ClusterSpec } from '../../protocol/resources/cluster.js';
import { primitiveKinds } from '../../protocol/resources/primitives.js';
import { primitiveNameOf } from '../primitives/claims.js';
import type { Manifests } from './manifests.js';

/** The one cluster that a set of manifests describes. */
export interface DevSetup {
  readonly name: string;
  readonly spec: ClusterSpec;
  readonly primitives: readonly Declaration[];
}

export function devSetupOf({ clusters, primitives }: Manifests): DevSetup {
  const [cluster, second] = clusters;
  if (second) {
    throw new Error(
      `${second.place}: a second AtomixCluster. Run one atomix dev for each, with its own --port.`,
    );
  }
  const name = cluster?.metadata.name ?? primitives[0]?.spec.cluster ?? 'demo';
  const places = new Map<string, string>();
  const declared = primitives.map((resource): Declaration => {
    const { kind, spec, place } = resource;
    const primitiveName = primitiveNameOf(resource);
    const earlier = places.get(primitiveName);
    if (spec.cluster !== name)
      throw new Error(`${place}: spec.cluster is ${spec.cluster}. Set it to ${name}.`);
    if (earlier)
      throw new Error(`${place}: ${earlier} already claims the name ${primitiveName}. Remove one.`);
    try {
      checkName(primitiveName);
    } catch (cause) {
      throw new Error(`${place}: spec.name: ${messageOf(cause)}`, { cause });
    }
    places.set(primitiveName, place);
    const settings = primitiveKinds.find((other) => other.kind === kind)?.settingsOf(spec) ?? {};
    return { name: primitiveName, kind, settings };
  });
  return { name, spec: cluster?.spec ?? clusterKind.spec.parse({}), primitives: declared };
}
