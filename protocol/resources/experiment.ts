import { z } from 'zod';
import { distributions } from '../faults.js';
import { limits } from '../limits.js';
import { containerResources } from './cluster.js';
import { type CelRule, commonStatus, duration, immutable, type ResourceKind, rules } from './common.js';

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

const share = z.number().min(0).max(1);
const workers = z.int().min(0).max(limits.stressWorkers).default(0);
const correlation = share.default(0).describe('The chance that a message fares as the one before it did.');

function chance(description: string): z.ZodOptional<z.ZodType<{ probability: number; correlation: number }>> {
  const probability = share.default(0.02).describe('For each message, from 0 to 1.');
  return z.strictObject({ probability, correlation }).optional().describe(description);
}

const effects = {
  partition: z
    .strictObject({
      shape: z
        .enum(['Isolate', 'Halves', 'Bridge', 'Pair'])
        .default('Isolate')
        .describe(
          'Isolate: the target from all others. Halves: the smaller half, with the target, from the rest. ' +
            'Bridge: two halves that both still reach the target. Pair: the target from one other.',
        ),
      direction: z
        .enum(['Both', 'Outgoing', 'Incoming'])
        .default('Both')
        .describe("Outgoing loses only what the target's side sends, and Incoming only what it is sent."),
    })
    .optional()
    .describe('Cuts links between members.'),
  latency: z
    .strictObject({
      delay: duration.default('50ms').describe('The mean.'),
      jitter: duration.default('0s').describe('The standard deviation.'),
      correlation,
      distribution: z.enum(distributions).default('Normal').describe('How the jitter is spread.'),
    })
    .optional()
    .describe("Delays the peers' messages to the target."),
  drop: chance("Loses some of the peers' messages to the target."),
  reorder: chance("Lets some of the peers' messages to the target be overtaken."),
  duplicate: chance("Repeats some of the peers' messages to the target."),
  corrupt: chance("Flips a bit in some of the peers' messages to the target."),
  podKill: z.strictObject({}).optional().describe("Kills the target's process and deletes its pod."),
  crash: z
    .strictObject({})
    .optional()
    .describe("Kills the target's process and keeps it down. The pod stays."),
  pause: z.strictObject({}).optional().describe("Freezes the target's process."),
  restart: z
    .strictObject({})
    .optional()
    .describe("Kills every member's process at once, and keeps them down."),
  stress: z
    .strictObject({
      cpu: workers.describe('Workers that compute.'),
      io: workers.describe('Workers that sync small writes to the volume.'),
      memory: workers.describe('Workers that each hold and rewrite memoryMiB.'),
      disk: workers.describe('Workers that each write and delete 32 MiB on the volume.'),
      memoryMiB: z
        .int()
        .min(1)
        .max(limits.stressMemoryBytes / 2 ** 20)
        .default(64)
        .describe('For each memory worker.'),
    })
    .optional()
    .describe("Competes for the target's resources. With no workers given, one for the CPU."),
  slowDisk: z
    .strictObject({ delay: duration.default('100ms').describe('Added to each sync.') })
    .optional()
    .describe("Delays the target's syncs."),
  fullDisk: z.strictObject({}).optional().describe("Fails the target's writes with ENOSPC."),
  failingDisk: z.strictObject({}).optional().describe("Fails the target's syncs with EIO."),
  damagedTail: z
    .strictObject({})
    .optional()
    .describe("A crash that also flips a bit in the last write of each of the target's logs."),
  lostVolume: z
    .strictObject({})
    .optional()
    .describe("A crash that also deletes the target's data and identity."),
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
        'Whom it hits, chosen anew each round. Leader and Follower are of a random partition. Default: Random.',
      ),
    members: z
      .array(z.string().max(63))
      .min(1)
      .max(limits.nodes)
      .optional()
      .describe('The pods that it hits, by name, in place of a target.'),
    after: duration.default('0s').describe("From the experiment's start to the first round."),
    every: duration
      .optional()
      .describe('From the start of one round to the next. Without it there is one round.'),
    for: duration.default('10s').describe('How long a round lasts. A podKill lasts until its pod is back.'),
    injector: z
      .enum(['Transport', 'Kernel'])
      .optional()
      .describe('For a partition or a drop. Default: Kernel if the cluster has it.'),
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

