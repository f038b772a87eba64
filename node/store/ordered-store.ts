import { Freeze, type FreezeScope } from './freeze.js';
import { PageTree, type StoreRecord } from './page-tree.js';
import { successor } from './sorted-map.js';
import { noStoredBytes, type StoredBytes, type StoredValue } from './stored-bytes.js';

export { FreezeScope } from './freeze.js';
export type { StoreRecord };

/** The keys from `fromKey` up to, but not including, `endKey`. */
export interface KeyBounds {
  readonly fromKey: StoredBytes;
  readonly endKey: StoredBytes;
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
    for (const freeze of this.freezes) freeze.beforeChange(key);
    this.tree.set(key, head, body);
  }

  /** Returns false if the key was absent. */
  delete(key: StoredBytes): boolean {
    if (!this.tree.has(key)) return false;
    for (const freeze of this.freezes) freeze.beforeChange(key);
    return this.tree.delete(key);
  }

  /** Takes constant time. Freezes go on reading the old tree, which no longer changes. */
  clear(): void {
    for (const freeze of this.freezes) freeze.isDetached = true;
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

  /** Lists the records within the bounds. The store must not change until the caller has stopped reading. */
  *recordsWithin({ fromKey, endKey }: KeyBounds, isReverse: boolean): Generator<StoreRecord, undefined> {
    for (const record of isReverse ? this.tree.recordsBelow(endKey) : this.tree.records(fromKey)) {
      if (record.key < fromKey || record.key >= endKey) return;
      yield record;
    }
  }

  countWithin({ fromKey, endKey }: KeyBounds): number {
    return this.tree.countBetween(fromKey, endKey);
  }

  /** Lists the records as they are now, however the store changes while they are read. Takes constant time. */
  freeze(scope: FreezeScope): Iterable<StoreRecord> {
    if (this.isEmpty) return [];
    const freeze: Freeze = new Freeze(this.tree, () => {
      this.freezes = this.freezes.filter((other) => other !== freeze);
    });
    this.freezes.push(freeze);
    scope.add(freeze);
    return freeze.records();
  }
}
