// A damaged node normally starts afresh under a new id. Salvage is for when the cluster cannot spare the node's other
// partitions, as when two nodes are each damaged in a different partition.
import { withLostLog } from '../raft/hard-state.js';
import { partitionFolder } from './data-folder.js';
import type { Disk } from './disk.js';
import { DamageError } from './format.js';
import { filesOf, readManifest, writeManifest } from './manifest.js';
import { recoverPartition } from './recovery.js';
import { setPartitionAside } from './set-aside.js';

/**
 * Lists the partitions whose files pass every check. Returns none if any manifest is damaged: a member that has
 * forgotten its term and its vote must not keep its id.
 */
export async function findIntactPartitions(disk: Disk, partitionCount: number): Promise<number[]> {
  const intact: number[] = [];
  for (let partition = 0; partition < partitionCount; partition++) {
    const folder = partitionFolder(partition);
    if (!(await readManifest(disk, folder).catch(nullIfDamaged))) return [];
    const recovered = await recoverPartition(disk, folder, () => undefined).catch(nullIfDamaged);
    await recovered?.activeFile?.close();
    if (recovered) intact.push(partition);
  }
  return intact;
}

/** Sets a damaged partition's files aside, and leaves it with an empty log for its leader to refill. */
export async function emptyDamagedPartition(disk: Disk, partition: number, damageId: string): Promise<void> {
  const folder = partitionFolder(partition);
  const manifest = await readManifest(disk, folder);
  await setPartitionAside(disk, folder, manifest).catch(async () => {
    // The disk may be full. Deleting the damaged files makes room, and a crash after that still looks like damage.
    for (const name of filesOf(manifest)) await disk.remove(`${folder}/${name}`);
  });
  await writeManifest(disk, folder, {
    hardState: withLostLog(manifest.hardState, damageId),
    snapshot: null,
    segments: [],
  });
}

function nullIfDamaged(error: unknown): null {
  if (error instanceof DamageError) return null;
  throw error;
}
