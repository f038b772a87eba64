import { type FreezeScope, OrderedStore, type StoreRecord } from '../store/ordered-store.js';
import {
  concat,
  copyOfSlice,
  FieldReader,
  noStoredBytes,
  packNumber,
  type StoredBytes,
} from '../store/stored-bytes.js';
import { itemMemoryBytes, mapLazily } from './pages.js';

export interface Pair {
  readonly key: StoredBytes;
  readonly value: StoredBytes;
}

export interface VersionedPair extends Pair {
  readonly version: number;
}

/** How many pairs share one key, or one value. */
export interface Tally {
  /** The key or the value that the pairs share. */
  readonly bytes: StoredBytes;
  readonly count: number;
  /** For a key, the total length of its values. For a value, the total length of its keys. */
  readonly pairedBytes: number;
  /** The key's version. Unused in the tally of a value. */
  readonly version: number;
}

// A pair is stored as its key, `keyEnd` and its value. Zeros in the key are escaped, so pairs sort by key first.
const keyEnd = '\0\0';
const escapedZero = '\0\x01';

/** Holds a multimap's pairs, with tallies by key and by value that make counts and sizes cheap. */
export class PairStore {
  readonly pairs = new OrderedStore();
  readonly keys = new OrderedStore();
  readonly values = new OrderedStore();

  /** Includes room on the heap for each pair, because all of a key's values are there while it is read or removed. */
  get bytes(): number {
    return this.pairs.bytes + this.keys.bytes + this.values.bytes + this.pairs.size * itemMemoryBytes;
  }

  /** Returns false if the pair was already present. */
  add(key: StoredBytes, value: StoredBytes): boolean {
    const packed = packPair(key, value);
    if (this.pairs.has(packed)) return false;
    this.pairs.set(packed, noStoredBytes);
    this.updateTallies(key, value, 1);
    return true;
  }

  /** Returns false if the pair was not present. */
  remove(key: StoredBytes, value: StoredBytes): boolean {
    if (!this.pairs.delete(packPair(key, value))) return false;
    this.updateTallies(key, value, -1);
    return true;
  }

  /** An absent key has a tally of zeros. */
  tallyOfKey(key: StoredBytes): Tally {
    return findTally(this.keys, key);
  }

  /** Does nothing if the key has no values. */
  setVersion(key: StoredBytes, version: number): void {
    const { count, pairedBytes } = this.tallyOfKey(key);
    storeTally(this.keys, { bytes: key, count, pairedBytes, version });
  }

  *valuesOf(key: StoredBytes): Generator<StoredBytes> {
    const prefix = packPair(key, noStoredBytes);
    for (const record of this.pairs.records(prefix)) {
      if (!record.key.startsWith(prefix)) return;
      yield copyOfSlice(record.key, prefix.length);
    }
  }

  /** Counts the pairs that match the key and the value. A part that is left out matches anything. */
  count({ key, value }: Partial<Pair>): number {
    if (key !== undefined && value !== undefined) return Number(this.pairs.has(packPair(key, value)));
    if (key !== undefined) return this.tallyOfKey(key).count;
    return value === undefined ? this.pairs.size : findTally(this.values, value).count;
  }

  pairsAfter({ key, value = noStoredBytes }: Partial<Pair>): Iterable<Pair> {
    return mapLazily(this.pairs.recordsAfter(key === undefined ? undefined : packPair(key, value)), pairOf);
  }

  talliesAfter(side: 'key' | 'value', after: Partial<Pair>): Iterable<Tally> {
    return mapLazily((side === 'key' ? this.keys : this.values).recordsAfter(after[side]), tallyOf);
  }

  /** Lists the pairs as they are now, each with the version of its key. */
  freeze(scope: FreezeScope): Iterable<VersionedPair> {
    const [tallies, pairs] = [this.keys.freeze(scope), this.pairs.freeze(scope)[Symbol.iterator]()];
    function* withVersions(): Generator<VersionedPair> {
      // Both stores are in the order of the keys, so each tally describes the next `count` pairs.
      for (const { count, version } of mapLazily(tallies, tallyOf)) {
        for (let taken = 0; taken < count; taken++)
          yield { ...pairOf(pairs.next().value as StoreRecord), version };
      }
      // A freeze of a store ends, and frees its saved values, only when its iterator finishes. So read past the last
      // pair.
      pairs.next();
    }
    return withVersions();
  }

  clear(): void {
    for (const store of [this.pairs, this.keys, this.values]) store.clear();
  }

  private updateTallies(key: StoredBytes, value: StoredBytes, change: number): void {
    adjustTally(this.keys, key, change, value);
    adjustTally(this.values, value, change, key);
  }
}

export function pairOf({ key: packed }: StoreRecord): Pair {
  const end = packed.indexOf(keyEnd);
  const key = packed.slice(0, end).replaceAll(escapedZero, '\0') as StoredBytes;
  return { key, value: packed.slice(end + keyEnd.length) as StoredBytes };
}

function packPair(key: StoredBytes, value: StoredBytes): StoredBytes {
  // `join` makes a flat string, whose bytes are faster to read than those of a string that `+` has made.
  return [key.replaceAll('\0', escapedZero), value].join(keyEnd) as StoredBytes;
}

function tallyOf({ key, value }: StoreRecord): Tally {
  const reader = new FieldReader(value);
  return { bytes: key, count: reader.number(), pairedBytes: reader.number(), version: reader.number() };
}

function findTally(tallies: OrderedStore, key: StoredBytes): Tally {
  const value = tallies.get(key);
  return value === undefined ? { bytes: key, count: 0, pairedBytes: 0, version: 0 } : tallyOf({ key, value });
}

function storeTally(tallies: OrderedStore, { bytes, count, pairedBytes, version }: Tally): void {
  if (count === 0) tallies.delete(bytes);
  else tallies.set(bytes, concat(packNumber(count), packNumber(pairedBytes)), packNumber(version));
}

function adjustTally(tallies: OrderedStore, bytes: StoredBytes, change: number, paired: StoredBytes): void {
  const { count, pairedBytes, version } = findTally(tallies, bytes);
  storeTally(tallies, {
    bytes,
    count: count + change,
    pairedBytes: pairedBytes + change * paired.length,
    version,
  });
}
