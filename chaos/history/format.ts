// The schema of the lines in a history file. docs/history.md describes the format for users.
import { z } from 'zod';

export const historyFormat = 1;

const scalar = z.union([z.string(), z.number()]);
/** A value that a call found. Null means that there was none. */
const stored = scalar.nullable();
const count = z.int().min(0);
const none = z.tuple([]);

interface Signature {
  /** The values that follow the key in the `invoke` line. */
  readonly takes: z.ZodType;
  /** The values that follow the key in the `ok` line. */
  readonly gives: z.ZodType;
  readonly isRead?: true;
}

/** Each call gives the value from before the call. A map's `write` also gives the new version. */
const register = {
  read: { takes: none, gives: z.tuple([stored]), isRead: true },
  write: { takes: z.tuple([scalar]), gives: z.tuple([stored, count.optional()]) },
  delete: { takes: none, gives: z.tuple([stored]) },
} as const;

/** `acquire` and `read` give the token or term, or null if there is none. An election adds the leader's name. */
const lockOrElection = {
  acquire: { takes: none, gives: z.tuple([count.nullable(), z.string().optional()]) },
  release: { takes: none, gives: none },
  read: { takes: none, gives: z.tuple([count.nullable(), z.string().optional()]), isRead: true },
} as const;

const signatures = {
  AtomicMap: { ...register, increment: { takes: z.tuple([z.int()]), gives: z.tuple([z.int()]) } },
  AtomicValue: register,
  AtomicCounter: {
    read: { takes: none, gives: z.tuple([z.int()]), isRead: true },
    add: { takes: z.tuple([z.int()]), gives: z.tuple([z.int()]) },
  },
  DistributedSet: {
    contains: { takes: none, gives: z.tuple([z.boolean()]), isRead: true },
    add: { takes: none, gives: z.tuple([z.boolean()]) },
    remove: { takes: none, gives: z.tuple([z.boolean()]) },
  },
  Multiset: {
    count: { takes: none, gives: z.tuple([count]), isRead: true },
    add: { takes: z.tuple([count]), gives: z.tuple([count]) },
    remove: { takes: z.tuple([count]), gives: z.tuple([count]) },
  },
  Multimap: {
    get: { takes: none, gives: z.tuple([z.array(scalar)]), isRead: true },
    put: { takes: z.tuple([scalar]), gives: z.tuple([z.boolean()]) },
    remove: { takes: z.tuple([scalar]), gives: z.tuple([z.boolean()]) },
  },
  WorkQueue: {
    add: { takes: none, gives: none },
    // Gives nothing if no task was taken, and otherwise the payload and the task's id.
    take: { takes: none, gives: z.union([none, z.tuple([z.string(), z.string()])]) },
    complete: { takes: none, gives: none },
    release: { takes: none, gives: none },
    // Gives the numbers of pending, held and completed tasks.
    stats: { takes: none, gives: z.tuple([count, count, count]), isRead: true },
  },
  LeaderElector: lockOrElection,
  AtomicLock: lockOrElection,
  FlowTable: {
    read: register.read,
    add: { takes: z.tuple([scalar]), gives: none },
    update: { takes: z.tuple([scalar]), gives: z.tuple([stored]) },
    delete: register.delete,
  },
} as const satisfies Record<string, Record<string, Signature>>;

export type WorkloadKind = keyof typeof signatures;

export function signatureOf(kind: WorkloadKind, name: string): Signature | undefined {
  const functions: Record<string, Signature> = signatures[kind];
  return Object.hasOwn(functions, name) ? functions[name] : undefined;
}

/** The values that follow the key in each kind of note: an `info` line, in which a process records what it saw. */
export const noteValues = {
  // The process has held the lock, leadership or task without a break, from its grant up to this line.
  held: none,
  // The process's `complete` certainly took effect, because its session had lasted since the take.
  completed: none,
  // The last time at which the device was seen not to have been rebuilt.
  rebuilt: z.tuple([z.number()]),
  subscribed: none,
  // The key's versions after and before the change. Null means that the key is absent.
  event: z.tuple([count.nullable(), count.nullable()]),
};

const timeMs = z.number().min(0);
const byProcess = {
  timeMs,
  /** A process in Jepsen's sense: a logical thread that makes one call at a time. */
  process: z.int(),
  primitive: z.string(),
  // The key, which is empty for a call that has none, and then the values that are listed above.
  value: z.tuple([z.string()], z.unknown()),
};

export const entrySchema = z.discriminatedUnion('type', [
  z.object({
    type: z.literal('run'),
    format: z.int(),
    name: z.string(),
    seed: z.int(),
    startedAt: z.string(),
    recoveryWithinMs: timeMs,
    partitions: z.int().min(1).max(1_024),
    primitives: z.record(z.string(), z.enum(Object.keys(signatures) as WorkloadKind[])),
  }),
  z.object({
    type: z.enum(['invoke', 'ok', 'fail', 'unknown']),
    ...byProcess,
    function: z.string(),
    error: z.string().optional(),
  }),
  z.object({
    type: z.literal('info'),
    ...byProcess,
    function: z.enum(['held', 'completed', 'rebuilt', 'subscribed', 'event']),
  }),
  // The start (`enter`) or end (`exit`) of a fault, whose description is the value. Jepsen's nemesis is `controller`.
  z.object({
    type: z.literal('function'),
    timeMs,
    process: z.literal('controller'),
    function: z.enum(['enter', 'exit']),
    value: z.tuple([z.string()]),
    fault: z.string(),
    mild: z.boolean().optional(),
  }),
  // A write that shows that a partition works. It was sent at `startMs`, and acknowledged at `timeMs`.
  z.object({ type: z.literal('probe'), timeMs, startMs: timeMs, partition: count }),
  z.object({ type: z.literal('leader'), timeMs, partition: count, term: count, node: z.string() }),
  z.object({
    type: z.literal('end'),
    timeMs,
    /** Reasons why the run must not pass, such as a fault that never took effect. */
    doubts: z.array(z.string()),
    /** Absent if the run did not compare the replicas. */
    replicas: z.object({ outcome: z.enum(['agree', 'differ', 'unknown']), message: z.string() }).optional(),
  }),
]);

export type Entry = z.infer<typeof entrySchema>;
export type EntryOf<Type> = Extract<Entry, { type: Type }>;
export type CallEntry = Extract<Entry, { type: 'invoke' | 'ok' | 'fail' | 'unknown' }>;
