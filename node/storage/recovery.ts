import { withLostTail } from '../raft/hard-state.js';
import type { Disk, DiskFile } from './disk.js';
import { DamageError } from './format.js';
import { filesOf, type Manifest, manifestName, readManifest } from './manifest.js';
import type { SegmentContents, SegmentInfo } from './segment.js';
import { readSnapshot } from './snapshot-file.js';
import { StoredLog } from './stored-log.js';

export interface Segment extends SegmentInfo {
  /** The highest entry index in the segment. */
  readonly lastIndex: number;
}

export interface RecoveredPartition {
  readonly manifest: Manifest;
  readonly segments: Segment[];
  /** The last segment, open for appending. Null if there is no segment, or if the segment's end could not be read. */
  readonly activeFile: DiskFile | null;
  readonly log: StoredLog;
  readonly unreadableBytes: number;
}

/** Reads and verifies a partition's folder at startup. No file is changed until every file has passed its checks. */
export async function recoverPartition(
  disk: Disk,
  folder: string,
  onSnapshotChunk: (chunk: Buffer) => void,
): Promise<RecoveredPartition> {
  const manifest = await readManifest(disk, folder);
  const { snapshot } = manifest;
  if (snapshot) await readSnapshot(disk, `${folder}/${snapshot.name}`, snapshot, onSnapshotChunk);

  const log = new StoredLog(disk, snapshot?.index ?? 0);
  const segments: Segment[] = [];
  let active: { path: string; bytes: Buffer; contents: SegmentContents } | null = null;
  for (const info of manifest.segments) {
    const path = `${folder}/${info.name}`;
    const { bytes, contents } = await log.scan(path, info);
    const lastIndex = contents.entries.reduce((highest, entry) => Math.max(highest, entry.index), 0);
    segments.push({ ...info, syncedBytes: contents.lastFrame.end, lastIndex });
    active = { path, bytes, contents };
  }

  // A file that the manifest does not name is a leftover, such as a half-written snapshot or a replaced segment.
  const named = [manifestName, ...filesOf(manifest)];
  for (const name of await disk.list(folder)) {
    if (!named.includes(name)) await disk.remove(`${folder}/${name}`);
  }
  const activeFile = active && (await reopen(disk, active.path, active.bytes, active.contents));
  const unreadableBytes = active?.contents.unreadableBytes ?? 0;
  if (unreadableBytes === 0) return { manifest, segments, activeFile, log, unreadableBytes };

  // The end of the log is unreadable. Those bytes stay in the file, and the loss is noted only in memory, so that a full
  // disk cannot keep the node from starting. The next append creates a new segment, and saves a manifest that records
  // the loss. If the node restarts before that, it finds the same unreadable bytes and notes the loss again.
  await activeFile?.close();
  const hardState = withLostTail(manifest.hardState);
  return { manifest: { ...manifest, hardState }, segments, activeFile: null, log, unreadableBytes };
}

async function reopen(disk: Disk, path: string, bytes: Buffer, contents: SegmentContents): Promise<DiskFile> {
  const file = await disk.open(path);
  if (file === null) throw new DamageError(path, 'it is missing');
  const { start, end } = contents.lastFrame;
  // Write the last frame (the entries of one write) again and sync it. The frame may exist only in the page cache,
  // either because it was never synced or because a failed sync marked its pages as clean.
  try {
    await file.write(start, [bytes.subarray(start, end)]);
    await file.sync();
  } catch (error) {
    await file.close();
    throw error;
  }
  return file;
}
