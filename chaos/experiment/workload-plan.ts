import { parseDuration } from '../../protocol/checks.js';
import type { Declaration } from '../../protocol/messages.js';
import type { MemberAddresses } from '../../protocol/node-addresses.js';
import { partitionOf } from '../../protocol/placement.js';
import { attemptsMax, defaultQueueSettings } from '../../protocol/primitives/queue.js';
import type { ExperimentSpec } from '../../protocol/resources/experiment.js';
import type { WorkloadKind } from '../history/format.js';

/** How many primitives of each kind a workload uses, if the cluster has that many partitions. */
const copiesOfKindMax = 3;
/** How much of the experiment's id goes into names. On Kubernetes, this is the first two groups of the UID. */
const idLengthInNames = 13;

export interface Experiment {
  /** Unique among the cluster's experiments. The names of the experiment's faults and primitives contain the id. */
  readonly id: string;
  readonly name: string;
  readonly seed: number;
  readonly spec: ExperimentSpec;
}

/** Everything that a workload needs to know. The plan is plain JSON, so that it can be passed to a pod. */
export interface WorkloadPlan {
  readonly id: string;
  readonly name: string;
  readonly seed: number;
  readonly members: readonly MemberAddresses[];
  readonly primitives: readonly { readonly name: string; readonly kind: WorkloadKind }[];
  /**
   * The name of one counter in each partition, in the order of the partitions. The workload keeps incrementing them
   * to see when each partition takes writes, which is how outages and recovery are measured.
   */
  readonly probes: readonly string[];
  readonly opsPerSecond: number;
  readonly durationMs: number;
  readonly recoveryWithinMs: number;
}

/**
 * Deals the primitives out to the partitions in turn, so that faults on different leaders affect some of them. If there
 * are more partitions than primitives, the remaining partitions get only a probe.
 */
export function planWorkload(
  { id, name, seed, spec }: Experiment,
  members: readonly MemberAddresses[],
  partitionCount: number,
): WorkloadPlan {
  const prefix = `chaos-${id.slice(0, idLengthInNames)}`;
  const copies = Math.min(copiesOfKindMax, partitionCount);
  const kinds = [...new Set(spec.workload?.primitives)].flatMap((kind) =>
    Array<WorkloadKind>(copies).fill(kind),
  );
  return {
    id,
    name,
    seed,
    members,
    primitives: kinds.map((kind, position) => ({
      kind,
      name: nameInPartition(position % partitionCount, partitionCount, `${prefix}-${kind.toLowerCase()}`),
    })),
    probes: probeNames(prefix, partitionCount),
    opsPerSecond: spec.workload?.opsPerSecond ?? 0,
    durationMs: parseDuration(spec.duration ?? '0s'),
    recoveryWithinMs: parseDuration(spec.expect.recoveryWithin),
  };
}

export function probeNames(prefix: string, partitionCount: number): string[] {
  return Array.from({ length: partitionCount }, (_, partition) =>
    nameInPartition(partition, partitionCount, `${prefix}-probe`),
  );
}

/** The workload's primitives are declared beforehand, because a cluster may forbid clients to create primitives. */
export function declarationsOf(plan: Pick<WorkloadPlan, 'primitives' | 'probes'>): Declaration[] {
  // A dead-lettered task would look like a lost task, so the queue allows as many attempts as possible.
  const queueSettings = { ...defaultQueueSettings, maxAttempts: attemptsMax };
  const probes = plan.probes.map((name) => ({ name, kind: 'AtomicCounter' }));
  return [...plan.primitives, ...probes].map(({ name, kind }) => {
    return { name, kind, settings: kind === 'WorkQueue' ? queueSettings : {} };
  });
}

/** Returns the first name of the form `STEM-N` that hashes to the partition. */
function nameInPartition(partition: number, partitionCount: number, stem: string): string {
  for (let number = 0; ; number++) {
    if (partitionOf(`${stem}-${number}`, partitionCount) === partition) return `${stem}-${number}`;
  }
}
