import { withLostTail } from '../raft/hard-state.js';
import type { LogEntry } from '../raft/log-entry.js';
import type { Disk, DiskFile } from './disk.js';
import { DamageError } from './format.js';
import { filesOf, type Manifest, manifestName, readManifest } from './manifest.js';
import { parseSegment, type SegmentContents, type SegmentInfo } from './segment.js';
import { readSnapshot } from './snapshot-file.js';

export interface Segment extends SegmentInfo {
  /** The highest index in it. */
  readonly lastIndex: number;
}

export interface Recovered {
  readonly manifest: Manifest;
  readonly segments: Segment[];
  /** The last segment, open for appending. Null if there is none, or if its end could not be read. */
  readonly activeFile: DiskFile | null;
  /** Those after the snapshot. */
  readonly entries: LogEntry[];
  readonly unreadableBytes: number;
}

/** Reads and checks a partition's folder. It changes nothing until all of it has passed. */
export async function recoverPartition(
  disk: Disk,
  folder: string,
  onSnapshotChunk: (chunk: Buffer) => void,
): Promise<Recovered> {
  const manifest = await readManifest(disk, folder);
  const { snapshot } = manifest;
  if (snapshot) await readSnapshot(disk, `${folder}/${snapshot.name}`, snapshot, onSnapshotChunk);

  const entries: LogEntry[] = [];
  const segments: Segment[] = [];
  let active: { path: string; bytes: Buffer; contents: SegmentContents } | null = null;
  for (const info of manifest.segments) {
    const path = `${folder}/${info.name}`;
    const bytes = await disk.readFile(path);
    if (bytes === null) throw new DamageError(path, 'it is missing');
    const contents = parseSegment(path, info, bytes);
    replay(path, contents.entries, { onto: entries, snapshotIndex: snapshot?.index ?? 0 });
    const lastIndex = contents.entries.reduce((highest, entry) => Math.max(highest, entry.index), 0);
    segments.push({ ...info, syncedBytes: contents.lastFrame.end, lastIndex });
    active = { path, bytes, contents };
  }

  const named = [manifestName, ...filesOf(manifest)];
  for (const name of await disk.list(folder)) {
    if (!named.includes(name)) await disk.remove(`${folder}/${name}`);
  }
  const activeFile = active && (await reopen(disk, active.path, active.bytes, active.contents));
  const unreadableBytes = active?.contents.unreadableBytes ?? 0;
  if (unreadableBytes === 0) return { manifest, segments, activeFile, entries, unreadableBytes };

  // The bytes stay where they are, and the log goes on in a new segment. So each start finds them again until a
  // manifest that names the new segment has also recorded the loss, and a full disk does not keep the node down.
  await activeFile?.close();
  const hardState = withLostTail(manifest.hardState);
  return { manifest: { ...manifest, hardState }, segments, activeFile: null, entries, unreadableBytes };
}

/** Segments are only appended to, so a record replaces any earlier ones from its index on. */
function replay(
  path: string,
  records: readonly LogEntry[],
  { onto, snapshotIndex }: { onto: LogEntry[]; snapshotIndex: number },
): void {
  for (const entry of records) {
    const position = entry.index - snapshotIndex - 1;
    if (position > onto.length) throw new DamageError(path, `entries before ${entry.index} are missing`);
    onto.length = Math.max(position, 0);
    if (position >= 0) onto.push(entry);
  }
}

async function reopen(disk: Disk, path: string, bytes: Buffer, contents: SegmentContents): Promise<DiskFile> {
  const file = await disk.open(path);
  if (file === null) throw new DamageError(path, 'it is missing');
  const { start, end } = contents.lastFrame;
  // The last frame may be in the page cache only: unsynced, or marked clean by a sync that failed.
  try {
    await file.write(start, [bytes.subarray(start, end)]);
    await file.sync();
  } catch (error) {
    await file.close();
    throw error;
  }
  return file;
}
