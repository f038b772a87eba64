// Keeps data that the node no longer trusts in the `set-aside` folder, for an administrator to inspect. The node never
// reads these copies again, and deletes them if the disk fills up.
import { posix } from 'node:path';
import { messageOf } from '../../base/errors.js';
import type { Disk } from './disk.js';
import { filesOf, type Manifest, writeManifest } from './manifest.js';

const setAsideFolder = 'set-aside';

/** Hard-links a partition's current files into the set-aside folder, replacing any earlier copy of that partition. */
export async function setPartitionAside(disk: Disk, folder: string, manifest: Manifest): Promise<void> {
  const target = await prepareSetAsidePath(disk, folder);
  await disk.makeFolder(target);
  const present = await disk.list(folder);
  for (const name of filesOf(manifest).filter((file) => present.includes(file)))
    await disk.link(`${folder}/${name}`, `${target}/${name}`);
  await writeManifest(disk, target, manifest);
  await disk.syncFolder(setAsideFolder);
}

/** Moves a whole folder into the set-aside folder, replacing any earlier copy with the same name. */
export async function setFolderAside(disk: Disk, folder: string): Promise<void> {
  await disk.rename(folder, await prepareSetAsidePath(disk, folder));
  await disk.syncFolder(setAsideFolder);
}

/** Call this after a failed write. If the disk is full, the set-aside copies are deleted to make room for live data. */
export async function makeRoomIfFull(disk: Disk, failure: unknown): Promise<void> {
  if (!/ENOSPC|EDQUOT/.test(messageOf(failure))) return;
  // An error can be ignored here. The failed write is retried, and calls this function again if it fails again.
  await disk.remove(setAsideFolder).catch(() => undefined);
}

async function prepareSetAsidePath(disk: Disk, folder: string): Promise<string> {
  const target = `${setAsideFolder}/${posix.basename(folder)}`;
  await disk.makeFolder(setAsideFolder);
  // Syncing the data folder makes the new set-aside folder survive a crash.
  await disk.syncFolder('.');
  await disk.remove(target);
  return target;
}
