// Stores a table's flows on disk, in numbered files of frames. Each frame holds the changes since the previous frame,
// bucket by bucket (see `Buckets`). Here "sync" means fsync, but `outOfSync` is about copies that lag their master.
import { crc32 } from 'node:zlib';
import { limits } from '../../protocol/limits.js';
import { CheckpointFrame, type DeviceCheckpoint, type OutOfSync } from '../../protocol/messages.js';
import { bucketCount } from '../../protocol/primitives/flows.js';
import type { Disk, DiskFile } from '../storage/disk.js';
import { updateOverheadBytes } from './backlog.js';
import type { DeviceReplica } from './device-replica.js';

/** A frame's header holds the length and the CRC-32 of its body. */
const headerBytes = 8;
const frameBytesMax = 8 * 1024 * 1024;
/** The first save after each restart begins a new file. With more files than this, a save rewrites them as one. */
const filesMax = 8;
const suffix = '.flows';
/** A new file has this name until it is synced, so failures and restarts leave at most one unfinished file. */
const tempFileName = 'next.draft';

export interface CheckpointParts {
  readonly disk: Disk;
  readonly folder: string;
  /** The files are rewritten once their size exceeds twice the size of the live flows by this much. */
  readonly slackBytes: number;
  readonly replicas: () => Iterable<DeviceReplica>;
}

/** Appends only the flows that have changed, so that the cost of a write does not grow with the size of its bucket. */
export class Checkpoints {
  private fileNames: string[] = [];
  /** Files that a synced rewrite has replaced, and that have yet to be removed. */
  private outdatedFileNames: string[] = [];
  private bytes = 0;
  private current: { readonly file: DiskFile; length: number } | null = null;
  /** Set after a failed save or a lost frame. The files may then lack changes that are no longer marked as unsaved. */
  private needsRewrite = false;
  private savedOutOfSync = new WeakSet<OutOfSync>();
  private readonly parts: CheckpointParts;

  constructor(parts: CheckpointParts) {
    this.parts = parts;
  }

  /**
   * Replays the files into the replicas. Returns false if a frame is torn or damaged, or a file cannot be synced.
   * The buckets of a lost frame keep an earlier state.
   */
  async load(replicaOf: (deviceId: string) => DeviceReplica): Promise<boolean> {
    const { disk, folder } = this.parts;
    await disk.remove(`${folder}/${tempFileName}`);
    this.fileNames = (await disk.list(folder)).filter((name) => name.endsWith(suffix)).sort();
    for (const name of this.fileNames) {
      const file = await disk.open(`${folder}/${name}`);
      if (file === null) continue;
      try {
        if (!(await this.replay(file, replicaOf))) this.needsRewrite = true;
        // A killed process may have left this file unsynced, and the frames that we write next build on it.
        await file.sync().catch(() => (this.needsRewrite = true));
      } finally {
        await file.close();
      }
    }
    for (const replica of this.parts.replicas()) {
      replica.unsaved.clear();
      // `outOfSync` claims that this copy has every acknowledged write that the listed nodes have. After a lost frame,
      // that may be false.
      if (this.needsRewrite) replica.outOfSync = undefined;
      if (replica.outOfSync) this.savedOutOfSync.add(replica.outOfSync);
    }
    return !this.needsRewrite;
  }

  /** Writes and syncs the unsaved changes. The caller must not start a save while another is under way. */
  async save(): Promise<void> {
    await this.removeOutdated();
    const replicas = [...this.parts.replicas()];
    const liveBytes = replicas.reduce(
      (sum, { buckets }) => sum + buckets.bytes + bucketCount * updateOverheadBytes,
      0,
    );
    const isRewrite =
      this.needsRewrite ||
      this.fileNames.length > filesMax ||
      this.bytes > 2 * liveBytes + this.parts.slackBytes;
    const replaced = isRewrite ? [...this.fileNames] : [];
    // The flag stays set if a write below throws.
    this.needsRewrite = true;
    if (isRewrite) await this.beginRewrite(replicas);
    if (this.current === null) await this.writeNewFile(replicas);
    else await this.writeChanges(replicas);
    this.needsRewrite = false;
    this.outdatedFileNames = replaced;
    await this.removeOutdated();
  }

  async close(): Promise<void> {
    const { current } = this;
    this.current = null;
    await current?.file.close();
  }

  private async beginRewrite(replicas: readonly DeviceReplica[]): Promise<void> {
    await this.close();
    this.bytes = 0;
    this.savedOutOfSync = new WeakSet();
    for (const { buckets, unsaved } of replicas) {
      for (const [bucket, { term }] of buckets.stamps.entries()) {
        // A bucket with term 0 has never been written.
        if (term > 0) unsaved.queueWholeBucket(bucket);
      }
    }
  }

