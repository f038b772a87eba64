import { PageTree, type StoreRecord } from './page-tree.js';
import { successor } from './sorted-map.js';
import { concat, noStoredBytes, type StoredBytes, toStored } from './stored-bytes.js';

/** The keys from `start` up to, but not including, `end`. An `end` of null lies beyond every key. */
interface KeyRange {
  readonly start: StoredBytes;
  readonly end: StoredBytes | null;
}

/**
 * A freeze is a view of a store as it was at one moment, which can be read while the store changes (see `Freeze`). A
 * scope ends a set of freezes together, such as those of one snapshot. A freeze that is read to its end ends by itself.
 */
export class FreezeScope {
  isReleased = false;
  private freezes: Freeze[] = [];

  /** The memory that the freezes take besides the stores. */
  get bytes(): number {
    return this.freezes.reduce((bytes, freeze) => bytes + freeze.bytes, 0);
  }

  add(freeze: Freeze): void {
    this.freezes.push(freeze);
  }

  release(): void {
    this.isReleased = true;
    for (const freeze of this.freezes.splice(0)) freeze.end();
  }
}

/**
 * One pass over a tree as it was at some moment. Before a record that the pass has yet to reach is changed, its old
 * value is saved here. Copying whole pages on write would be simpler, but random writes touch every page within a
 * second, so each snapshot would double the memory.
 */
export class Freeze {
  /** Set once the store has been cleared, so that only freezes keep the tree in memory. */
  isDetached = false;
  /** Null once the freeze has ended. */
  private trees: { readonly live: PageTree; readonly saved: PageTree; readonly added: KeyRanges } | null;
  /** The keys below this key have been read. Null once all have been read. */
  private nextKey: StoredBytes | null = noStoredBytes;
  private readonly onEnd: () => void;

  constructor(live: PageTree, onEnd: () => void) {
    this.trees = { live, saved: new PageTree(), added: new KeyRanges() };
    this.onEnd = onEnd;
  }

  get bytes(): number {
    if (this.trees === null) return 0;
    const { live, saved, added } = this.trees;
    return saved.bytes + added.bytes + (this.isDetached ? live.bytes : 0);
  }

  beforeChange(key: StoredBytes): void {
    if (this.trees === null || this.nextKey === null || key < this.nextKey) return;
    const { live, saved, added } = this.trees;
    const range = added.firstEndingAfter(key);
    if (range && range.start <= key) return;
    const value = live.get(key);
    if (value !== undefined) {
      if (!saved.has(key)) saved.set(key, noStoredBytes, value);
      return;
    }
    // New keys are noted as ranges, so that the pass skips any number of adjacent new keys in one step.
    const nextLiveKey = live.keyAfter(key);
    const joinsRange = range !== null && (nextLiveKey === null || range.start <= nextLiveKey);
    added.set({ start: key, end: joinsRange ? range.end : nextLiveKey });
  }

  *records(): Generator<StoreRecord, undefined> {
    while (this.nextKey !== null) yield* this.readPage(this.nextKey);
    this.end();
  }

  end(): void {
    if (this.trees === null) return;
    this.trees = null;
    this.onEnd();
  }

  /** Reads up to the next end of a page or edge of a range, and forgets what was saved for those keys. */
  private readPage(fromKey: StoredBytes): StoreRecord[] {
    if (this.trees === null) throw new Error('a freeze was read after its scope was released');
    const { live, saved, added } = this.trees;
    const range = added.firstEndingAfter(fromKey);
    const isInRange = range !== null && range.start <= fromKey;
    const liveEnd = isInRange ? range.end : lowerOf(live.pageEndAfter(fromKey), range?.start ?? null);
    const endKey = (this.nextKey = lowerOf(liveEnd, saved.pageEndAfter(fromKey)));
    if (isInRange && endKey === range.end) added.delete(range);
    const current = isInRange ? [] : live.recordsBetween(fromKey, endKey);
    const changed = saved.recordsBetween(fromKey, endKey);
    for (const { key } of changed) saved.delete(key);
    return changed.length === 0 ? current : merged(current, changed);
  }
}

/** Ranges that do not overlap, in which every live key was added after the freeze. */
class KeyRanges {
  /** Maps each range's end, as `packEnd` encodes it, to its start. */
  private readonly tree = new PageTree();

  get bytes(): number {
    return this.tree.bytes;
  }

  firstEndingAfter(key: StoredBytes): KeyRange | null {
    const record = this.tree.size === 0 ? undefined : this.tree.records(packEnd(successor(key))).next().value;
    if (record === undefined) return null;
    const end = record.key === packEnd(null) ? null : (record.key.slice(1) as StoredBytes);
    return { start: toStored(record.value), end };
  }

  /** Replaces any range that has the same end. */
  set({ start, end }: KeyRange): void {
    this.tree.set(packEnd(end), start, noStoredBytes);
  }

  delete({ end }: KeyRange): void {
    this.tree.delete(packEnd(end));
  }
}

/** The first byte makes an end of null sort after every key. */
function packEnd(end: StoredBytes | null): StoredBytes {
  return end === null ? ('1' as StoredBytes) : concat('0' as StoredBytes, end);
}

/** Null lies beyond every key. */
function lowerOf(first: StoredBytes | null, second: StoredBytes | null): StoredBytes | null {
  return first === null || (second !== null && second < first) ? second : first;
}

/** Merges two sorted lists. Where both have a key, the record from `changed` is kept. */
function merged(current: readonly StoreRecord[], changed: readonly StoreRecord[]): StoreRecord[] {
  const records: StoreRecord[] = [];
  let position = 0;
  for (const record of changed) {
    for (let next = current[position]; next && next.key <= record.key; next = current[++position]) {
      if (next.key !== record.key) records.push(next);
    }
    records.push(record);
  }
  return records.concat(current.slice(position));
}
