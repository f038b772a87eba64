import { expiriesPerEntry } from './state-machine.js';
import { SortedMap } from './sorted-map.js';

interface Expiring {
  /** 0 if the entry never expires. */
  readonly expiresAtMs: number;
}

/** The entries that have a TTL, soonest first. */
export class ExpiryIndex<Entry extends Expiring> {
  private readonly entries: SortedMap<Entry, undefined>;

  /** `tiebreak` orders entries that expire at the same time, so that every replica removes them in the same order. */
  constructor(tiebreak: (a: Entry, b: Entry) => number) {
    this.entries = new SortedMap<Entry, undefined>(
      undefined,
      (a, b) => a.expiresAtMs - b.expiresAtMs || tiebreak(a, b),
    );
  }

  get deadlineMs(): number {
    return this.entries.minKey()?.expiresAtMs ?? Infinity;
  }

  replace(previous: Entry | undefined, current: Entry | undefined): void {
    if (previous?.expiresAtMs) this.entries.delete(previous);
    if (current?.expiresAtMs) this.entries.set(current, undefined);
  }

  /**
   * Returns the entries that have expired, for the caller to remove. `expiriesPerEntry` limits how many of them one
   * entry of the Raft log removes.
   */
  due(nowMs: number): Entry[] {
    const due: Entry[] = [];
    for (const entry of this.entries.keys()) {
      if (entry.expiresAtMs > nowMs || due.length === expiriesPerEntry) break;
      due.push(entry);
    }
    return due;
  }

  clear(): void {
    this.entries.clear();
  }
}

export function expiryOf(ttlMs: number, nowMs: number): number {
  return ttlMs === 0 ? 0 : nowMs + ttlMs;
}

/**
 * Converts the entry's expiry to the clock of the Raft log into which a backup is restored. An entry with a TTL never
 * gets 0, which means no TTL.
 */
export function withShiftedExpiry<Entry extends Expiring>(entry: Entry, shiftMs: number): Entry {
  return entry.expiresAtMs === 0
    ? entry
    : { ...entry, expiresAtMs: Math.max(1, entry.expiresAtMs + shiftMs) };
}