  private async append(devices: DeviceCheckpoint[]): Promise<void> {
    const body = CheckpointFrame.encode({ devices }).finish();
    const header = Buffer.alloc(headerBytes);
    header.writeUInt32LE(body.length, 0);
    header.writeUInt32LE(crc32(body), 4);
    const { disk, folder } = this.parts;
    const current = (this.current ??= { file: await disk.create(`${folder}/${tempFileName}`), length: 0 });
    await current.file.write(current.length, [header, body]);
    current.length += headerBytes + body.length;
    this.bytes += headerBytes + body.length;
  }

  private async writeChanges(replicas: readonly DeviceReplica[]): Promise<void> {
    let hasWritten = false;
    for (const frame of framesOf(replicas, this.savedOutOfSync)) {
      await this.append(frame);
      hasWritten = true;
    }
    if (hasWritten) await this.current?.file.sync();
  }

  /** Creates no file if there is nothing to write. */
  private async writeNewFile(replicas: readonly DeviceReplica[]): Promise<void> {
    const { disk, folder } = this.parts;
    const name = `${String(parseInt(this.fileNames.at(-1) ?? '0', 10) + 1).padStart(10, '0')}${suffix}`;
    const [draft, path] = [`${folder}/${tempFileName}`, `${folder}/${name}`];
    try {
      await this.writeChanges(replicas);
      if (this.current === null) return;
      await disk.rename(draft, path);
      await disk.syncFolder(folder);
      this.fileNames.push(name);
    } catch (error) {
      // If this cleanup fails too, the next attempt reuses the same two names, so stray files do not pile up.
      await Promise.allSettled([this.close(), disk.remove(draft), disk.remove(path)]);
      throw error;
    }
  }

  private async removeOutdated(): Promise<void> {
    const { disk, folder } = this.parts;
    for (const name of this.outdatedFileNames) await disk.remove(`${folder}/${name}`);
    this.fileNames = this.fileNames.filter((name) => !this.outdatedFileNames.includes(name));
    this.outdatedFileNames = [];
  }

  /** Returns false if the file has a torn or damaged frame, at which the replay stops. */
  private async replay(file: DiskFile, replicaOf: (deviceId: string) => DeviceReplica): Promise<boolean> {
    for (let offset = 0; ;) {
      const header = await file.read(offset, headerBytes);
      if (header.length < headerBytes) return header.length === 0;
      const length = header.readUInt32LE(0);
      if (length === 0 || length > frameBytesMax) return false;
      const body = await file.read(offset + headerBytes, length);
      if (body.length < length || crc32(body) !== header.readUInt32LE(4)) return false;
      for (const { deviceId, isReset, updates, outOfSync } of CheckpointFrame.decode(body).devices) {
        const replica = replicaOf(deviceId);
        const { buckets, unsaved } = replica;
        if (isReset) buckets.reset();
        if (isReset || outOfSync) replica.outOfSync = outOfSync;
        for (const update of updates) this.needsRewrite = !buckets.overwrite(update) || this.needsRewrite;
        unsaved.clear();
      }
      offset += headerBytes + length;
      this.bytes += headerBytes + length;
    }
  }
}

/** Builds each frame only when it is requested, so that a large save does not block the event loop. */
function* framesOf(
  replicas: readonly DeviceReplica[],
  savedOutOfSync: WeakSet<OutOfSync>,
): Generator<DeviceCheckpoint[]> {
  let [frame, budget] = [[] as DeviceCheckpoint[], { bytes: limits.batchBytes }];
  for (const replica of replicas) {
    const { outOfSync } = replica;
    const { deviceId } = replica.record;
    // A bucket that changes during the save rejoins the back of the backlog. So `bucketCount` updates cover every
    // bucket that was waiting, and stopping there keeps a busy device from prolonging the loop for ever.
    for (let taken = 0; taken < bucketCount && (replica.isResetUnsaved || !replica.unsaved.isEmpty);) {
      const updates = replica.unsaved.take(budget);
      frame.push({ deviceId, isReset: replica.isResetUnsaved, updates, outOfSync: undefined });
      replica.isResetUnsaved = false;
      taken += updates.length;
      if (budget.bytes > 0) continue;
      yield frame;
      [frame, budget] = [[], { bytes: limits.batchBytes }];
    }
    // `outOfSync` vouches for this copy's flows, so it is written after them. If it has changed in the meantime, it may
    // vouch for flows that are not written yet, and is left to the next save.
    if (outOfSync === undefined || outOfSync !== replica.outOfSync || savedOutOfSync.has(outOfSync)) continue;
    savedOutOfSync.add(outOfSync);
    frame.push({ deviceId, isReset: false, updates: [], outOfSync });
    budget.bytes -= updateOverheadBytes + deviceId.length + outOfSync.incarnations.join().length;
    if (budget.bytes > 0) continue;
    yield frame;
    [frame, budget] = [[], { bytes: limits.batchBytes }];
  }
  if (frame.length > 0) yield frame;
}
