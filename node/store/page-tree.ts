import { Page, pageContentBytesMax, recordBytes } from './page.js';
import { PageIndex } from './page-index.js';
import {
  copyOfSlice,
  noStoredBytes,
  sharedLengthOf,
  type StoredBytes,
  type StoredValue,
} from './stored-bytes.js';

/** What a page takes on the JavaScript heap and in the allocator, besides its buffer and its low key. */
const pageOverheadBytes = 400;
/** A page with less content than this is merged with a neighbour, if the two together stay well below the limit. */
const sparseBytes = pageContentBytesMax / 4;
const mergedBytesMax = pageContentBytesMax - sparseBytes;
/** A full page with at least this many records is taken to hold small records. */
const smallRecordsPerPage = 16;
/** A longer key is not remembered after a search, because the quota does not count that copy. */
const soughtKeyLengthMax = 512;

export interface StoreRecord {
  readonly key: StoredBytes;
  readonly value: StoredValue;
}

/**
 * Sorted records in pages. An index finds a page by its low key, which is where the page's range of keys starts. No
 * page is empty, unless it is the only page.
 */
export class PageTree {
  size = 0;
  /** The memory that the pages take. */
  bytes = 0;
  /** Where the last search ended. A write usually follows a read of the same key, and then need not search again. */
  private soughtKey: StoredBytes | null = null;
  private page = new Page(noStoredBytes);
  private slot = 0;
  private readonly pages = new PageIndex(this.page);

  has(key: StoredBytes): boolean {
    return this.seek(key);
  }

  get(key: StoredBytes): StoredValue | undefined {
    return this.seek(key) ? this.page.valueAt(this.slot) : undefined;
  }

  set(key: StoredBytes, head: StoredBytes, body: StoredValue): void {
    const isReplacement = this.seek(key);
    if (isReplacement) {
      if (this.page.overwrite(this.slot, head, body)) return;
      this.page.remove(this.slot);
      this.slot = ~this.slot;
      this.size--;
    }
    const addedBytes = recordBytes(key.length, head.length + body.length);
    while (this.page.count > 0 && this.page.contentBytes + addedBytes > pageContentBytesMax)
      this.splitFor(key, addedBytes);
    const { page } = this;
    this.bytes -= page.capacityBytes;
    this.slot = ~this.slot;
    page.insert(this.slot, key, head, body);
    if (isReplacement) page.shrinkIfSparse();
    this.bytes += page.capacityBytes;
    this.size++;
    // If a small value has replaced a large value that had a page to itself, the page is now nearly empty, so merge it.
    if (isReplacement && page.contentBytes < sparseBytes) this.mergeWithNeighbour(page);
  }

  delete(key: StoredBytes): boolean {
    if (!this.seek(key)) return false;
    const { page } = this;
    this.bytes -= page.capacityBytes;
    page.remove(this.slot);
    page.shrinkIfSparse();
    this.bytes += page.capacityBytes;
    this.size--;
    this.soughtKey = null;
    if (page.contentBytes < sparseBytes) this.mergeWithNeighbour(page);
    return true;
  }

  /** Lists the records from a key on. The tree must not change until the caller has stopped reading. */
  *records(fromKey: StoredBytes): Generator<StoreRecord, undefined> {
    let slot = this.seek(fromKey) ? this.slot : ~this.slot;
    for (let page: Page | null = this.page; page; page = page.next, slot = 0) {
      for (; slot < page.count; slot++) yield { key: page.keyAt(slot), value: page.valueAt(slot) };
    }
  }

  /** Lists the records below a key, highest first. The tree must not change until the caller has stopped reading. */
  *recordsBelow(endKey: StoredBytes): Generator<StoreRecord, undefined> {
    let endSlot = this.seek(endKey) ? this.slot : ~this.slot;
    for (
      let page: Page | undefined = this.page;
      page;
      page = this.pages.pageBefore(page), endSlot = Infinity
    ) {
      for (let slot = Math.min(endSlot, page.count) - 1; slot >= 0; slot--)
        yield { key: page.keyAt(slot), value: page.valueAt(slot) };
    }
  }

