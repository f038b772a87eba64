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
    pending: { column: 'Pending', description: 'Tasks that are waiting for a consumer or for a retry.' },
    inProgress: { column: 'In-Progress', description: 'Tasks that a consumer holds.' },
    completed: { column: 'Completed', description: 'Tasks completed so far.' },
    deadLetters: { column: 'Dead', description: 'Tasks that were set aside after maxAttempts deliveries.' },
  },
  settings: {
    fields: {
      maxAttempts: z
        .int()
        .min(1)
        .max(attemptsMax)
        .default(defaultQueueSettings.maxAttempts)
        .describe('After this many deliveries without a completion, a task becomes a dead letter.'),
      unlimitedAttempts: z
        .boolean()
        .optional()
        .describe('If true, a task is retried for ever, and maxAttempts is ignored.'),
      taskTimeout: setting(
        defaultQueueSettings.taskTimeoutMs,
        'How long a consumer may hold a task before the queue takes the task back. 0s means no timeout.',
      ),
      retryDelay: setting(
        defaultQueueSettings.retryDelayMs,
        "The delay before a task's first retry. The delay doubles with each further attempt.",
      ),
      maxRetryDelay: setting(defaultQueueSettings.maxRetryDelayMs, 'The upper bound on the retry delay.'),
    },
    read: (spec) => ({
      maxAttempts: spec.unlimitedAttempts ? attemptsMax : spec.maxAttempts,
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
    devices: {
      column: 'Devices',
      description: 'The devices that have had a flow and have not been removed.',
    },
    flows: {
      column: 'Flows',
      description: 'The number of flows on all devices, as of the last backup period.',
    },
    devicesWithoutBackup: {
      column: 'No-Backup',
      description: 'Devices that have no backup, or have a backup that is not in sync.',
    },
    devicesWithoutMaster: {
      column: 'No-Master',
      description: 'Devices that have no active master, and so cannot serve calls.',
    },
    rebuilds: {
      column: 'Rebuilds',
      description: 'How many times a device lost all its in-sync replicas and was rebuilt from checkpoints.',
    },
  },
  settings: {
    fields: {
      backups: z
        .int()
        .min(0)
        .max(limits.nodes - 1)
        .default(defaultFlowSettings.backups)
        .describe("The number of copies of each device's flows, in addition to the master's copy."),
      backupPeriod: setting(
        defaultFlowSettings.backupPeriodMs,
        'How often checkpoints are written. With acknowledge: Master, also how often the backups are updated. From 100ms to 1h.',
      ),
      antiEntropyPeriod: setting(
        defaultFlowSettings.antiEntropyPeriodMs,
        'How often a master compares each backup with its own copy and repairs differences. From 100ms to 1h.',
      ),
      acknowledge: z
        .enum(['Backups', 'Master'])
        .default('Backups')
        .describe(
          'Which replicas must have a write before it is acknowledged. Master is faster, but a failure can lose the writes of the last backup period.',
        ),
    },
    read: (spec) => ({
      backups: spec.backups,
      backupPeriodMs: parseDuration(spec.backupPeriod),
      antiEntropyPeriodMs: parseDuration(spec.antiEntropyPeriod),
      // Settings travel as numbers, so this is 1 for true and 0 for false.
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
      topics: { column: 'Topics', description: 'The number of topics that have ever had a candidate.' },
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
    kind: 'IndexedMap',
    plural: 'indexedmaps',
    description: 'A map whose entries are also numbered, in the order in which they were appended.',
    figures: {
      size: { column: 'Size', description: 'The number of entries.' },
      lastIndex: { column: 'Last-Index', description: 'The index that the latest append was given.' },
    },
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
    figures: { value: { column: 'Value', description: "The counter's current value." } },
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
      waiters: { column: 'Waiters', description: 'The number of requests waiting for the lock.' },
    },
  }),
];
