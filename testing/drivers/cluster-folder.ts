import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { systemCodeOf } from '../../base/errors.js';
import { invalid } from '../../protocol/checks.js';
import { type DriverName, driverNames } from './driver.js';

/** It has the driver's name. No folder without one is written to or deleted. */
const marker = '.atomix-test';

export const clusterNamePattern: RegExp = /^[a-z0-9]([-_a-z0-9]{0,54}[a-z0-9])?$/i;

/** Null unless the folder is a test cluster's. */
export function driverOfFolder(folder: string): DriverName | null {
  const name = textOf(join(folder, marker)).trim();
  return driverNames.find((known) => known === name) ?? null;
}

export function clusterFolders(dataDir: string): string[] {
  return namesIn(dataDir)
    .filter((name) => clusterNamePattern.test(name) && driverOfFolder(join(dataDir, name)))
    .sort();
}

/** False if there is a folder of that name already. */
export function takeNewFolder(dataDir: string, name: string, driver: DriverName): boolean {
  mkdirSync(dataDir, { recursive: true });
  try {
    mkdirSync(join(dataDir, name));
  } catch (error) {
    if (systemCodeOf(error) === 'EEXIST') return false;
    throw error;
  }
  claimFolder(join(dataDir, name), driver);
  return true;
}

/** False if it has the files of an earlier cluster. */
export function claimFolder(folder: string, driver: DriverName): boolean {
  mkdirSync(folder, { recursive: true });
  const owner = driverOfFolder(folder);
  if (owner === driver) return readdirSync(folder).length === 1;
  if (owner)
    throw invalid(
      `${folder} belongs to a cluster of the ${owner} driver. Tear that down, or choose another name.`,
    );
  if (readdirSync(folder).length > 0)
    throw invalid(`${folder} has files that are not a test cluster's. Choose another name.`);
  writeFileSync(join(folder, marker), `${driver}\n`);
  return true;
}

export async function deleteFolder(folder: string, driver: DriverName): Promise<void> {
  if (driverOfFolder(folder) !== driver) return;
  // The marker goes last, so that a deletion that fails can be tried again.
  const others = readdirSync(folder).filter((name) => name !== marker);
  for (const name of others) await rm(join(folder, name), { recursive: true, force: true });
  await rm(folder, { recursive: true });
}

/** This and the next give nothing for what is gone, as another test may tear its cluster down at any moment. */
export function namesIn(folder: string): string[] {
  return unlessGone(() => readdirSync(folder), []);
}

export function textOf(path: string): string {
  return unlessGone(() => readFileSync(path, 'utf8'), '');
}

function unlessGone<Value>(read: () => Value, otherwise: Value): Value {
  try {
    return read();
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes(String(systemCodeOf(error)))) return otherwise;
    throw error;
  }
}
