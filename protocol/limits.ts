const KiB = 1024;
const MiB = 1024 * KiB;

/** The limits on sizes and counts. docs/limits.md says what happens past each. */
export const limits = {
  nameBytes: 253,
  keyBytes: 4 * KiB,
  valueBytes: 1 * MiB,
  /** The longest time to live, and the longest delay or timeout of a queue's task: ten years. */
  durationMs: 10 * 365 * 24 * 3_600_000,
  transactionWrites: 10_000,
  /** Applies to the keys and values sent, and separately to the previous values returned. */
  transactionBytes: 2 * MiB,
  /** The total size of the list in one call. Each item counts as its own size plus `listItemBytes`. */
  listBytes: 2 * MiB,
  listItemBytes: 32,
  /** How many times one element may occur in a multiset. */
  elementCount: 2 ** 31 - 1,
  topicCandidates: 1_000,
  /** The requests that wait for one lock or hold it, over all its keys. */
  lockWaiters: 100_000,
  lockKeyBytes: 512,
  /** The ephemeral keys that one handle owns. */
  handleEphemeralKeys: 10_000,
  /** A clear of a range of keys removes this many in each atomic step. */
  clearStepKeys: 5_000,
  /** How long a map remembers the highest fencing token of an absent key, from the last write that carried a token. */
  fenceMs: 3_600_000,
  taskPriority: 2 ** 31 - 1,
  deduplicationIdBytes: 512,
  taskErrorLength: 500,
  /** While the cluster is at its quota, a queue refuses to hand out tasks if its held tasks exceed this size. */
  queueBytesHeldAtQuota: 32 * MiB,
  flowBytes: 8 * KiB,
  flowBucketBytes: 2 * MiB,
  flowDevices: 10_000,
  /** The calls waiting at one device's master. */
  flowDeviceCalls: 16_384,
  /** The clients that have written to one device in the last five minutes. */
  flowDeviceClients: 10_000,
  /** The flow tables in one partition. */
  partitionHostedPrimitives: 32,

  clientCallsInFlight: 16_384,
  clientBytesInFlight: 64 * MiB,
  /** The primitives that one client listens to, waits on or holds, plus the client's event streams. */
  clientWatches: 2_048,
  /** The copies of entries that one client's map watches keep. */
  clientWatchedBytes: 512 * MiB,
  processorParallelism: 10_000,
  sessionTimeoutMsMin: 250,
  sessionTimeoutMsMax: 3_600_000,

  batchCalls: 1_024,
  /** A batch, a page or a reply takes no further item once it is this large. */
  batchBytes: 512 * KiB,
  /** Fits a batch that ends with the largest possible call, and stays under gRPC's message limit of 4 MiB. */
  requestBytes: 3 * MiB,
  /** The unanswered requests on one client's gRPC stream. `streamBytesQueued` limits that stream's unread replies. */
  streamRequestsInFlight: 4_096,
  streamBytesQueued: 32 * MiB,

  nodes: 31,
  partitions: 64,
  /** The AtomixClient resources of one cluster. */
  clusterClients: 256,
  /** The entries in each of an AtomixClient's two lists of primitives. */
  clientRules: 64,
  /** The names and prefixes of all of a cluster's AtomixClients together. */
  accessListBytes: 1 * MiB,
  partitionPrimitives: 100_000,
  /** The runs of `atomix backup` that may read one partition at once. Unrelated to a flow table's backups. */
  partitionBackups: 4,
  /** The objects in one folder of a store of backups. A verified backup is two objects. */
  backupStoreObjects: 20_000,
  /** S3 takes at most 10,000 parts, and each of ours has 8 MiB. */
  backupUploadParts: 10_000,
  scheduleBackups: 1_000,
  partitionSessions: 50_000,
  partitionRequestsInFlight: 16_384,
  partitionBytesUncommitted: 32 * MiB,
  /** The open handles of one session that have taken a lock, a candidacy or a task. */
  sessionHolders: 100_000,
  /** The write results that one session has not yet confirmed. */
  sessionResultBytes: 16 * MiB,
  /** The unconfirmed results of all sessions on one node. Above this limit, the node's leaders hold back calls. */
  nodeResultBytes: 40 * MiB,
  /** Above this limit, the node drops unconfirmed results. */
  nodeResultBytesMax: 96 * MiB,
  /** The frozen copies of large multimap keys that a node keeps while clients read them in pages. */
  nodeCursorBytes: 32 * MiB,
  /** The unread replies on one node, across all gRPC streams and REST requests. */
  nodeReplyBytesQueued: 64 * MiB,
  /** The latest events that a partition keeps for its listeners. A listener that falls further behind has a gap. */
  eventHistoryCount: 65_536,
  eventHistoryBytes: 16 * MiB,

  restRequestsInFlight: 1_024,
  restBodyBytes: 2 * MiB,
  restTakeTasks: 1_000,
  restWatches: 256,
  /** The copies of entries that all the REST watches of one node keep. */
  restWatchedBytes: 32 * MiB,
  /** Fits a URL with a key and an element of `keyBytes` each, even if every byte is percent-escaped. */
  restHeaderBytes: 64 * KiB,
  restClusterListeners: 100,
  restClusterEvents: 1_000,
  /** The primitives in one partition that get gauges of their own. */
  primitivesWithMetrics: 200,

  gatewayConnections: 1_024,
  /** The calls and streams that one connection to a gateway has open. */
  gatewayConnectionCalls: 4_096,
  /** The primitives that one connection to a gateway has used and has not closed. */
  gatewayConnectionPrimitives: 10_000,
  /** The copies of multimaps that all the watches of one gateway keep. */
  gatewayWatchedBytes: 64 * MiB,

  peerBytesQueued: 16 * MiB,
  /** The unanswered requests that a node has forwarded to leaders on other nodes. */
  forwardedBytesInFlight: 64 * MiB,
  /** The log entries that a partition's leader keeps in memory for a follower that is catching up. */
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