  /** Counts the records from `fromKey` up to `endKey`. It takes one step for each page between them. */
  countBetween(fromKey: StoredBytes, endKey: StoredBytes): number {
    if (fromKey >= endKey) return 0;
    let count = -(this.seek(fromKey) ? this.slot : ~this.slot);
    const firstPage = this.page;
    count += this.seek(endKey) ? this.slot : ~this.slot;
    for (let page: Page | null = firstPage; page && page !== this.page; page = page.next) count += page.count;
    return count;
  }

  /** Returns the records from `fromKey` up to `endKey`, which must not lie beyond the page that holds `fromKey`. */
  recordsBetween(fromKey: StoredBytes, endKey: StoredBytes | null): StoreRecord[] {
    const records: StoreRecord[] = [];
    const firstSlot = this.seek(fromKey) ? this.slot : ~this.slot;
    const { page } = this;
    for (let slot = firstSlot; slot < page.count; slot++) {
      const key = page.keyAt(slot);
      if (endKey !== null && key >= endKey) break;
      records.push({ key, value: page.valueAt(slot) });
    }
    return records;
  }

  /** Returns the lowest key above `key`, or null if there is none. */
  keyAfter(key: StoredBytes): StoredBytes | null {
    const slot = this.seek(key) ? this.slot + 1 : ~this.slot;
    return slot < this.page.count ? this.page.keyAt(slot) : (this.page.next?.keyAt(0) ?? null);
  }

  /** Returns the low key of the page after the page that holds `key`, or null if that is the last page. */
  pageEndAfter(key: StoredBytes): StoredBytes | null {
    return this.pages.find(key).next?.lowKey ?? null;
  }

  private seek(key: StoredBytes): boolean {
    if (key !== this.soughtKey) {
      this.soughtKey = key.length <= soughtKeyLengthMax ? key : null;
      // Keys come in rising order when a snapshot is loaded or a queue grows, and such a key needs no search.
      if (this.page.next === null && this.page.isAfterLast(key)) {
        this.slot = ~this.page.count;
      } else {
        this.page = this.pages.find(key);
        this.slot = this.page.search(key);
      }
    }
    return this.slot >= 0;
  }

  /** Splits the page in which the absent `key` has just been sought, and seeks the key again. */
  private splitFor(key: StoredBytes, addedBytes: number): void {
    const { page } = this;
    // A key above all others starts a new page instead of halving the last, so that rising keys leave full pages
    // behind.
    const isAppend = page.next === null && ~this.slot === page.count;
    // A single record cannot be halved, so it and the new record each get a page.
    const slot = page.count > 1 && !isAppend ? page.count >> 1 : ~this.slot;
    const lastKept = slot > 0 ? page.keyAt(slot - 1) : key;
    const right = new Page(separatorOf(lastKept, slot < page.count ? page.keyAt(slot) : key));
    this.bytes -= page.capacityBytes;
    if (slot < page.count) page.moveTo(right, slot);
    // Give the new page its full size at once. More small records are likely to follow, and growing the page in steps
    // would copy each record many times.
    if (isAppend && page.count >= smallRecordsPerPage && addedBytes < sparseBytes)
      right.repack(pageContentBytesMax);
    right.next = page.next;
    page.next = right;
    this.bytes += page.capacityBytes + memoryBytes(right);
    this.pages.add(right);
    this.soughtKey = null;
    this.seek(key);
  }

  private mergeWithNeighbour(page: Page): void {
    const { next } = page;
    if (next && canMerge(page, next)) return this.merge(page, next);
    const previous = this.pages.pageBefore(page);
    if (previous && canMerge(previous, page)) this.merge(previous, page);
  }

  private merge(left: Page, right: Page): void {
    this.bytes -= left.capacityBytes + memoryBytes(right);
    if (right.count > 0) right.moveTo(left, 0);
    this.bytes += left.capacityBytes;
    this.pages.remove(right);
    left.next = right.next;
    this.page = left;
    this.soughtKey = null;
  }
}

function canMerge(left: Page, right: Page): boolean {
  return left.count === 0 || right.count === 0 || left.contentBytes + right.contentBytes <= mergedBytesMax;
}

function memoryBytes({ capacityBytes, lowKey }: Page): number {
  return capacityBytes + lowKey.length + pageOverheadBytes;
}

/** Returns the shortest key that is above `lower` and not above `higher`. */
function separatorOf(lower: StoredBytes, higher: StoredBytes): StoredBytes {
  return copyOfSlice(higher, 0, sharedLengthOf(lower, higher) + 1);
}
