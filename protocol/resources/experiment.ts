import { z } from 'zod';
import { distributions } from '../faults.js';
import { limits } from '../limits.js';
import {
  type CelRule,
  commonStatus,
  containerResources,
  duration,
  type ResourceKind,
  rules,
} from './common.js';

export const workloadKinds = [
  'AtomicMap',
  'AtomicValue',
  'AtomicCounter',
  'DistributedSet',
  'Multimap',
  'Multiset',
  'WorkQueue',
  'LeaderElector',
  'AtomicLock',
  'FlowTable',
] as const;

const fraction = z.number().min(0).max(1);
const workers = z.int().min(0).max(limits.stressWorkers).default(0);
const correlation = fraction
  .default(0)
  .describe('The probability, from 0 to 1, that a message gets the same treatment as the previous message.');

function chance(description: string): z.ZodOptional<z.ZodType<{ probability: number; correlation: number }>> {
  const probability = fraction
    .default(0.02)
    .describe('The probability that a message is affected, from 0 to 1.');
  return z.strictObject({ probability, correlation }).optional().describe(description);
}

const noSettings = z.strictObject({}).optional();

const effects = {
  partition: z
    .strictObject({
      shape: z
        .enum(['Isolate', 'Halves', 'Bridge', 'Pair'])
        .default('Isolate')
        .describe(
          'Isolate cuts the target off from all other members. Halves cuts the smaller half, which has the target, off from the rest. ' +
            'Bridge separates two halves that can both still reach the target. Pair cuts the link between the target and one other member.',
        ),
      direction: z
        .enum(['Both', 'Outgoing', 'Incoming'])
        .default('Both')
        .describe(
          "Outgoing drops only the messages from the target's side, and Incoming only the messages to the target's side.",
        ),
    })
    .optional()
    .describe('Cuts links between members.'),
  latency: z
    .strictObject({
      delay: duration.default('50ms').describe('The mean delay.'),
      jitter: duration.default('0s').describe('The standard deviation of the delay.'),
      correlation,
      distribution: z
        .enum(distributions)
        .default('Normal')
        .describe('The probability distribution of the jitter.'),
    })
    .optional()
    .describe("Delays the peers' messages to the target."),
  drop: chance("Drops some of the peers' messages to the target."),
  reorder: chance("Delivers some of the peers' messages to the target out of order."),
  duplicate: chance("Repeats some of the peers' messages to the target."),
  corrupt: chance("Flips a bit in some of the peers' messages to the target."),
  podKill: noSettings.describe("Kills the target's process and deletes its pod."),
  crash: noSettings.describe("Kills the target's process and keeps it down. The pod stays."),
  pause: noSettings.describe("Freezes the target's process."),
  restart: noSettings.describe("Kills every member's process at once, and keeps them down."),
  stress: z
    .strictObject({
      cpu: workers.describe('The number of workers that load the CPU.'),
      io: workers.describe('The number of workers that sync small writes to the volume.'),
      memory: workers.describe('The number of workers that each hold and rewrite memoryMiB of memory.'),
      disk: workers.describe('The number of workers that each write and delete 32 MiB on the volume.'),
      memoryMiB: z
        .int()
        .min(1)
        .max(limits.stressMemoryBytes / 2 ** 20)
        .default(64)
        .describe('The memory that each memory worker holds, in MiB.'),
    })
    .optional()
    .describe("Runs workers that compete for the target's resources. Default: one CPU worker."),
  slowDisk: z
    .strictObject({ delay: duration.default('100ms').describe('The delay added to each disk sync.') })
    .optional()
    .describe("Delays the target's disk syncs."),
  fullDisk: noSettings.describe("Fails the target's writes with ENOSPC."),
  failingDisk: noSettings.describe("Fails the target's disk syncs with EIO."),
  damagedTail: noSettings.describe(
    "A crash that also flips a bit in the last write of each of the target's logs.",
  ),
  lostVolume: noSettings.describe("A crash that also deletes the target's data and identity."),
};

export type FaultKind = keyof typeof effects;
export const faultKinds = Object.keys(effects) as FaultKind[];

const oneEffect = `a fault needs exactly one of ${faultKinds.join(', ')}`;
const oneSelector = 'give target or members, and not both';
const needsDuration = 'a workload needs a duration';

