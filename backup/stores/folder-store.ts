import { randomUUID } from 'node:crypto';
import { createReadStream, type Stats } from 'node:fs';
import { open, readdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf, systemCodeOf } from '../../base/errors.js';
import { AtomixError } from '../../protocol/errors.js';
import type { BackupStore, StoredObject, UnfinishedWrite } from './backup-store.js';

const partialPattern = /^(.*)\.[0-9a-f]{8}\.partial$/;

/** Keeps backups as files that only their owner may read. */
export class FolderStore implements BackupStore {
  private readonly folder: string;

  constructor(folder: string) {
    this.folder = folder;
  }

  locationOf(name: string): string {
    return join(this.folder, name);
  }

  async list(prefix: string): Promise<StoredObject[]> {
    const files = await this.filesNamed((name) => name.startsWith(prefix) && !partialPattern.test(name));
    return files.map(({ name, stats }) => ({ name, bytes: stats.size }));
  }

  async *read(name: string): AsyncGenerator<Uint8Array, void> {
    try {
      yield* createReadStream(this.locationOf(name)) as AsyncIterable<Buffer>;
    } catch (error) {
      throw this.explain(error, 'read', name);
    }
  }

  async write(name: string, bytes: AsyncIterable<Uint8Array>): Promise<number> {
    const path = this.locationOf(name);
    const partialPath = `${path}.${randomUUID().slice(0, 8)}.partial`;
    // A killed backup leaves a partial file. Trouble with removing that should not stop this backup.
    const leftovers = await this.unfinishedWrites().catch(() => []);
    await Promise.allSettled(
      leftovers.filter((write) => write.name === name).map((write) => write.discard()),
    );
    try {
      await writeFile(partialPath, bytes, { flag: 'wx', mode: 0o600, flush: true });
      await rename(partialPath, path).catch((cause: unknown) => {
        if (systemCodeOf(cause) !== 'ENOENT') throw cause;
        const problem = `${partialPath} was removed while it was written, as a later backup to ${path} does.`;
        throw new AtomixError('Conflict', `${problem} Give each backup a file of its own.`, { cause });
      });
      const folder = await open(this.folder);
      await folder.sync().finally(() => folder.close());
      return (await stat(path)).size;
    } catch (error) {
      await rm(partialPath, { force: true }).catch(() => undefined);
      throw this.explain(error, 'write', name);
    }
  }

  async remove(name: string): Promise<void> {
    await rm(this.locationOf(name), { force: true }).catch((error: unknown) => {
      throw this.explain(error, 'delete', name);
    });
  }

  async unfinishedWrites(): Promise<UnfinishedWrite[]> {
    const files = await this.filesNamed((name) => partialPattern.test(name));
    return files.map(({ name, stats }) => ({
      name: name.replace(partialPattern, '$1'),
      startedAtMs: stats.mtimeMs,
      discard: () => this.remove(name),
    }));
  }

  private async filesNamed(isWanted: (name: string) => boolean): Promise<{ name: string; stats: Stats }[]> {
    const names = await readdir(this.folder).catch((error: unknown) => {
      throw this.explain(error, 'list', '');
    });
    const files = [];
    for (const name of names.filter(isWanted)) {
      // Another process may have removed the file since the folder was read.
      const stats = await stat(this.locationOf(name)).catch((error: unknown) => {
        if (systemCodeOf(error) !== 'ENOENT') throw this.explain(error, 'read', name);
      });
      if (stats?.isFile()) files.push({ name, stats });
    }
    return files;
  }

  /** Only an error of the file system is reworded. Any other comes from the stream that is being written. */
  private explain(cause: unknown, verb: string, name: string): unknown {
    const code = String(systemCodeOf(cause));
    if (!/^E[A-Z]+$/.test(code)) return cause;
    const remedies: Record<string, string> = {
      ENOSPC: ' The volume is full. Free some space, or keep fewer backups.',
      EISDIR: ' To mean the backups in a folder, end its path with a slash.',
    };
    const problem = `cannot ${verb} ${this.locationOf(name)} (${messageOf(cause)}).`;
    return new Error(problem + (remedies[code] ?? ''), { cause });
  }
}
