// A table's flows on the volume: numbered files of frames, each with the changes since the frame before it.
import { crc32 } from 'node:zlib';
import { limits } from '../../protocol/limits.js';
import { CheckpointFrame, type DeviceCheckpoint } from '../../protocol/messages.js';
import { bucketCount } from '../../protocol/primitives/flows.js';
import type { Disk, DiskFile } from '../storage/disk.js';
import { updateOverheadBytes } from './backlog.js';
import type { DeviceReplica } from './device-replica.js';

/** The length of the frame's message, and its checksum. */
const headerBytes = 8;
const frameBytesMax = 8 * 1024 * 1024;
const filesMax = 8;
const suffix = '.flows';

export interface CheckpointParts {
  readonly disk: Disk;
  readonly folder: string;
  /** The files are rewritten once they exceed twice the flows by this much. */
  readonly slackBytes: number;
  readonly replicas: () => Iterable<DeviceReplica>;
}

/** Appends what has changed, so that the cost of a write does not grow with the size of its bucket. */
export class Checkpoints {
  private names: string[] = [];
  private bytes = 0;
  private current: { readonly file: DiskFile; length: number } | null = null;
  /** After a failure or a gap, the files no longer have what the backlogs take them to have. */
  private needsRewrite = false;
  private readonly parts: CheckpointParts;

  constructor(parts: CheckpointParts) {
    this.parts = parts;
  }

  /** False if a file ends in a torn or damaged frame. The buckets that it had keep an earlier state. */
  async load(replicaOf: (deviceId: string) => DeviceReplica): Promise<boolean> {
    const { disk, folder } = this.parts;
    this.names = (await disk.list(folder)).filter((name) => name.endsWith(suffix)).sort();
    for (const name of this.names) {
      const file = await disk.open(`${folder}/${name}`);
      if (file === null) continue;
      try {
        if (!(await this.replay(file, replicaOf))) this.needsRewrite = true;
        // A process that was killed may have left it unsynced, and what follows builds on it.
        await file.sync().catch(() => (this.needsRewrite = true));
      } finally {
        await file.close();
      }
    }
    for (const { unsaved } of this.parts.replicas()) unsaved.clear();
    return !this.needsRewrite;
  }

  /** One at a time. */
  async save(): Promise<void> {
    const { disk, folder } = this.parts;
    const replicas = [...this.parts.replicas()];
    const liveBytes = replicas.reduce(
      (sum, { buckets }) => sum + buckets.bytes + bucketCount * updateOverheadBytes,
      0,
    );
    const isRewrite =
      this.needsRewrite || this.names.length > filesMax || this.bytes > 2 * liveBytes + this.parts.slackBytes;
    const outdated = isRewrite ? [...this.names] : [];
    this.needsRewrite = true;
    if (isRewrite) await this.startOver(replicas);
    let hasWritten = false;
    for (const frame of framesOf(replicas)) {
      await this.append(frame);
      hasWritten = true;
    }
    if (hasWritten) await this.current?.file.sync();
    for (const name of outdated) await disk.remove(`${folder}/${name}`);
    this.names = this.names.filter((name) => !outdated.includes(name));
    this.needsRewrite = false;
  }

  async close(): Promise<void> {
    const { current } = this;
    this.current = null;
    await current?.file.close();
  }

  private async startOver(replicas: readonly DeviceReplica[]): Promise<void> {
    await this.close();
    this.bytes = 0;
    for (const { buckets, unsaved } of replicas) {
      for (const [bucket, { term }] of buckets.stamps.entries()) {
        if (term > 0) unsaved.oweWhole(bucket);
      }
    }
  }

  private async append(devices: DeviceCheckpoint[]): Promise<void> {
    const body = CheckpointFrame.encode({ devices }).finish();
    const header = Buffer.alloc(headerBytes);
    header.writeUInt32LE(body.length, 0);
    header.writeUInt32LE(crc32(body), 4);
    const current = (this.current ??= { file: await this.createFile(), length: 0 });
    await current.file.write(current.length, [header, body]);
    current.length += headerBytes + body.length;
    this.bytes += headerBytes + body.length;
  }

  private async createFile(): Promise<DiskFile> {
    const { disk, folder } = this.parts;
    const name = `${String(parseInt(this.names.at(-1) ?? '0', 10) + 1).padStart(10, '0')}${suffix}`;
    const file = await disk.create(`${folder}/${name}`);
    this.names.push(name);
    await disk.syncFolder(folder);
    return file;
  }

  private async replay(file: DiskFile, replicaOf: (deviceId: string) => DeviceReplica): Promise<boolean> {
    for (let offset = 0; ;) {
      const header = await file.read(offset, headerBytes);
      if (header.length < headerBytes) return header.length === 0;
      const length = header.readUInt32LE(0);
      if (length === 0 || length > frameBytesMax) return false;
      const body = await file.read(offset + headerBytes, length);
      if (body.length < length || crc32(body) !== header.readUInt32LE(4)) return false;
      for (const { deviceId, isReset, updates } of CheckpointFrame.decode(body).devices) {
        const { buckets, unsaved } = replicaOf(deviceId);
        if (isReset) buckets.reset();
        for (const update of updates) this.needsRewrite = !buckets.apply(update) || this.needsRewrite;
        unsaved.clear();
      }
      offset += headerBytes + length;
      this.bytes += headerBytes + length;
    }
  }
}

/** Each is made only when it is asked for, so that no one step holds the event loop. */
function* framesOf(replicas: readonly DeviceReplica[]): Generator<DeviceCheckpoint[]> {
  let [frame, budget] = [[] as DeviceCheckpoint[], { bytes: limits.batchBytes }];
  for (const replica of replicas) {
    // A bucket that changes while this runs goes to the back, so these are enough to pass each once.
    for (let taken = 0; taken < bucketCount && (replica.isResetUnsaved || !replica.unsaved.isEmpty);) {
      const updates = replica.unsaved.take(budget);
      frame.push({ deviceId: replica.record.deviceId, isReset: replica.isResetUnsaved, updates });
      replica.isResetUnsaved = false;
      taken += updates.length;
      if (budget.bytes > 0) continue;
      yield frame;
      [frame, budget] = [[], { bytes: limits.batchBytes }];
    }
  }
  if (frame.length > 0) yield frame;
}
