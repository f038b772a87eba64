// A snapshot file is a sequence of chunks. Each chunk's header has its length and a running checksum of the chunks.
import { crc32 } from 'node:zlib';
import type { Disk, DiskFile } from './disk.js';
import { DamageError } from './format.js';

const headerBytes = 8;
/** Syncing at intervals keeps the final sync short. A long sync would delay log writes on the same disk. */
const syncEveryBytes = 8 * 1024 * 1024;

export interface SnapshotInfo {
  readonly name: string;
  /** The index of the last entry that the snapshot covers. */
  readonly index: number;
  readonly bytes: number;
  readonly checksum: number;
}

export class SnapshotWriter {
  readonly name: string;
  private readonly disk: Disk;
  private readonly folder: string;
  private file: DiskFile | null = null;
  private bytes = 0;
  private syncedBytes = 0;
  private checksum = 0;

  constructor(disk: Disk, folder: string, name: string) {
    this.disk = disk;
    this.folder = folder;
    this.name = name;
  }

  async add(...chunks: Uint8Array[]): Promise<void> {
    this.file ??= await this.disk.create(`${this.folder}/${this.name}`);
    const buffers = chunks.flatMap((chunk) => {
      this.checksum = crc32(chunk, this.checksum);
      const header = Buffer.allocUnsafe(headerBytes);
      header.writeUInt32LE(chunk.byteLength, 0);
      header.writeUInt32LE(this.checksum, 4);
      return [header, chunk];
    });
    await this.file.write(this.bytes, buffers);
    for (const buffer of buffers) this.bytes += buffer.byteLength;
    if (this.bytes - this.syncedBytes < syncEveryBytes) return;
    await this.file.sync();
    this.syncedBytes = this.bytes;
  }

  /** Makes the file durable. The snapshot takes effect only once a manifest names it. */
  async finish(index: number): Promise<SnapshotInfo> {
    await this.file?.sync();
    await this.close();
    await this.disk.syncFolder(this.folder);
    return { name: this.name, index, bytes: this.bytes, checksum: this.checksum };
  }

  async discard(): Promise<void> {
    try {
      await this.close();
      await this.disk.remove(`${this.folder}/${this.name}`);
    } catch {
      // No manifest names the file, so the next start removes it.
    }
  }

  private async close(): Promise<void> {
    const { file } = this;
    this.file = null;
    await file?.close();
  }
}

export async function readSnapshot(
  disk: Disk,
  path: string,
  info: SnapshotInfo,
  onChunk: (chunk: Buffer) => void,
): Promise<void> {
  const file = await disk.open(path);
  if (file === null) throw new DamageError(path, 'it is missing');
  try {
    let checksum = 0;
    for (let offset = 0; offset < info.bytes;) {
      const header = await file.read(offset, headerBytes);
      const length = header.length === headerBytes ? header.readUInt32LE(0) : Infinity;
      if (offset + headerBytes + length > info.bytes) throw badChunkError(path, offset);
      const chunk = await file.read(offset + headerBytes, length);
      checksum = crc32(chunk, checksum);
      if (checksum !== header.readUInt32LE(4)) throw badChunkError(path, offset);
      onChunk(chunk);
      offset += headerBytes + length;
    }
    if (checksum !== info.checksum) throw new DamageError(path, 'it is not the file that was written');
  } finally {
    await file.close();
  }
}

function badChunkError(path: string, offset: number): DamageError {
  return new DamageError(path, `the chunk at byte ${offset} is bad`);
}
