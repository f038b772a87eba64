import type { RaftTuning } from '../raft/options.js';

const KiB = 1024;
const MiB = 1024 * KiB;

/** Internal sizes and intervals that users cannot set. The simulator shrinks them so short runs reach every path. */
export interface Tuning extends RaftTuning {
  readonly segmentBytes: number;
  /** A snapshot is due once the log has grown by this much, and also by half the size of the last snapshot. */
  readonly snapshotAfterBytes: number;
  /**
   * Growth by this many entries can stand in for `snapshotAfterBytes`. Replay time depends on the number of entries,
   * and delays the first write after a restart.
   */
  readonly snapshotAfterEntries: number;
  readonly snapshotChunkBytes: number;
  /** How many bytes of applied entries stay in memory, so that a follower that lags a little needs no snapshot. */
  readonly retainedBytes: number;
  /** How many bytes of entries are applied in one turn of the event loop. */
  readonly applyBytes: number;
  /** How often the replicas compare their states. */
  readonly digestEveryMs: number;
}

export const defaultTuning: Tuning = {
  tickMs: 50,
  heartbeatTicks: 2,
  electionTicks: 10,
  appendBytes: 512 * KiB,
  windowBytes: 4 * MiB,
  segmentBytes: 8 * MiB,
  snapshotAfterBytes: 16 * MiB,
  snapshotAfterEntries: 5_000,
  snapshotChunkBytes: 256 * KiB,
  retainedBytes: 4 * MiB,
  applyBytes: 128 * KiB,
  digestEveryMs: 300_000,
};
