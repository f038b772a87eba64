import { OrderedStore } from '../store/ordered-store.js';
import { concat, FieldReader, packNumber, type StoredBytes, toStored } from '../store/stored-bytes.js';
import { expiriesPerEntry } from './state-machine.js';

interface Expiring {
  /** 0 if the entry never expires. */
  readonly expiresAtMs: number;
}

export interface ExpiryFields<Entry> {
  /** Orders the entries that expire at the same time, so that every replica removes them in the same order. */
  readonly tiebreakOf: (entry: Entry) => StoredBytes;
  /** What else is needed to find the entry. */
  readonly detailOf: (entry: Entry) => StoredBytes;
}

/** The entries that have a TTL, soonest first. */
export class ExpiryIndex<Entry extends Expiring> {
  private readonly store = new OrderedStore();
  /** Null if it has to be looked up again. */
  private soonestMs: number | null = Infinity;
  private readonly fields: ExpiryFields<Entry>;

  constructor(fields: ExpiryFields<Entry>) {
    this.fields = fields;
  }

  get bytes(): number {
    return this.store.bytes;
  }

  get deadlineMs(): number {
    if (this.soonestMs !== null) return this.soonestMs;
    const first = this.store.records().next().value;
    return (this.soonestMs = first ? new FieldReader(first.key).number() : Infinity);
  }

  replace(previous: Entry | undefined, current: Entry | undefined): void {
    if (previous?.expiresAtMs) {
      this.store.delete(this.keyOf(previous));
      if (previous.expiresAtMs === this.soonestMs) this.soonestMs = null;
    }
    if (current?.expiresAtMs) {
      this.store.set(this.keyOf(current), this.fields.detailOf(current));
      if (this.soonestMs !== null) this.soonestMs = Math.min(this.soonestMs, current.expiresAtMs);
    }
  }

  /** Returns the fields of up to `expiriesPerEntry` of the entries that have expired. The caller removes them. */
  due(nowMs: number): { tiebreak: StoredBytes; detail: StoredBytes }[] {
    const due = [];
    for (const { key, value } of this.store.records()) {
      const reader = new FieldReader(key);
      if (reader.number() > nowMs || due.length === expiriesPerEntry) break;
      due.push({ tiebreak: reader.rest(), detail: toStored(value) });
    }
    return due;
  }

  clear(): void {
    this.store.clear();
    this.soonestMs = Infinity;
  }

  private keyOf(entry: Entry): StoredBytes {
    return concat(packNumber(entry.expiresAtMs), this.fields.tiebreakOf(entry));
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
