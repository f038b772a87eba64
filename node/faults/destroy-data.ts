// Implements the lostVolume and damagedTail faults. The node's process must be dead while they change its files.
import { messageOf } from '../../base/errors.js';
import { AtomixError } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { Fault } from '../../protocol/messages.js';
import { discardMember, partitionFolder } from '../storage/data-folder.js';
import type { Disk } from '../storage/disk.js';
import { DamageError } from '../storage/format.js';
import { readManifest } from '../storage/manifest.js';
import { parseSegment } from '../storage/segment.js';

/** What a node keeps in its data folder beside its member folder. docs/storage.md has the layout. */
const otherNodeFiles = ['discarded', 'set-aside', 'damage'];

export async function destroyData(disk: Disk, { effect }: Fault): Promise<void> {
  try {
    if (effect?.$case === 'lostVolume') await loseVolume(disk);
    if (effect?.$case === 'damagedTail') await damageTails(disk);
  } catch (cause) {
    // Throw an AtomixError, so that the caller does not retry. Data is destroyed only the first time that a fault's id
    // is seen, so a retry would seem to succeed and destroy nothing.
    throw new AtomixError('Conflict', `cannot destroy the data: ${messageOf(cause)}`, { cause });
  }
}

/** Deletes the node's data and identity. Keeps the stored faults, and any file that the node did not write. */
async function loseVolume(disk: Disk): Promise<void> {
  // discardMember removes the member folder with one rename, so an interruption cannot leave half of the folder.
  await discardMember(disk);
  for (const name of otherNodeFiles) await disk.remove(name);
  await disk.syncFolder('.');
}

async function damageTails(disk: Disk): Promise<void> {
  let damagedCount = 0;
  for (let partition = 0; partition < limits.partitions; partition++) {
    try {
      if (await damageTail(disk, partitionFolder(partition))) damagedCount++;
    } catch (error) {
      // The node has no such partition, or the partition's files are damaged already.
      if (!(error instanceof DamageError)) throw error;
    }
  }
  if (damagedCount === 0) {
    throw new Error(
      'this node has no log record to damage. Choose a node that holds a partition, and write to it.',
    );
  }
}

/** Flips a bit in the log's last record, and cuts off what follows. Returns false if the last segment has no record. */
async function damageTail(disk: Disk, folder: string): Promise<boolean> {
  const segment = (await readManifest(disk, folder)).segments.at(-1);
  if (segment === undefined) return false;
  const path = `${folder}/${segment.name}`;
  const bytes = await disk.readFile(path);
  if (bytes === null) return false;
  const record = parseSegment(path, segment, bytes).entries.at(-1)?.record;
  if (record === undefined) return false;

  const recordEnd = bytes.lastIndexOf(record) + record.length;
  const flippedByte = Buffer.of(bytes.readUInt8(recordEnd - 1) ^ 1);
  const file = await disk.open(path);
  if (file === null) return false;
  try {
    await file.truncate(recordEnd);
    await file.write(recordEnd - 1, [flippedByte]);
    await file.sync();
  } finally {
    await file.close();
  }
  return true;
}
