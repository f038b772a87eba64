import { z } from 'zod';
import { parseDuration } from '../checks.js';
import { limits } from '../limits.js';
import { defaultFlowSettings } from '../primitives/flows.js';
import { attemptsMax, defaultQueueSettings } from '../primitives/queue.js';
import { duration } from './common.js';
import { primitiveKind, type PrimitiveKind } from './primitive-kind.js';

function setting(defaultMs: number, description: string): z.ZodDefault<z.ZodString> {
  return duration.default(`${defaultMs / 1000}s`).describe(description);
}

const workQueue = primitiveKind({
  kind: 'WorkQueue',
  plural: 'workqueues',
  description: 'A queue of tasks, each delivered at least once.',
  figures: {
    pending: { column: 'Pending', description: 'Tasks that wait, for a consumer or for their retry.' },
    inProgress: { column: 'In-Progress', description: 'Tasks that a consumer holds.' },
    completed: { column: 'Completed', description: 'Tasks completed so far.' },
    deadLetters: { column: 'Dead', description: 'Tasks set aside after maxAttempts.' },
  },
  settings: {
    fields: {
      maxAttempts: z
        .int()
        .min(1)
        .max(attemptsMax)
        .default(defaultQueueSettings.maxAttempts)
        .describe('After this many deliveries without a completion, a task becomes a dead letter.'),
      taskTimeout: setting(
        defaultQueueSettings.taskTimeoutMs,
        'A task that is held this long is taken back. 0s: never.',
      ),
      retryDelay: setting(
        defaultQueueSettings.retryDelayMs,
        "The wait after a task's first failure. It doubles each time.",
      ),
      maxRetryDelay: setting(defaultQueueSettings.maxRetryDelayMs, 'Where the doubling stops.'),
    },
    read: (spec) => ({
      maxAttempts: spec.maxAttempts,
      taskTimeoutMs: parseDuration(spec.taskTimeout),
      retryDelayMs: parseDuration(spec.retryDelay),
      maxRetryDelayMs: parseDuration(spec.maxRetryDelay),
    }),
  },
});

const flowTable = primitiveKind({
  kind: 'FlowTable',
  plural: 'flowtables',
  description: 'The flow rules of network devices, each kept by a master and its backups.',
  figures: {
    devices: { column: 'Devices', description: 'The devices that have ever had a flow.' },
    flows: { column: 'Flows', description: 'Of all devices, as of the last backup period.' },
    devicesWithoutBackup: {
      column: 'No-Backup',
      description: 'Devices that have no backup, or one that is not in sync.',
    },
    devicesWithoutMaster: { column: 'No-Master', description: 'Devices that take no calls now.' },
    rebuilds: {
      column: 'Rebuilds',
      description: 'How often a device had no in-sync replica left, and was taken from checkpoints.',
    },
  },
  settings: {
    fields: {
      backups: z
        .int()
        .min(0)
        .max(limits.nodes - 1)
        .default(defaultFlowSettings.backups)
        .describe("Copies of each device, beside its master's."),
      backupPeriod: setting(
        defaultFlowSettings.backupPeriodMs,
        'How often checkpoints are written, and with Master how often the backups are. From 100ms to 1h.',
      ),
      antiEntropyPeriod: setting(
        defaultFlowSettings.antiEntropyPeriodMs,
        "How often a master compares its backups' digests. From 100ms to 1h.",
      ),
      acknowledge: z
        .enum(['Backups', 'Master'])
        .default('Backups')
        .describe(
          'Who must have a write before it resolves. Master is faster, and can lose a backup period.',
        ),
    },
    read: (spec) => ({
      backups: spec.backups,
      backupPeriodMs: parseDuration(spec.backupPeriod),
      antiEntropyPeriodMs: parseDuration(spec.antiEntropyPeriod),
      waitsForBackups: Number(spec.acknowledge === 'Backups'),
    }),
  },
});

export const primitiveKinds: readonly PrimitiveKind[] = [
  workQueue,
  flowTable,
  primitiveKind({
    kind: 'LeaderElector',
    plural: 'leaderelectors',
    description: 'Elections of a leader, one for each topic.',
    figures: {
      topics: { column: 'Topics', description: 'The topics that anyone has run for.' },
      leaders: {
        column: 'Leaders',
        description: 'The first three topics that have a leader, as topic=leader.',
        isText: true,
      },
    },
  }),
  primitiveKind({
    kind: 'AtomicMap',
    plural: 'atomicmaps',
    description: 'A map from strings to versioned values.',
    figures: { size: { column: 'Size', description: 'The number of keys.' } },
  }),
  primitiveKind({
    kind: 'Multimap',
    plural: 'multimaps',
    description: 'A map from keys to sets of values.',
    figures: {
      keys: { column: 'Keys', description: 'The number of keys.' },
      size: { column: 'Size', description: 'The number of pairs.' },
    },
  }),
  primitiveKind({
    kind: 'Multiset',
    plural: 'multisets',
    description: 'Elements, each with a count.',
    figures: {
      elements: { column: 'Elements', description: 'The number of distinct elements.' },
      size: { column: 'Size', description: 'The sum of the counts.' },
    },
  }),
  primitiveKind({
    kind: 'DistributedSet',
    plural: 'distributedsets',
    description: 'A set of elements.',
    figures: { size: { column: 'Size', description: 'The number of elements.' } },
  }),
  primitiveKind({
    kind: 'AtomicCounter',
    plural: 'atomiccounters',
    description: 'A whole number.',
    figures: { value: { column: 'Value', description: 'The number.' } },
  }),
  primitiveKind({
    kind: 'AtomicValue',
    plural: 'atomicvalues',
    description: 'One versioned value.',
    figures: { version: { column: 'Version', description: "The value's version, or 0 while it is unset." } },
  }),
  primitiveKind({
    kind: 'AtomicLock',
    plural: 'atomiclocks',
    description: 'A fair lock with fencing tokens.',
    figures: {
      token: { column: 'Token', description: "The holder's fencing token, or 0 while the lock is free." },
      waiters: { column: 'Waiters', description: 'How many wait for it.' },
    },
  }),
];
