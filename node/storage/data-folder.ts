// The layout of a node's data folder, and the node identity that is stored in it.
import { BootstrapRecord } from '../../protocol/messages.js';
import type { Disk } from './disk.js';
import { DamageError } from './format.js';
import { createPartitionFolder } from './manifest.js';
import { readRecordFile, writeRecordFile } from './record-file.js';
import { setFolderAside } from './set-aside.js';

const memberFolder = 'member';
const discardedFolder = 'discarded';
const identityPath = `${memberFolder}/identity`;
const damagePath = 'damage';
export const accessListPath = `${memberFolder}/access`;
export const flowsFolder = `${memberFolder}/flows`;

export interface Identity {
  readonly nodeId: string;
  /** What was fixed when the cluster was founded. Null until the node is in a cluster. */
  readonly bootstrap: BootstrapRecord | null;
  /** The generation of the node list that added this node to the cluster, or 0 until the node is in a cluster. */
  readonly joinedAtGeneration: number;
}

interface StoredIdentity extends Omit<Identity, 'bootstrap'> {
  /** The encoded bootstrap record, in base64. The key's name is part of the stored format. */
  readonly charter: string | null;
}

export function partitionFolder(partition: number): string {
  return `${memberFolder}/partition-${partition}`;
}

/** Reads the node's identity. An unused folder is given a new identity with the id `newId`. */
export async function openIdentity(disk: Disk, newId: string): Promise<Identity> {
  // The rename in `discardMember` must be on disk before the files are deleted. Otherwise a power cut could bring the
  // old member back with some of its files missing.
  await disk.syncFolder('.');
  await disk.remove(discardedFolder);
  const stored = (await readRecordFile(disk, identityPath)) as StoredIdentity | null;
  if (stored) {
    const { charter, ...rest } = stored;
    return {
      ...rest,
      bootstrap: charter === null ? null : BootstrapRecord.decode(Buffer.from(charter, 'base64')),
    };
  }
  if (await hasPartitions(disk)) throw new DamageError(identityPath, 'it is missing');
  await disk.makeFolder(memberFolder);
  await disk.syncFolder('.');
  const blank = { nodeId: newId, joinedAtGeneration: 0 };
  await writeRecordFile(disk, identityPath, { ...blank, charter: null } satisfies StoredIdentity);
  return { ...blank, bootstrap: null };
}

/**
 * Creates the partition folders, and writes the bootstrap record last. Once the record exists, a partition without
 * files must therefore have lost them.
 */
export async function joinCluster(
  disk: Disk,
  identity: Identity & { bootstrap: BootstrapRecord },
): Promise<void> {
  const { bootstrap, ...rest } = identity;
  for (const partition of bootstrap.memberships.keys()) {
    await createPartitionFolder(disk, partitionFolder(partition));
  }
  await disk.syncFolder(memberFolder);
  const encoded = Buffer.from(BootstrapRecord.encode(bootstrap).finish()).toString('base64');
  await writeRecordFile(disk, identityPath, { ...rest, charter: encoded } satisfies StoredIdentity);
}

/** Discards the identity and the data atomically, with one rename. The next `openIdentity` deletes the files. */
export async function discardMember(disk: Disk): Promise<void> {
  if ((await disk.list('.')).includes(memberFolder)) await disk.rename(memberFolder, discardedFolder);
}

/** Like `discardMember`, but keeps the files for an administrator to inspect, if possible (see set-aside.ts). */
export async function setMemberAside(disk: Disk): Promise<void> {
  // Failure is ignored: a full disk has no room for the set-aside folder, and the node must still be able to rejoin.
  if (await hasPartitions(disk)) await setFolderAside(disk, memberFolder).catch(() => undefined);
  await discardMember(disk);
}

/**
 * Returns an id for this occurrence of damage to the folder's files. A request to salvage the node (to keep its intact
 * partitions) and an administrator's approval of a recovery are each valid only for this id, so an old one cannot apply
 * to later damage. `newId` is saved the first time, so the id is the same after a restart.
 */
export async function recordDamage(disk: Disk, newId: string): Promise<string> {
  const stored = (await readRecordFile(disk, damagePath).catch(() => null)) as { id: string } | null;
  if (stored) return stored.id;
  // If the write fails, each start gets a new id. At worst, an administrator then has to approve a recovery again.
  await writeRecordFile(disk, damagePath, { id: newId }).catch(() => undefined);
  return newId;
}

/** Call this once the files have proved intact, so that any later damage gets a new id. */
export async function clearDamageRecord(disk: Disk): Promise<void> {
  if (!(await disk.list('.')).includes(damagePath)) return;
  await disk.remove(damagePath);
  await disk.syncFolder('.');
}

async function hasPartitions(disk: Disk): Promise<boolean> {
  return (await disk.list(memberFolder)).some((name) => name.startsWith('partition-'));
}
