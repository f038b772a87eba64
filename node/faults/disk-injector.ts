import type { Clock } from '../../base/clock.js';
import type { Fault } from '../../protocol/messages.js';
import type { Disk, DiskFile } from '../storage/disk.js';

/** Makes a node's disk slow, full or failing. Reads, renames and removals always work. */
export class DiskInjector {
  private syncDelayMs = 0;
  private isFull = false;
  private isFailing = false;
  private isEnabled = false;
  /** One function for each sync that is being delayed. Calling the function ends the delay. */
  private readonly delayedSyncs = new Set<() => void>();
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Replaces the active faults. The delays of several slowDisk faults add up. */
  setFaults(faults: readonly Fault[]): void {
    const effects = faults.flatMap(({ effect }) => effect ?? []);
    this.isFull = effects.some(({ $case }) => $case === 'fullDisk');
    this.isFailing = effects.some(({ $case }) => $case === 'failingDisk');
    this.syncDelayMs = 0;
    for (const effect of effects) {
      if (effect.$case === 'slowDisk') this.syncDelayMs += effect.value.delayMs;
    }
    if (this.syncDelayMs > 0) return;
    for (const resume of this.delayedSyncs) resume();
  }

  /**
   * Disk faults have no effect until this is called. A node writes while it loads its files, and exits if a write
   * fails. Its supervisor would then exit too, and could not heal the fault.
   */
  enable(): void {
    this.isEnabled = true;
  }

  wrap(disk: Disk): Disk {
    return {
      create: async (path) => this.wrapFile(await this.write(() => disk.create(path))),
      open: async (path): Promise<DiskFile | null> => {
        const file = await disk.open(path);
        return file && this.wrapFile(file);
      },
      readFile: (path) => disk.readFile(path),
      list: (path) => disk.list(path),
      makeFolder: (path) => this.write(() => disk.makeFolder(path)),
      rename: (from, to) => disk.rename(from, to),
      link: (from, to) => this.write(() => disk.link(from, to)),
      remove: (path) => disk.remove(path),
      syncFolder: (path) => this.sync(() => disk.syncFolder(path)),
    };
  }

  private wrapFile(file: DiskFile): DiskFile {
    return {
      read: (offset, length) => file.read(offset, length),
      write: (offset, buffers) => this.write(() => file.write(offset, buffers)),
      truncate: (length) => file.truncate(length),
      sync: () => this.sync(() => file.sync()),
      close: () => file.close(),
    };
  }

  private async write<Result>(realWrite: () => Promise<Result>): Promise<Result> {
    if (this.isEnabled && this.isFull) throw systemError('ENOSPC', 'no space left on device');
    return realWrite();
  }

  private async sync(realSync: () => Promise<void>): Promise<void> {
    if (this.isEnabled && this.syncDelayMs > 0) await this.delay();
    if (this.isEnabled && this.isFailing) throw systemError('EIO', 'i/o error');
    return realSync();
  }

  private delay(): Promise<void> {
    return new Promise((resolve) => {
      const resume = (): void => {
        cancelTimer();
        this.delayedSyncs.delete(resume);
        resolve();
      };
      const cancelTimer = this.clock.after(this.syncDelayMs, resume);
      this.delayedSyncs.add(resume);
    });
  }
}

/** Builds an error like those of node:fs. The message tells a reader of the log that the failure was injected. */
function systemError(code: string, description: string): Error {
  return Object.assign(new Error(`${code}: ${description}, injected by a fault`), { code });
}
