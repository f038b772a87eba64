import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { systemCodeOf } from '../../base/errors.js';
import { invalid } from '../../protocol/checks.js';
import { type DriverName, driverNames } from './driver.js';

/**
 * This file marks a folder as a test cluster's, and contains the driver's name. A folder without the marker is never
 * written to or deleted, so that a wrong name cannot destroy a user's files.
 */
const markerFileName = '.atomix-test';

export const clusterNamePattern: RegExp = /^[a-z0-9]([-_a-z0-9]{0,54}[a-z0-9])?$/i;

/** Returns the driver that the folder's marker names, or null if the folder is not a test cluster's. */
export function driverOfFolder(folder: string): DriverName | null {
  const name = readTextOrEmpty(join(folder, markerFileName)).trim();
  return driverNames.find((known) => known === name) ?? null;
}

export function clusterFolders(dataDir: string): string[] {
  return listFolder(dataDir)
    .filter((name) => clusterNamePattern.test(name) && driverOfFolder(join(dataDir, name)))
    .sort();
}

/** Creates and marks a cluster's folder. Returns false if a folder of that name exists already. */
export function tryCreateFolder(dataDir: string, name: string, driver: DriverName): boolean {
  mkdirSync(dataDir, { recursive: true });
  try {
    mkdirSync(join(dataDir, name));
  } catch (error) {
    if (systemCodeOf(error) === 'EEXIST') return false;
    throw error;
  }
  markFolder(join(dataDir, name), driver);
  return true;
}

/**
 * Marks the folder as belonging to the driver, and creates the folder if needed. Returns false if the folder still has
 * the files of an earlier cluster.
 */
export function markFolder(folder: string, driver: DriverName): boolean {
  mkdirSync(folder, { recursive: true });
  const owner = driverOfFolder(folder);
  if (owner === driver) return readdirSync(folder).length === 1;
  if (owner)
    throw invalid(
      `${folder} belongs to a cluster of the ${owner} driver. Tear that down, or choose another name.`,
    );
  if (readdirSync(folder).length > 0)
    throw invalid(`${folder} has files that are not a test cluster's. Choose another name.`);
  writeFileSync(join(folder, markerFileName), `${driver}\n`);
  return true;
}

export async function deleteFolder(folder: string, driver: DriverName): Promise<void> {
  if (driverOfFolder(folder) !== driver) return;
  // The marker is deleted last, so that a deletion that fails can be tried again.
  const others = readdirSync(folder).filter((name) => name !== markerFileName);
  for (const name of others) await rm(join(folder, name), { recursive: true, force: true });
  await rm(folder, { recursive: true });
}

/** Lists a folder. Returns nothing if the folder is gone, as another test may tear its cluster down at any moment. */
export function listFolder(folder: string): string[] {
  return readOrDefault(() => readdirSync(folder), []);
}

/** Reads a file. Returns an empty string if the file is gone. */
export function readTextOrEmpty(path: string): string {
  return readOrDefault(() => readFileSync(path, 'utf8'), '');
}

function readOrDefault<Value>(read: () => Value, fallback: Value): Value {
  try {
    return read();
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes(String(systemCodeOf(error)))) return fallback;
    throw error;
  }
}
