import { invalid } from '../../protocol/checks.js';
import { checkFault, isDestructive, isUnderPath, pendingHealsFile } from '../../protocol/faults.js';
import { limits } from '../../protocol/limits.js';
import { Fault, type FaultChange } from '../../protocol/messages.js';
import type { Disk } from '../storage/disk.js';
import { readRecordFile, writeRecordFile } from '../storage/record-file.js';

const faultsFile = 'faults';

interface ActiveFault {
  readonly fault: Fault;
  /** On the `performance.now` clock, which is unaffected by changes to the system date. */
  readonly endsAtMs: number;
}

interface StoredFaults {
  /** Each encoded `Fault`, with its deadline in milliseconds since 1970. */
  readonly faults: readonly { readonly base64: string; readonly endsAtEpochMs: number }[];
  /** Missing from files written by releases that had no destructive faults. */
  readonly destructiveIds?: readonly string[];
}

/** A node's active faults and their deadlines. It is immutable, so that a failed change can be rolled back. */
export class ActiveFaults {
  private readonly entries: readonly ActiveFault[];
  /**
   * The ids of recent faults that destroy data, and that were injected and not explicitly healed. A caller renews a
   * fault by injecting it again with the same id. An id is kept past its fault's deadline, so that a late renewal does
   * not destroy the data a second time.
   */
  private readonly destructiveIds: readonly string[];

  constructor(entries: readonly ActiveFault[] = [], destructiveIds: readonly string[] = []) {
    this.entries = entries;
    this.destructiveIds = destructiveIds;
  }

  /** Reads the stored faults, and heals any that were listed for healing while the node was stopped. */
  static async load(disk: Disk): Promise<ActiveFaults> {
    const stored = (await readRecordFile(disk, faultsFile)) as StoredFaults | null;
    const entries = stored?.faults.map(({ base64, endsAtEpochMs }): ActiveFault => {
      const fault = Fault.decode(Buffer.from(base64, 'base64'));
      // The minimum keeps a fault from lasting longer if the system date has been set back.
      const remainingMs = Math.min(fault.remainingMs, endsAtEpochMs - Date.now());
      return { fault, endsAtMs: performance.now() + remainingMs };
    });
    const lift = (await disk.readFile(pendingHealsFile))?.toString().split('\n').filter(Boolean);
    const loaded = new ActiveFaults(entries, stored?.destructiveIds);
    if (!lift) return loaded;
    const updated = loaded.withChange({ inject: [], lift });
    await updated.save(disk);
    await disk.remove(pendingHealsFile);
    return updated;
  }

  list(): Fault[] {
    const nowMs = performance.now();
    return this.entries
      .map(({ fault, endsAtMs }) => ({ ...fault, remainingMs: Math.ceil(endsAtMs - nowMs) }))
      .filter(({ remainingMs }) => remainingMs > 0);
  }

  /** Whether injecting the fault must destroy data. False for a renewal, which repeats the id of an earlier fault. */
  isNewlyDestructive(fault: Fault): boolean {
    return isDestructive(fault) && !this.destructiveIds.includes(fault.id);
  }

  /** `lift` lists the faults to heal, as paths: "a" also heals "a/b". */
  withChange({ inject, lift }: FaultChange): ActiveFaults {
    inject.forEach(checkFault);
    const nowMs = performance.now();
    const isHealed = (id: string): boolean => lift.some((healedPath) => isUnderPath(id, healedPath));
    const isKept = ({ fault: { id }, endsAtMs }: ActiveFault): boolean =>
      endsAtMs > nowMs && !isHealed(id) && !inject.some((other) => other.id === id);
    const added = inject.map((fault) => ({ fault, endsAtMs: nowMs + fault.remainingMs }));
    const entries = [...this.entries.filter(isKept), ...added];
    if (entries.length > limits.nodeFaults) {
      throw invalid(`a node takes ${limits.nodeFaults} faults at a time. End some first.`);
    }
    const destructiveIds = [
      ...this.destructiveIds.filter((id) => !isHealed(id)),
      ...inject.filter((fault) => this.isNewlyDestructive(fault)).map(({ id }) => id),
    ];
    return new ActiveFaults(entries, destructiveIds.slice(-limits.nodeFaults));
  }

  /** Rolls back to the `earlier` faults. The destructive ids are kept, because destroyed data does not come back. */
  revertedTo(earlier: ActiveFaults): ActiveFaults {
    return new ActiveFaults(earlier.entries, this.destructiveIds);
  }

  save(disk: Disk): Promise<void> {
    const faults = this.list()
      // The crash of a podKill is not saved, so that the next pod starts normally.
      .filter(({ effect }) => !(effect?.$case === 'crash' && effect.value.endsWithPod))
      .map((fault) => ({
        base64: Buffer.from(Fault.encode(fault).finish()).toString('base64'),
        endsAtEpochMs: Date.now() + fault.remainingMs,
      }));
    const stored: StoredFaults = { faults, destructiveIds: this.destructiveIds };
    return writeRecordFile(disk, faultsFile, stored);
  }
}