const fault = z
  .strictObject({
    ...effects,
    target: z
      .enum(['Leader', 'Follower', 'Random', 'All'])
      .optional()
      .describe(
        'Which members the fault affects, chosen again in each round. Leader and Follower refer to a random partition. Default: Random.',
      ),
    members: z
      .array(z.string().max(63))
      .min(1)
      .max(limits.nodes)
      .optional()
      .describe('The names of the pods that the fault affects. An alternative to target.'),
    after: duration
      .default('0s')
      .describe(
        "The time from the experiment's start to the first round. A round is one injection of the fault.",
      ),
    every: duration
      .optional()
      .describe(
        'The time from the start of one round to the start of the next. If omitted, there is one round.',
      ),
    for: duration.default('10s').describe('How long a round lasts. A podKill lasts until its pod is back.'),
    injector: z
      .enum(['Transport', 'Kernel'])
      .optional()
      .describe(
        'How a partition or a drop is injected: inside the node (Transport) or with nftables (Kernel). Default: Kernel if the cluster has spec.chaos.kernel set.',
      ),
  })
  .refine((given) => faultKinds.filter((kind) => given[kind]).length === 1, oneEffect)
  .refine(({ target, members }) => !(target && members), oneSelector)
  .meta(
    rules(
      {
        rule: `[${faultKinds.map((kind) => `has(self.${kind})`).join(', ')}].exists_one(given, given)`,
        message: oneEffect,
      },
      { rule: '!(has(self.target) && has(self.members))', message: oneSelector },
    ),
  );

const immutableFields = {
  cluster: z
    .string()
    .min(1)
    // This is the longest name that an AtomixCluster may have.
    .max(52)
    .describe('The name of an AtomixCluster in this namespace. It must have spec.chaos.enabled set.'),
  duration: duration
    .optional()
    .describe(
      'How long faults are injected. If omitted, the experiment runs until no round is left or this resource is deleted. Required with a workload.',
    ),
  seed: z
    .int()
    .min(0)
    .max(2 ** 31 - 1)
    .optional()
    .describe('The seed for the random choices. Default: a new seed, which is shown in status.seed.'),
  faults: z
    .array(fault)
    .max(limits.experimentFaults)
    .default([])
    .describe('The faults to inject. Each fault has its own schedule.'),
  allowQuorumLoss: z
    .boolean()
    .default(false)
    .describe(
      'Whether faults may leave a partition without a connected majority. A restart fault is always allowed to. ' +
        'If true, damagedTail and lostVolume can destroy data permanently.',
    ),
  workload: z
    .strictObject({
      primitives: z
        .array(z.enum(workloadKinds))
        .min(1)
        .max(workloadKinds.length)
        .default([...workloadKinds])
        .describe(
          'The kinds of primitive to test. The workload creates its own primitives, and deletes them afterwards.',
        ),
      opsPerSecond: z
        .int()
        .min(1)
        .max(limits.experimentCallsPerSecond)
        .default(200)
        .describe('The total number of calls per second.'),
      resources: containerResources
        .optional()
        .describe("The CPU and memory of the workload's container. Default: requests of 100m and 256Mi."),
    })
    .optional()
    .describe(
      'A client workload that runs during the faults, and whose history is checked. Without a workload there is no history to check.',
    ),
  expect: z
    .strictObject({
      recoveryWithin: duration
        .default('10s')
        .describe('How soon after a fault is healed each partition must accept a write.'),
    })
    .prefault({})
    .describe('Expectations that are checked in addition to correctness.'),
};

function immutableFieldRule(field: string): CelRule {
  const message = `only paused can be changed, and not ${field}. Delete the experiment and create it again`;
  const isSame = `self.${field} == oldSelf.${field}`;
  const rule = `has(self.${field}) ? has(oldSelf.${field}) && ${isSame} : !has(oldSelf.${field})`;
  return { rule, message };
}

const spec = z
  .strictObject({
    ...immutableFields,
    paused: z
      .boolean()
      .default(false)
      .describe(
        'If true, heals the active faults and injects no more. Time spent paused still counts towards the duration.',
      ),
  })
  .refine((given) => !given.workload || given.duration !== undefined, needsDuration)
  .meta(
    rules(
      { rule: '!has(self.workload) || has(self.duration)', message: needsDuration },
      ...Object.keys(immutableFields).map(immutableFieldRule),
    ),
  );

