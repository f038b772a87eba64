const KiB = 1024;
const MiB = 1024 * KiB;

/** Every limit that a user can meet. docs/limits.md says what happens past each. */
export const limits = {
  nameBytes: 253,
  keyBytes: 4 * KiB,
  valueBytes: 1 * MiB,
  durationMs: 10 * 365 * 24 * 3_600_000,
  transactionWrites: 1_000,
  /** Of the keys and values sent, and also of the previous values returned. */
  transactionBytes: 2 * MiB,

  clientCallsInFlight: 16_384,
  clientBytesInFlight: 64 * MiB,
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
  partitionSessions: 50_000,
  partitionRequestsInFlight: 16_384,
  partitionBytesUncommitted: 32 * MiB,
  sessionResultBytes: 64 * MiB,
  eventHistoryCount: 65_536,
  eventHistoryBytes: 16 * MiB,

  peerBytesQueued: 16 * MiB,
  forwardedBytesInFlight: 64 * MiB,
  /** Of a partition's log that a leader holds in memory for a follower that is catching up. */
  catchUpBytes: 128 * MiB,
} as const;
