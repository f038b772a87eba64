// The disk's fault model:
// - A power cut keeps what was synced. Of each write since, any 512-byte sectors may have landed, in any order.
// - A name that was created, renamed or removed since its folder's last sync may be in either state.
// - A killed process loses nothing, as the page cache lives on, but its writes stay unsynced.
// - A full disk takes part of a write and fails. A failed sync drops its writes, which still read back until a cut.
// - Damage flips a bit in synced bytes, and may zero or cut off all that follows it.
// - A copy of a volume is what a power cut would have left at that moment.
import type { Disk, DiskFile } from '../../node/storage/disk.js';
import type { Random } from '../support/random.js';
import type { SimProcess } from './scheduler.js';

const sectorBytes = 512;

type Change = { offset: number; bytes: Buffer } | { length: number };

class Bytes {
  buffer = Buffer.alloc(0);
  length = 0;

  get content() {
    return this.buffer.subarray(0, this.length);
  }

  apply(change: Change) {
    const end =
      'length' in change ? change.length : Math.max(this.length, change.offset + change.bytes.length);
    if (end > this.buffer.length) this.buffer = Buffer.concat([this.content], end * 2);
    if (end < this.length) this.buffer.fill(0, end, this.length);
    this.length = end;
    if ('bytes' in change) change.bytes.copy(this.buffer, change.offset);
  }
}

class File {
  cached = new Bytes();
  readonly durable = new Bytes();
  unsynced: Change[] = [];

  change(change: Change) {
    this.cached.apply(change);
    this.unsynced.push(change);
  }

  copy() {
    const copy = new File();
    copy.durable.apply({ offset: 0, bytes: this.durable.content });
    copy.unsynced = [...this.unsynced];
    return copy;
  }

  cutPower(random: Random) {
    const survival = random.pick([0, 0.5, 0.9, 1]);
    for (const change of this.unsynced.flatMap(bySector)) {
      if (random.chance(survival)) this.durable.apply(change);
    }
    this.unsynced = [];
    this.cached = new Bytes();
    this.cached.apply({ offset: 0, bytes: this.durable.content });
  }
}

class Folder {
  cached = new Map<string, File | Folder>();
  durable = new Map<string, File | Folder>();

  copy(): Folder {
    const copy = new Folder();
    for (const [name, item] of this.cached) copy.cached.set(name, item.copy());
    for (const [name, item] of this.durable) {
      copy.durable.set(name, item === this.cached.get(name) ? copy.cached.get(name)! : item.copy());
    }
    return copy;
  }

  cutPower(random: Random) {
    for (const name of new Set([...this.durable.keys(), ...this.cached.keys()])) {
      const survivor = (random.chance(0.5) ? this.cached : this.durable).get(name);
      if (survivor) this.durable.set(name, survivor);
      else this.durable.delete(name);
      survivor?.cutPower(random);
    }
    this.cached = new Map(this.durable);
  }
}

function bySector(change: Change): Change[] {
  if ('length' in change) return [change];
  const pieces: Change[] = [];
  for (let start = 0; start < change.bytes.length;) {
    const end = start + sectorBytes - ((change.offset + start) % sectorBytes);
    pieces.push({ offset: change.offset + start, bytes: change.bytes.subarray(start, end) });
    start = end;
  }
  return pieces;
}

export class Volume {
  isFull = false;
  syncFails = false;
  syncMeanMs = 1;
  /** Called before each operation, so that a test can crash at every one in turn. */
  beforeOperation = () => {};

  constructor(
    private readonly random: Random,
    private readonly root = new Folder(),
  ) {}

  copy() {
    const copy = new Volume(this.random, this.root.copy());
    copy.cutPower();
    return copy;
  }

  cutPower() {
    this.root.cutPower(this.random);
  }

  read(path: string) {
    const file = this.find(path);
    return file instanceof File ? Buffer.from(file.cached.content) : null;
  }

