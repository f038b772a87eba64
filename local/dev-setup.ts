import { messageOf } from '../base/errors.js';
import { specProblem } from '../chaos/experiment/spec-problem.js';
import type { Manifests } from '../kube/manifests.js';
import { checkName } from '../protocol/checks.js';
import type { Declaration } from '../protocol/messages.js';
import { clusterAnnotations } from '../protocol/resources/annotations.js';
import { clusterKind, type ClusterSpec } from '../protocol/resources/cluster.js';
import { primitiveNameOf } from '../protocol/resources/primitive-kind.js';
import { primitiveKinds } from '../protocol/resources/primitives.js';

/** What `atomix dev` runs: the one cluster that a set of manifests describes, with its primitives and experiments. */
export interface DevSetup {
  readonly name: string;
  readonly spec: ClusterSpec;
  /** The value of the annotation by which the user approves a recovery from the surviving replicas. */
  readonly recoveryToken: string | undefined;
  readonly primitives: readonly Declaration[];
  readonly experiments: Manifests['experiments'];
}

export function devSetupOf({ clusters, primitives, experiments }: Manifests): DevSetup {
  const [cluster, second] = clusters;
  if (second) {
    const remedy = 'Run one atomix dev for each, with its own --port.';
    throw new Error(`${second.location}: a second AtomixCluster. ${remedy}`);
  }
  if (cluster?.spec.bootstrap) {
    const remedy = 'Remove it, and load the backup with `atomix restore`.';
    throw new Error(`${cluster.location}: spec.bootstrap works only on Kubernetes. ${remedy}`);
  }
  const name = cluster?.metadata.name ?? [...primitives, ...experiments][0]?.spec.cluster ?? 'demo';
  const mismatched = [...primitives, ...experiments].find(({ spec }) => spec.cluster !== name);
  if (mismatched)
    throw new Error(`${mismatched.location}: spec.cluster is ${mismatched.spec.cluster}. Set it to ${name}.`);
  const places = new Map<string, string>();
  const declared = primitives.map((resource): Declaration => {
    const { kind, spec, location } = resource;
    const primitiveName = primitiveNameOf(resource);
    const earlier = places.get(primitiveName);
    if (earlier)
      throw new Error(`${location}: ${earlier} already claims the name ${primitiveName}. Remove one.`);
    try {
      checkName(primitiveName);
    } catch (cause) {
      throw new Error(`${location}: spec.name: ${messageOf(cause)}`, { cause });
    }
    places.set(primitiveName, location);
    const settings = primitiveKinds.find((other) => other.kind === kind)?.settingsOf(spec) ?? {};
    return { name: primitiveName, kind, settings };
  });
  const spec = cluster?.spec ?? clusterKind.spec.parse({});
  checkExperiments(experiments, spec);
  const recoveryToken = cluster?.metadata.annotations?.[clusterAnnotations.recover];
  return { name, spec, recoveryToken, primitives: declared, experiments };
}

function checkExperiments(experiments: Manifests['experiments'], { chaos }: ClusterSpec): void {
  for (const experiment of experiments) {
    const { metadata, spec, location } = experiment;
    const first = experiments.find((other) => other.metadata.name === metadata.name);
    if (first !== experiment)
      throw new Error(`${location}: ${first?.location} has the same name. Rename one.`);
    if (!chaos.enabled) {
      const remedy = `Give an AtomixCluster named ${spec.cluster} with spec.chaos.enabled: true.`;
      throw new Error(`${location}: the cluster has not opted in to chaos. ${remedy}`);
    }
    if (spec.faults.some(({ injector }) => injector === 'Kernel')) {
      const remedy = 'Leave injector out, or use Kubernetes.';
      throw new Error(`${location}: local nodes have no kernel injector. ${remedy}`);
    }
    const problem = specProblem(spec);
    if (problem !== null) throw new Error(`${location}: ${problem}`);
  }
}