const time = z.string().meta({ format: 'date-time' });

const round = z.strictObject({
  fault: z.int().describe("The fault's index in spec.faults."),
  round: z.int(),
  kind: z.string(),
  description: z.string(),
  members: z.array(z.string()).describe('The members that the round affected.'),
  injector: z.string().optional(),
  grave: z
    .boolean()
    .optional()
    .describe('Whether the round is disruptive, meaning that it can take a member out of a majority.'),
  state: z
    .enum(['Injecting', 'Active', 'Ended', 'Failed', 'Skipped'])
    .describe('The state of the round. Active means that the targets have confirmed the injection.'),
  startedAt: time,
  endsAt: time.optional(),
  recoveredAfter: z
    .string()
    .optional()
    .describe("The time from the round's end until the cluster was observed to be healthy."),
  message: z.string().optional(),
});

const progress = z.strictObject({
  phase: z
    .enum(['Pending', 'Running', 'Paused', 'Checking', 'Completed'])
    .describe("The experiment's current phase."),
  verdict: z
    .enum(['Passed', 'Failed', 'Inconclusive'])
    .optional()
    .describe('The result. Set once the experiment has completed.'),
  reason: z
    .string()
    .describe('The reason for the verdict or, until there is a verdict, for the current phase.'),
  message: z.string().describe('A human-readable explanation of the reason.'),
  proof: z.array(z.string()).optional().describe('The calls in the history that demonstrate a failure.'),
  seed: z
    .int()
    .optional()
    .describe('The seed in use. Copy it to spec.seed to repeat the same random choices.'),
  startedAt: time.optional().describe('When the experiment started running.'),
  completedAt: time.optional().describe('When the experiment completed.'),
  faultsInjected: z.int().optional().describe('The number of rounds that took effect.'),
  calls: z
    .strictObject({ ok: z.int(), failed: z.int(), unknown: z.int() })
    .optional()
    .describe("How many of the workload's calls succeeded, failed, or had an unknown outcome."),
  longestOutage: z.string().optional().describe('The longest time for which a partition accepted no write.'),
  schedule: z
    .array(
      z.strictObject({
        rounds: z.int(),
        injected: z.int(),
        dueAt: time.optional(),
        waitingFor: z.string().optional(),
      }),
    )
    .optional()
    .describe('The scheduling state of each fault, in the order of spec.faults.'),
  timeline: z.array(round).optional().describe(`The last ${limits.experimentTimeline} rounds.`),
});

export type ExperimentSpec = z.infer<typeof spec>;
export type FaultSpec = z.infer<typeof fault>;
export type RoundRecord = z.infer<typeof round>;
export type ExperimentProgress = z.infer<typeof progress>;

const status = progress.extend(commonStatus);
export type ExperimentStatus = z.infer<typeof status>;

export const initialProgress: ExperimentProgress = { phase: 'Pending', reason: 'Starting', message: '' };

export const experimentKind: ResourceKind<ExperimentSpec> = {
  kind: 'ChaosExperiment',
  plural: 'chaosexperiments',
  description:
    'Injects faults into an AtomixCluster, and gives a verdict on whether the cluster kept its guarantees.',
  spec,
  status,
  initialStatus: initialProgress,
  // The name is also used for the workload's pod.
  name: {
    pattern: '^[a-z0-9]([-a-z0-9]*[a-z0-9])?$',
    maxLength: 52,
    message: 'the name must be at most 52 lower-case letters, digits and hyphens',
  },
  columns: [
    { name: 'Cluster', type: 'string', jsonPath: '.spec.cluster' },
    { name: 'Phase', type: 'string', jsonPath: '.status.phase' },
    { name: 'Verdict', type: 'string', jsonPath: '.status.verdict' },
    { name: 'Reason', type: 'string', jsonPath: '.status.reason' },
    { name: 'Faults', type: 'integer', jsonPath: '.status.faultsInjected' },
    { name: 'OK', type: 'integer', jsonPath: '.status.calls.ok' },
    { name: 'Failed', type: 'integer', jsonPath: '.status.calls.failed' },
    { name: 'Unknown', type: 'integer', jsonPath: '.status.calls.unknown' },
    { name: 'Outage', type: 'string', jsonPath: '.status.longestOutage' },
    { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
    { name: 'Message', type: 'string', jsonPath: '.status.message', priority: 1 },
  ],
};
