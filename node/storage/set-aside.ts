// Copies of data that the node no longer trusts. They are kept for a person to look at, for as long as there is room.
import { posix } from 'node:path';
import { messageOf } from '../../base/errors.js';
import type { Disk } from './disk.js';
import { filesOf, type Manifest, writeManifest } from './manifest.js';

const setAsideFolder = 'set-aside';

/** Keeps a partition's present files under second names, in place of any copy of it that was set aside before. */
export async function setPartitionAside(disk: Disk, folder: string, manifest: Manifest): Promise<void> {
  const target = await emptyPlaceFor(disk, folder);
  await disk.makeFolder(target);
  for (const name of filesOf(manifest)) await disk.link(`${folder}/${name}`, `${target}/${name}`);
  await writeManifest(disk, target, manifest);
  await disk.syncFolder(setAsideFolder);
}

/** Moves a whole folder, in place of any of that name that was set aside before. */
export async function setFolderAside(disk: Disk, folder: string): Promise<void> {
  await disk.rename(folder, await emptyPlaceFor(disk, folder));
  await disk.syncFolder(setAsideFolder);
}

/** For after a failed write. The data in use matters more than the copies, so they go if the disk is full. */
export async function makeRoomIfFull(disk: Disk, failure: unknown): Promise<void> {
  if (!/ENOSPC|EDQUOT/.test(messageOf(failure))) return;
  // The write that failed is repeated, and its next failure comes here again.
  await disk.remove(setAsideFolder).catch(() => undefined);
}

async function emptyPlaceFor(disk: Disk, folder: string): Promise<string> {
  const target = `${setAsideFolder}/${posix.basename(folder)}`;
  await disk.makeFolder(setAsideFolder);
  await disk.syncFolder('.');
  await disk.remove(target);
  return target;
}
