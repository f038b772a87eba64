import { Raft } from '../raft/raft.js';
import { RaftLog } from '../raft/raft-log.js';
import { partitionFolder } from '../storage/data-folder.js';
import { PartitionFiles } from '../storage/partition-files.js';
import { PartitionStore } from '../storage/partition-store.js';
import { recoverPartition } from '../storage/recovery.js';
import { emptyState, Replica } from './replica.js';
import type { ReplicaOptions } from './replica-options.js';
import { StateRestorer } from './snapshot-codec.js';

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

  const { start, state } = recovered.manifest.snapshot ? restorer.finish() : emptyState(options);
  const random = (): number => clock.random();
  const raftOptions = { id, tuning, random, nowMs: (): number => clock.nowMs() };
  const raftLog = new RaftLog(start, recovered.entries);
  const committed = recovered.manifest.facts?.committed;
  // `committed` is the last entry that the replica knew to be committed. The Raft log may lack it: the manifest can be
  // saved before the entry, or the entry may have been dropped since.
  if (committed && !raftLog.lacks(committed)) raftLog.commitTo(committed.index);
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
  return new Replica(options, { raft, state, store });
}
