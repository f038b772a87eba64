import type { EntryId, Rebuild, StateDigest } from '../../protocol/messages.js';
import { type HardState, initialHardState } from '../raft/hard-state.js';
import type { Disk } from './disk.js';
import { DamageError } from './format.js';
import { readRecordFile, writeRecordFile } from './record-file.js';
import type { SegmentInfo } from './segment.js';
import type { SnapshotInfo } from './snapshot-file.js';

export const manifestName = 'manifest';

/**
 * Facts are what a replica remembers besides Raft's hard state and log. No reply waits for them to be saved. Version
 * 0.1.0 saved none.
 */
export interface ReplicaFacts {
  /** The last entry that the replica knew to be committed. */
  readonly committed?: EntryId;
  /** The replica's state digest, kept while the replicas differ and no digest has a majority. */
  readonly disputed?: StateDigest;
  readonly lastRebuild?: Rebuild;
}

/**
 * Names the files that make up one partition. Every change writes its new files, then replaces the manifest, and only
 * then removes the files that are no longer named. So the partition can start after a crash at any step.
 */
export interface Manifest {
  readonly hardState: HardState;
  readonly snapshot: SnapshotInfo | null;
  readonly segments: readonly SegmentInfo[];
  readonly facts?: ReplicaFacts;
}

export function writeManifest(disk: Disk, folder: string, manifest: Manifest): Promise<void> {
  return writeRecordFile(disk, `${folder}/${manifestName}`, manifest);
}

export async function readManifest(disk: Disk, folder: string): Promise<Manifest> {
  const path = `${folder}/${manifestName}`;
  const manifest = await readRecordFile(disk, path);
  if (manifest === null) throw new DamageError(path, 'it is missing');
  return manifest as Manifest;
}

export async function createPartitionFolder(disk: Disk, folder: string): Promise<void> {
  await disk.makeFolder(folder);
  await writeManifest(disk, folder, { hardState: initialHardState, snapshot: null, segments: [] });
}

export function filesOf(manifest: Manifest): string[] {
  const segments = manifest.segments.map((segment) => segment.name);
  return manifest.snapshot ? [manifest.snapshot.name, ...segments] : segments;
}