const fixedFields = {
  cluster: z.string().min(1).max(52).describe('The AtomixCluster, in this namespace. It must have opted in.'),
  duration: duration
    .optional()
    .describe(
      'How long faults are injected. Without it, until no round is left or this resource is deleted. A workload needs it.',
    ),
  seed: z
    .int()
    .min(0)
    .max(2 ** 31 - 1)
    .optional()
    .describe('Decides the random choices. Default: a new one, which the status shows.'),
  faults: z.array(fault).max(limits.experimentFaults).default([]).describe('Each has a schedule of its own.'),
  allowQuorumLoss: z
    .boolean()
    .default(false)
    .describe(
      'Whether faults may leave a partition without a connected majority, which a restart always may. ' +
        'With it, damagedTail and lostVolume can destroy data for good.',
    ),
  workload: z
    .strictObject({
      primitives: z
        .array(z.enum(workloadKinds))
        .min(1)
        .max(workloadKinds.length)
        .default([...workloadKinds])
        .describe('The kinds to use. It makes primitives of its own, and removes them.'),
      opsPerSecond: z
        .int()
        .min(1)
        .max(limits.experimentCallsPerSecond)
        .default(200)
        .describe('Calls a second, in all.'),
      resources: containerResources
        .optional()
        .describe("The CPU and memory of the workload's container. Default: requests of 100m and 256Mi."),
    })
    .optional()
    .describe('Calls to make and to check. Without it there is nothing to judge.'),
  expect: z
    .strictObject({
      recoveryWithin: duration
        .default('10s')
        .describe('How soon after a heal each partition must take a write.'),
    })
    .prefault({})
    .describe('What is checked beside correctness.'),
};

function fixed(field: string): CelRule {
  const message = `only paused can be changed, and not ${field}. Delete the experiment and create it again`;
  const isSame = `self.${field} == oldSelf.${field}`;
  return {
    ...immutable(message),
    rule: `has(self.${field}) ? has(oldSelf.${field}) && ${isSame} : !has(oldSelf.${field})`,
  };
}

const spec = z
  .strictObject({
    ...fixedFields,
    paused: z
      .boolean()
      .default(false)
      .describe('Ends the faults in force and starts no more. The duration runs on.'),
  })
  .refine((given) => !given.workload || given.duration !== undefined, needsDuration)
  .meta(
    rules(
      { rule: '!has(self.workload) || has(self.duration)', message: needsDuration },
      ...Object.keys(fixedFields).map(fixed),
    ),
  );

const time = z.string().meta({ format: 'date-time' });

const round = z.strictObject({
  fault: z.int().describe('Its position in spec.faults.'),
  round: z.int(),
  kind: z.string(),
  description: z.string(),
  members: z.array(z.string()).describe('Who was hit.'),
  injector: z.string().optional(),
  grave: z.boolean().optional().describe('Whether it can take a member out of a majority.'),
  state: z
    .enum(['Injecting', 'Active', 'Ended', 'Failed', 'Skipped'])
    .describe('Active: the targets have confirmed it.'),
  startedAt: time,
  endsAt: time.optional(),
  recoveredAfter: z.string().optional().describe('From its end until the cluster was seen to be healthy.'),
  message: z.string().optional(),
});

const progress = z.strictObject({
  phase: z.enum(['Pending', 'Running', 'Paused', 'Checking', 'Completed']).describe('How far it is.'),
  verdict: z.enum(['Passed', 'Failed', 'Inconclusive']).optional().describe('Once it has completed.'),
  reason: z.string().describe("The verdict's, or until then that of the phase."),
  message: z.string().describe('The reason, in words.'),
  proof: z.array(z.string()).optional().describe('The calls that show a failure.'),
  seed: z.int().optional().describe('As spec.seed, it repeats the random choices.'),
  startedAt: time.optional().describe('When it began to run.'),
  completedAt: time.optional().describe('When it ended.'),
  faultsInjected: z.int().optional().describe('The rounds that took effect.'),
  calls: z
    .strictObject({ ok: z.int(), failed: z.int(), unknown: z.int() })
    .optional()
    .describe("The workload's calls that were ok, failed or unknown."),
  longestOutage: z.string().optional().describe('The longest time for which a partition took no write.'),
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
    .describe('One for each of spec.faults.'),
  timeline: z.array(round).optional().describe(`The last ${limits.experimentTimeline} rounds.`),
});

export type ExperimentSpec = z.infer<typeof spec>;
export type FaultSpec = z.infer<typeof fault>;
export type RoundRecord = z.infer<typeof round>;
export type Progress = z.infer<typeof progress>;

const status = progress.extend(commonStatus);
export type ExperimentStatus = z.infer<typeof status>;

export const experimentKind: ResourceKind<ExperimentSpec> = {
  kind: 'ChaosExperiment',
  plural: 'chaosexperiments',
  description: 'Faults for a cluster, and a verdict on whether it kept its promises.',
  spec,
  status,
  // It names the workload's pod.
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