  flipBit(path: string, offset: number) {
    const file = this.find(path) as File;
    const mask = 1 << this.random.int(0, 7);
    for (const { buffer } of [file.cached, file.durable]) buffer[offset]! ^= mask;
  }

  /** Zeroes or cuts off the bytes from an offset on. */
  erase(path: string, offset: number, how: 'zero' | 'cut') {
    const file = this.find(path) as File;
    for (const bytes of [file.cached, file.durable]) {
      const { length } = bytes;
      bytes.apply({ length: offset });
      if (how === 'zero') bytes.apply({ length });
    }
  }

  mount(process: SimProcess): Disk {
    const later = <T>(meanMs: number, operation: () => T) =>
      new Promise<T>((resolve, reject) => {
        process.after(this.random.exponential(meanMs), () => {
          this.beforeOperation();
          if (!process.alive) return;
          try {
            resolve(operation());
          } catch (error) {
            reject(error instanceof Error ? error : new Error(String(error)));
          }
        });
      });
    const soon = <T>(operation: () => T) => later(0.05, operation);
    const handle = (file: File): DiskFile => ({
      read: (offset, length) =>
        soon(() => Buffer.from(file.cached.content.subarray(offset, offset + length))),
      write: (offset, buffers) => soon(() => this.write(file, offset, Buffer.concat(buffers))),
      truncate: (length) => soon(() => file.change({ length })),
      sync: () => later(this.syncMeanMs, () => this.sync(file)),
      close: () => Promise.resolve(),
    });
    return {
      create: (path) => soon(() => handle(this.create(path))),
      open: (path) => soon(() => (this.find(path) instanceof File ? handle(this.find(path) as File) : null)),
      readFile: (path) => soon(() => this.read(path)),
      list: (path) => soon(() => [...((this.find(path) as Folder | undefined)?.cached.keys() ?? [])]),
      makeFolder: (path) => soon(() => void (this.find(path) ?? this.link(path, new Folder()))),
      rename: (from, to) => soon(() => this.rename(from, to)),
      link: (from, to) => soon(() => this.link(to, this.find(from))),
      remove: (path) => soon(() => this.link(path, undefined)),
      syncFolder: (path) => later(this.syncMeanMs, () => this.syncFolder(path)),
    };
  }

  private create(path: string) {
    const file = (this.find(path) as File | undefined) ?? new File();
    this.link(path, file);
    file.change({ length: 0 });
    return file;
  }

  private write(file: File, offset: number, bytes: Buffer) {
    const fails = this.isFull && offset + bytes.length > file.cached.length;
    file.change({ offset, bytes: fails ? bytes.subarray(0, this.random.int(0, bytes.length - 1)) : bytes });
    if (fails) throw new Error('ENOSPC: no space left on device');
  }

  private sync(file: File) {
    const changes = file.unsynced.splice(0);
    if (this.syncFails) {
      // The file's length is metadata, which is journalled and not dropped.
      file.unsynced = changes.filter((change) => 'length' in change);
      throw new Error('EIO: i/o error');
    }
    for (const change of changes) file.durable.apply(change);
  }

  private syncFolder(path: string) {
    const folder = this.find(path);
    if (!(folder instanceof Folder)) throw new Error(`ENOENT: ${path}`);
    folder.durable = new Map(folder.cached);
  }

  private rename(from: string, to: string) {
    const moved = this.find(from);
    if (moved === undefined) throw new Error(`ENOENT: ${from}`);
    this.link(to, moved);
    this.link(from, undefined);
  }

  private link(path: string, target: File | Folder | undefined) {
    const names = path.split('/');
    const name = names.pop()!;
    const parent = this.find(names.join('/'));
    if (!(parent instanceof Folder)) {
      if (target) throw new Error(`ENOENT: ${path}`);
    } else if (target) parent.cached.set(name, target);
    else parent.cached.delete(name);
  }

  private find(path: string) {
    let found: File | Folder | undefined = this.root;
    for (const name of path.split('/')) {
      if (name !== '' && name !== '.') found = found instanceof Folder ? found.cached.get(name) : undefined;
    }
    return found;
  }
}
