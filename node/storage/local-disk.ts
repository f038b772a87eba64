import { type FileHandle, link, mkdir, open, readdir, readFile, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { systemCodeOf } from '../../base/errors.js';
import type { Disk, DiskFile } from './disk.js';

export class LocalDisk implements Disk {
  private readonly root: string;

  constructor(root: string) {
    this.root = root;
  }

  async create(path: string): Promise<DiskFile> {
    return new LocalFile(await open(join(this.root, path), 'w+', 0o660));
  }

  async open(path: string): Promise<DiskFile | null> {
    const handle = await nullIfMissing(open(join(this.root, path), 'r+'));
    return handle && new LocalFile(handle);
  }

  readFile(path: string): Promise<Buffer | null> {
    return nullIfMissing(readFile(join(this.root, path)));
  }

  async list(path: string): Promise<string[]> {
    return (await nullIfMissing(readdir(join(this.root, path)))) ?? [];
  }

  async makeFolder(path: string): Promise<void> {
    await mkdir(join(this.root, path), { recursive: true });
  }

  rename(from: string, to: string): Promise<void> {
    return rename(join(this.root, from), join(this.root, to));
  }

  link(from: string, to: string): Promise<void> {
    return link(join(this.root, from), join(this.root, to));
  }

  remove(path: string): Promise<void> {
    return rm(join(this.root, path), { recursive: true, force: true });
  }

  async syncFolder(path: string): Promise<void> {
    const handle = await open(join(this.root, path), 'r');
    await handle.sync().finally(() => handle.close());
  }
}

class LocalFile implements DiskFile {
  private readonly handle: FileHandle;

  constructor(handle: FileHandle) {
    this.handle = handle;
  }

  async read(offset: number, length: number): Promise<Buffer> {
    const buffer = Buffer.allocUnsafe(length);
    let filled = 0;
    while (filled < length) {
      const { bytesRead } = await this.handle.read(buffer, filled, length - filled, offset + filled);
      if (bytesRead === 0) break;
      filled += bytesRead;
    }
    return buffer.subarray(0, filled);
  }

  async write(offset: number, buffers: readonly Uint8Array[]): Promise<void> {
    const totalBytes = buffers.reduce((sum, buffer) => sum + buffer.byteLength, 0);
    if (totalBytes === 0) return;
    const { bytesWritten } = await this.handle.writev(buffers, offset);
    // A nearly full disk accepts part of a write without an error. Writing the remainder then raises the error.
    if (bytesWritten < totalBytes) {
      await this.write(offset + bytesWritten, [Buffer.concat(buffers).subarray(bytesWritten)]);
    }
  }

  truncate(length: number): Promise<void> {
    return this.handle.truncate(length);
  }

  sync(): Promise<void> {
    return this.handle.datasync();
  }

  close(): Promise<void> {
    return this.handle.close();
  }
}

async function nullIfMissing<T>(attempt: Promise<T>): Promise<T | null> {
  try {
    return await attempt;
  } catch (error) {
    if (systemCodeOf(error) === 'ENOENT') return null;
    throw error;
  }
}
