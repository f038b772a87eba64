const KiB = 1024;
const MiB = 1024 * KiB;

/** The limits on sizes and counts. docs/limits.md says what happens past each. */
export const limits = {
  nameBytes: 253,
  keyBytes: 4 * KiB,
  valueBytes: 1 * MiB,
  durationMs: 10 * 365 * 24 * 3_600_000,
  transactionWrites: 1_000,
  /** Of the keys and values sent, and also of the previous values returned. */
  transactionBytes: 2 * MiB,
  /** Of the items of one call that takes a list, each counted as `listItemBytes` more than its size. */
  listBytes: 2 * MiB,
  listItemBytes: 32,
  elementCount: 2 ** 31 - 1,
  topicCandidates: 1_000,
  lockWaiters: 100_000,
  taskErrorLength: 500,
  flowBytes: 8 * KiB,
  flowBucketBytes: 2 * MiB,
  flowDevices: 10_000,
  /** That wait at one device's master. */
  flowDeviceCalls: 16_384,
  /** That have written to one device in the last five minutes. */
  flowDeviceClients: 10_000,
  partitionHostedPrimitives: 32,

  clientCallsInFlight: 16_384,
  clientBytesInFlight: 64 * MiB,
  /** Primitives that one client listens to, waits on or holds, and its event streams. */
  clientWatches: 2_048,
  processorParallelism: 10_000,
  sessionTimeoutMsMin: 250,
  sessionTimeoutMsMax: 3_600_000,

  batchCalls: 1_024,
  /** A batch, a page or a reply takes no further item once it is this large. */
  batchBytes: 512 * KiB,
  /** Leaves room for a batch that ends in the largest call, inside gRPC's 4 MiB. */
  requestBytes: 3 * MiB,
  streamRequestsInFlight: 4_096,
  streamBytesQueued: 32 * MiB,

  nodes: 31,
  partitions: 64,
  partitionPrimitives: 100_000,
  partitionBackups: 4,
  partitionSessions: 50_000,
  partitionRequestsInFlight: 16_384,
  partitionBytesUncommitted: 32 * MiB,
  /** Handles of one session that are open and have taken a lock, a candidacy or a task. */
  sessionHolders: 100_000,
  /** Of the results that one session has not confirmed. */
  sessionResultBytes: 16 * MiB,
  /** Of those of all sessions on one node. Past it, the node's leaders hold back calls. */
  nodeResultBytes: 40 * MiB,
  /** Past this, the node drops results. */
  nodeResultBytesMax: 96 * MiB,
  /** Of the large keys that a node holds still while they are read in pages. */
  nodeCursorBytes: 32 * MiB,
  /** Of the replies that wait to be read, over all gRPC streams and REST requests. */
  nodeReplyBytesQueued: 64 * MiB,
  eventHistoryCount: 65_536,
  eventHistoryBytes: 16 * MiB,

  restRequestsInFlight: 1_024,
  restBodyBytes: 2 * MiB,
  restTakeTasks: 1_000,
  /** Room for a key and an element of the largest size that a key may have, with every byte escaped. */
  restHeaderBytes: 64 * KiB,
  restClusterListeners: 100,
  restClusterEvents: 1_000,
  /** Of one partition that have gauges of their own. */
  primitivesWithMetrics: 200,

  peerBytesQueued: 16 * MiB,
  forwardedBytesInFlight: 64 * MiB,
  /** Of a partition's log that a leader holds in memory for a follower that is catching up. */
  catchUpBytes: 128 * MiB,

  nodeFaults: 256,
  faultMs: 24 * 3_600_000,
  faultDelayMs: 60_000,
  faultBytesDelayed: 64 * MiB,
  stressWorkers: 32,
  stressMemoryBytes: 2_048 * MiB,
  experimentFaults: 32,
  experimentTimeline: 64,
  experimentCalls: 1_000_000,
  experimentWorkloadMs: 6 * 3_600_000,
  experimentCallsPerSecond: 5_000,
} as const;
