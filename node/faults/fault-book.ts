import { invalid } from '../../protocol/checks.js';
import { checkFault, isUnder, pendingLiftsFile } from '../../protocol/faults.js';
import { limits } from '../../protocol/limits.js';
import { Fault, type FaultChange } from '../../protocol/messages.js';
import type { Disk } from '../storage/disk.js';
import { readRecordFile, writeRecordFile } from '../storage/record-file.js';

const path = 'faults';

interface Entry {
  readonly fault: Fault;
  /** By `performance.now`, which a change of the date does not move. */
  readonly endsAtMs: number;
}

interface Stored {
  readonly faults: readonly { readonly base64: string; readonly endsAtEpochMs: number }[];
}

/** A node's faults and their deadlines. A change makes a new book, so that one that fails can be undone. */
export class FaultBook {
  private readonly entries: readonly Entry[];

  constructor(entries: readonly Entry[] = []) {
    this.entries = entries;
  }

  static async load(disk: Disk): Promise<FaultBook> {
    const stored = (await readRecordFile(disk, path)) as Stored | null;
    const entries = stored?.faults.map(({ base64, endsAtEpochMs }): Entry => {
      const fault = Fault.decode(Buffer.from(base64, 'base64'));
      // A date that has been set back must not lengthen it.
      const remainingMs = Math.min(fault.remainingMs, endsAtEpochMs - Date.now());
      return { fault, endsAtMs: performance.now() + remainingMs };
    });
    const lift = (await disk.readFile(pendingLiftsFile))?.toString().split('\n').filter(Boolean);
    if (!lift) return new FaultBook(entries);
    const book = new FaultBook(entries).changed({ inject: [], lift });
    await book.save(disk);
    await disk.remove(pendingLiftsFile);
    return book;
  }

  inForce(): Fault[] {
    const nowMs = performance.now();
    return this.entries
      .map(({ fault, endsAtMs }) => ({ ...fault, remainingMs: Math.ceil(endsAtMs - nowMs) }))
      .filter(({ remainingMs }) => remainingMs > 0);
  }

  changed({ inject, lift }: FaultChange): FaultBook {
    inject.forEach(checkFault);
    const nowMs = performance.now();
    const stays = ({ fault: { id }, endsAtMs }: Entry): boolean =>
      endsAtMs > nowMs &&
      !lift.some((lifted) => isUnder(id, lifted)) &&
      !inject.some((other) => other.id === id);
    const added = inject.map((fault) => ({ fault, endsAtMs: nowMs + fault.remainingMs }));
    const entries = [...this.entries.filter(stays), ...added];
    if (entries.length > limits.nodeFaults) {
      throw invalid(`a node takes ${limits.nodeFaults} faults at a time. End some first.`);
    }
    return new FaultBook(entries);
  }

  save(disk: Disk): Promise<void> {
    const faults = this.inForce()
      .filter(({ effect }) => !(effect?.$case === 'crash' && effect.value.endsWithPod))
      .map((fault) => ({
        base64: Buffer.from(Fault.encode(fault).finish()).toString('base64'),
        endsAtEpochMs: Date.now() + fault.remainingMs,
      }));
    return writeRecordFile(disk, path, { faults } satisfies Stored);
  }
}
