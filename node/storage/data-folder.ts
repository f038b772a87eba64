// The layout of a node's data folder, and the identity that belongs to it.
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
export const flowsFolder = `${memberFolder}/flows`;

export interface Identity {
  readonly nodeId: string;
  /** Null until the node is in a cluster. */
  readonly bootstrap: BootstrapRecord | null;
  /** Of the node list that took it in, or 0. */
  readonly joinedAtGeneration: number;
}

interface StoredIdentity extends Omit<Identity, 'bootstrap'> {
  /** The encoded bootstrap record, in base64. The key's name is part of the stored format. */
  readonly charter: string | null;
}

export function partitionFolder(partition: number): string {
  return `${memberFolder}/partition-${partition}`;
}

/** Reads the folder's identity, and gives it `newId` if it is unused. */
export async function openIdentity(disk: Disk, newId: string): Promise<Identity> {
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

/** The bootstrap is written last. From then on a partition without files has lost them. */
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

/** One rename takes identity and data away together. `openIdentity` then removes them. */
export async function discardMember(disk: Disk): Promise<void> {
  if ((await disk.list('.')).includes(memberFolder)) await disk.rename(memberFolder, discardedFolder);
}

/** As `discardMember`, but keeps the files if it can. */
export async function setMemberAside(disk: Disk): Promise<void> {
  // A full disk has no room for the new folder, and the node must still be able to join anew.
  if (await hasPartitions(disk)) await setFolderAside(disk, memberFolder).catch(() => undefined);
  await discardMember(disk);
}

/** The id of the present damage: `newId` when it is first found, and the same again after a restart. */
export async function recordDamage(disk: Disk, newId: string): Promise<string> {
  const stored = (await readRecordFile(disk, damagePath).catch(() => null)) as { id: string } | null;
  if (stored) return stored.id;
  // A disk that takes no write gives a new id at each start, which only makes a person approve a recovery again.
  await writeRecordFile(disk, damagePath, { id: newId }).catch(() => undefined);
  return newId;
}

/** For files that have proved whole, so that later damage gets another id. */
export async function forgetDamage(disk: Disk): Promise<void> {
  if (!(await disk.list('.')).includes(damagePath)) return;
  await disk.remove(damagePath);
  await disk.syncFolder('.');
}

async function hasPartitions(disk: Disk): Promise<boolean> {
  return (await disk.list(memberFolder)).some((name) => name.startsWith('partition-'));
}
