import type { EntryId } from '../../protocol/messages.js';
import type { LogEntry } from '../raft/log-entry.js';
import { Raft } from '../raft/raft.js';
import { areKnownToDiffer, type LogStart, RaftLog } from '../raft/raft-log.js';
import { partitionFolder } from '../storage/data-folder.js';
import { PartitionFiles } from '../storage/partition-files.js';
import { PartitionStore } from '../storage/partition-store.js';
import { type RecoveredPartition, recoverPartition } from '../storage/recovery.js';
import type { StoredLog } from '../storage/stored-log.js';
import { emptyState, Replica } from './replica.js';
import type { ReplicaOptions } from './replica-options.js';
import { type RestoredState, StateRestorer } from './snapshot-codec.js';
import type { Tuning } from './tuning.js';

/** Loads a replica from its folder. Throws a DamageError if its files cannot be trusted. */
export async function openReplica(options: ReplicaOptions): Promise<Replica> {
  const { id, partition, disk, clock, tuning, logger, observer } = options;
  const folder = partitionFolder(partition);
  const restorer = new StateRestorer();
  const recovered = await recoverPartition(disk, folder, (chunk) => restorer.add(chunk));
  // Recovery drops an unreadable end of the log. The replica may have acknowledged entries in it, which puts its votes
  // "in doubt" (see `Election`).
  if (recovered.unreadableBytes > 0) {
    logger.warn(
      { partition, bytes: recovered.unreadableBytes },
      "dropped the Raft log's unreadable end. Until this replica catches up, its vote may not count in elections",
    );
  }

  const restored = recovered.manifest.snapshot ? restorer.finish() : emptyState(options);
  const { raftLog, replayedBytes } = await loadLog(recovered, restored, tuning).catch(
    async (error: unknown) => {
      await recovered.activeFile?.close();
      throw error;
    },
  );
  const random = (): number => clock.random();
  const raftOptions = { id, tuning, random, nowMs: (): number => clock.nowMs() };
  const raft = new Raft(raftOptions, recovered.manifest.hardState, raftLog);
  const files = new PartitionFiles({ disk, folder, segmentBytes: tuning.segmentBytes, random }, recovered);
  const store = new PartitionStore(files, clock, {
    onSync: (durationMs: number): void => observer.onSync(durationMs),
    onSetAsideFailed: (problem: string): void =>
      logger.error({ partition, problem }, "cannot keep this replica's old files in the set-aside folder"),
    onProblem: (problem: string | null): void => {
      if (problem === null) logger.info({ partition }, 'the disk takes writes again');
      else
        logger.error(
          { partition, problem },
          'this replica acknowledges nothing until it can write to the disk',
        );
    },
  });
  return new Replica(options, { raft, state: restored.state, store, replayedBytes });
}

/**
 * Reads the stored entries into a Raft log. The early part of a long log is applied to `state` and dropped on the way,
 * because the state and the whole log together might not fit in memory.
 */
async function loadLog(
  { log: stored, manifest }: RecoveredPartition,
  { start, state }: RestoredState,
  { retainedBytes }: Tuning,
): Promise<{ raftLog: RaftLog; replayedBytes: number }> {
  const raftLog = new RaftLog(start);
  const commitIndex = knownCommitIndex(start, stored, manifest.facts?.committed);
  // A digest is disputed if the replicas' states differed at its entry and none had a majority. The replay stops before
  // that entry, so that the running replica applies it and takes the digest again, which may end the dispute.
  const replayedIndexMax = Math.min(commitIndex, (manifest.facts?.disputed?.entry?.index ?? Infinity) - 1);
  // The end of the log stays in memory, so that the replica can send it to followers and take the digests in it.
  const keptBytes = 4 * retainedBytes;
  let replayedBytes = 0;
  for await (const entries of stored.read()) {
    raftLog.appendSaved(entries);
    raftLog.commitTo(Math.min(commitIndex, raftLog.last.index));
    while (state.appliedIndex < replayedIndexMax && raftLog.bytesBetween(state.appliedIndex) > keptBytes) {
      const entry = raftLog.entryAt(state.appliedIndex + 1) as LogEntry;
      state.apply(entry);
      replayedBytes += entry.record.length;
    }
    raftLog.compactThrough(state.appliedIndex);
  }
  return { raftLog, replayedBytes };
}

/**
 * Returns the highest stored index that is certainly committed. `committed` is the last entry that the replica knew to
 * be committed. The log may lack it: the manifest can be saved before the entry, or the entry may have been dropped.
 */
function knownCommitIndex(start: LogStart, stored: StoredLog, committed: EntryId | undefined): number {
  if (committed === undefined) return start.index;
  const index = Math.min(committed.index, stored.lastIndex);
  const termStart = stored.termStarts.findLast((other) => other.index <= index && other.term !== start.term);
  const own = termStart ?? new RaftLog(start).committed;
  // One leader wrote all the entries of a term. So an earlier entry of the same term is committed too.
  const isSameTerm = own.term === committed.term && !areKnownToDiffer(own.termId, committed.termId);
  return isSameTerm ? index : start.index;
}
