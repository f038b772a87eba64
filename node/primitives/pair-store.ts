import { itemMemoryBytes } from './pages.js';
import { compareStrings, SortedMap, stringMap, successor, valuesAfter } from './sorted-map.js';
import type { StoredBytes } from './stored-bytes.js';

export interface Pair {
  readonly key: StoredBytes;
  readonly value: StoredBytes;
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

const lowest = '' as StoredBytes;

/** Holds a multimap's pairs in one tree, with tallies by key and by value that make counts and sizes cheap. */
export class PairStore {
  /** An estimate of memory, counted as if no two pairs shared a key or a value. */
  bytes = 0;
  readonly pairs = new SortedMap<Pair, Pair>(
    undefined,
    (a, b) => compareStrings(a.key, b.key) || compareStrings(a.value, b.value),
  );
  readonly keys = stringMap<Tally, StoredBytes>();
  readonly values = stringMap<Tally, StoredBytes>();

  /** Returns false if the pair was already present. */
  add(key: StoredBytes, value: StoredBytes): boolean {
    const [ofKey, ofValue] = [tallyOf(this.keys, key), tallyOf(this.values, value)];
    // Pairs share their tallies' strings, so a key or a value is held once however often it occurs.
    const pair = { key: ofKey.bytes, value: ofValue.bytes };
    if (!this.pairs.setIfNotPresent(pair, pair)) return false;
    this.updateTallies(ofKey, ofValue, 1);
    return true;
  }

  /** Returns false if the pair was not present. */
  remove(key: StoredBytes, value: StoredBytes): boolean {
    if (!this.pairs.delete({ key, value })) return false;
    this.updateTallies(tallyOf(this.keys, key), tallyOf(this.values, value), -1);
    return true;
  }

  /** Does nothing if the key has no values. */
  setVersion(key: StoredBytes, version: number): void {
    const tally = this.keys.get(key);
    if (tally)
      this.keys.set(tally.bytes, {
        bytes: tally.bytes,
        count: tally.count,
        pairedBytes: tally.pairedBytes,
        version,
      });
  }

  *valuesOf(key: StoredBytes): Generator<StoredBytes> {
    for (const pair of this.pairs.values({ key, value: lowest })) {
      if (pair.key !== key) return;
      yield pair.value;
    }
  }

  /** Counts the pairs that match the key and the value. A part that is left out matches anything. */
  count({ key, value }: Partial<Pair>): number {
    if (key !== undefined && value !== undefined) return Number(this.pairs.has({ key, value }));
    if (key !== undefined) return this.keys.get(key)?.count ?? 0;
    return value === undefined ? this.pairs.size : (this.values.get(value)?.count ?? 0);
  }

  pairsAfter({ key, value }: Partial<Pair>): Iterable<Pair> {
    return this.pairs.values(key === undefined ? undefined : { key, value: successor(value ?? lowest) });
  }

  talliesAfter(side: 'key' | 'value', after: Partial<Pair>): Iterable<Tally> {
    return valuesAfter(side === 'key' ? this.keys : this.values, after[side]);
  }

  clear(): void {
    for (const tree of [this.pairs, this.keys, this.values]) tree.clear();
    this.bytes = 0;
  }

  private updateTallies(ofKey: Tally, ofValue: Tally, change: number): void {
    this.bytes += change * (2 * itemMemoryBytes + ofKey.bytes.length + ofValue.bytes.length);
    adjust(this.keys, ofKey, change, ofValue.bytes);
    adjust(this.values, ofValue, change, ofKey.bytes);
  }
}

function tallyOf(tallies: SortedMap<StoredBytes, Tally>, bytes: StoredBytes): Tally {
  return tallies.get(bytes) ?? { bytes, count: 0, pairedBytes: 0, version: 0 };
}

function adjust(
  tallies: SortedMap<StoredBytes, Tally>,
  { bytes, count, pairedBytes, version }: Tally,
  change: number,
  paired: StoredBytes,
): void {
  if (count + change === 0) tallies.delete(bytes);
  else
    tallies.set(bytes, {
      bytes,
      count: count + change,
      pairedBytes: pairedBytes + change * paired.length,
      version,
    });
}
