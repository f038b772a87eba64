import { PageTree, type StoreRecord } from './page-tree.js';
import { successor } from './sorted-map.js';
import { noStoredBytes, sliceValue, type StoredBytes, type StoredValue } from './stored-bytes.js';

export type { StoreRecord };

/** The first byte of a saved value says whether the key was present when the store was frozen. */
const wasAbsent = '\0' as StoredBytes;
const wasPresent = '\x01' as StoredBytes;

/** Ends a set of freezes together, such as those of one snapshot. A freeze that is read to its end ends by itself. */
export class FreezeScope {
  private readonly releases: (() => void)[] = [];

  add(release: () => void): void {
    this.releases.push(release);
  }

  release(): void {
    for (const release of this.releases.splice(0)) release();
  }
}

/**
 * A sorted map from bytes to bytes, kept outside the JavaScript heap. The heap has a few objects for each page of
 * 16 KiB and none for a record, so the garbage collector's pauses stay short however many records there are.
 */
export class OrderedStore {
  private tree = new PageTree();
  private freezes: Freeze[] = [];

  get size(): number {
    return this.tree.size;
  }

  get isEmpty(): boolean {
    return this.tree.size === 0;
  }

  /** The memory that the records take, with the unused room in their pages. It can differ between replicas. */
  get bytes(): number {
    return this.tree.bytes;
  }

  has(key: StoredBytes): boolean {
    return this.tree.has(key);
  }

  get(key: StoredBytes): StoredValue | undefined {
    return this.tree.get(key);
  }

  /** The value is `head` followed by `body`, so a caller need not join its own fields to a user's bytes. */
  set(key: StoredBytes, head: StoredBytes, body: StoredValue = noStoredBytes): void {
    for (const freeze of this.freezes) freeze.beforeChange(key, false);
    this.tree.set(key, head, body);
  }

  /** Returns false if the key was absent. */
  delete(key: StoredBytes): boolean {
    if (!this.tree.has(key)) return false;
    for (const freeze of this.freezes) freeze.beforeChange(key, true);
    return this.tree.delete(key);
  }

  /** Takes constant time. Freezes go on reading the old tree, which no longer changes. */
  clear(): void {
    this.tree = new PageTree();
    this.freezes = [];
  }

  /** Lists the records from a key on. The store must not change until the caller has stopped reading. */
  records(fromKey: StoredBytes = noStoredBytes): Generator<StoreRecord, undefined> {
    return this.tree.records(fromKey);
  }

  /** Lists the records whose keys sort after `key`, or all records if `key` is undefined. */
  recordsAfter(key: StoredBytes | undefined): Generator<StoreRecord, undefined> {
    return this.records(key === undefined ? noStoredBytes : successor(key));
  }

  /** Lists the records as they are now, however the store changes while they are read. Takes constant time. */
  freeze(scope: FreezeScope): Iterable<StoreRecord> {
    if (this.isEmpty) return [];
    const freeze = new Freeze(this.tree);
    const release = (): void => {
      this.freezes = this.freezes.filter((other) => other !== freeze);
      freeze.isReleased = true;
    };
    this.freezes.push(freeze);
    scope.add(release);
    return freeze.records(release);
  }
}

/**
 * One pass over a tree as it was at some moment. Before a key that the pass has yet to reach is changed, its old
 * value is saved here. Copying whole pages on write would be simpler, but random writes touch every page within a
 * second, so each snapshot would double the memory.
 */
class Freeze {
  isReleased = false;
  private readonly live: PageTree;
  private readonly saved = new PageTree();
  /** The keys below this key have been read. Null once all have been read. */
  private nextKey: StoredBytes | null = noStoredBytes;

  constructor(live: PageTree) {
    this.live = live;
  }

  beforeChange(key: StoredBytes, isRemoval: boolean): void {
    const { live, saved, nextKey } = this;
    if (nextKey === null || key < nextKey) return;
    if (!saved.has(key)) {
      const value = live.get(key);
      saved.set(key, value === undefined ? wasAbsent : wasPresent, value ?? noStoredBytes);
    } else if (isRemoval && saved.get(key) === wasAbsent) {
      // A key that came and went leaves no trace, so `saved` never holds more than the old and the live records.
      saved.delete(key);
    }
  }

  *records(onEnd: () => void): Generator<StoreRecord, undefined> {
    while (this.nextKey !== null) {
      if (this.isReleased) throw new Error('a freeze was read after its scope was released');
      yield* this.readPage(this.nextKey);
    }
    onEnd();
  }

  /** Reads up to the next end of a page in either tree, and forgets the values that were saved for those keys. */
  private readPage(fromKey: StoredBytes): StoreRecord[] {
    const { live, saved } = this;
    const [liveEnd, savedEnd] = [live.pageEndAfter(fromKey), saved.pageEndAfter(fromKey)];
    const endKey = liveEnd === null || (savedEnd !== null && savedEnd < liveEnd) ? savedEnd : liveEnd;
    this.nextKey = endKey;
    const current = recordsBetween(live, fromKey, endKey);
    const changed = recordsBetween(saved, fromKey, endKey);
    if (changed.length === 0) return current;

    const changedKeys = new Set(changed.map(({ key }) => key));
    const records = current.filter(({ key }) => !changedKeys.has(key));
    for (const { key, value } of changed) {
      saved.delete(key);
      if (value !== wasAbsent) records.push({ key, value: sliceValue(value, wasPresent.length) });
    }
    return records.sort((a, b) => (a.key < b.key ? -1 : 1));
  }
}

function recordsBetween(tree: PageTree, fromKey: StoredBytes, endKey: StoredBytes | null): StoreRecord[] {
  const records: StoreRecord[] = [];
  for (const record of tree.records(fromKey)) {
    if (endKey !== null && record.key >= endKey) break;
    records.push(record);
  }
  return records;
}
