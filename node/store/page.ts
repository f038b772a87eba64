// A page packs sorted records into one buffer. Records are appended from the front, in the order of writing. Each
// has a slot, which holds the record's offset and a one-byte hash of its key. The slots are listed from the back, in
// the order of their keys.
import { allocate, capacityFor, free } from './page-memory.js';
import { compareStrings } from './sorted-map.js';
import type { StoredBytes, StoredValue } from './stored-bytes.js';

/** A page is split before it exceeds this size, unless it holds a single record. So an offset fits in two bytes. */
export const pageContentBytesMax = 16 * 1024;

const slotBytes = 3;
/** With more records than this, a binary search is faster than a scan of the hashes. */
const scannedSlotsMax = 128;
/** Of a long key, only this many bytes at each end are hashed. */
const hashedEndLength = 16;
/** A record starts with the length of its key and the length of its value. */
const lengthBytes = 3;
const headerBytes = 2 * lengthBytes;
/** Up to this length, a JavaScript loop writes or compares a string faster than a native call does. */
const shortLength = 32;
const noBuffer = Buffer.alloc(0);

/** The room that a record takes in a page. */
export function recordBytes(keyLength: number, valueLength: number): number {
  return slotBytes + headerBytes + keyLength + valueLength;
}

export class Page {
  /** No key in the page is below this key, and every key in the earlier pages is. */
  readonly lowKey: StoredBytes;
  next: Page | null = null;
  count = 0;
  /** The room that the records take, without the gaps that removed records have left. */
  contentBytes = 0;
  private buffer: Buffer = noBuffer;
  /** Where the next record is written. */
  private end = 0;
  /** Whether a caller may have a view of the buffer's record, which must then be neither overwritten nor reused. */
  private isShared = false;

  constructor(lowKey: StoredBytes) {
    this.lowKey = lowKey;
  }

  get capacityBytes(): number {
    return this.buffer.length;
  }

  /** Returns the key's slot. If the key is absent, returns the bitwise complement of the slot that it would get. */
  search(key: StoredBytes): number {
    const hashedSlot = this.count <= scannedSlotsMax ? this.findByHash(key) : -1;
    if (hashedSlot >= 0) return hashedSlot;
    let low = 0;
    for (let high = this.count; low < high;) {
      const middle = (low + high) >> 1;
      const order = this.compare(key, this.offsetAt(middle));
      if (order === 0) return middle;
      if (order > 0) low = middle + 1;
      else high = middle;
    }
    return ~low;
  }

  isAfterLast(key: StoredBytes): boolean {
    return this.count > 0 && this.compare(key, this.offsetAt(this.count - 1)) > 0;
  }

  keyAt(slot: number): StoredBytes {
    const offset = this.offsetAt(slot);
    return this.read(offset + headerBytes, this.lengthAt(offset));
  }

  /** Returns a small value as a copy, and one above `pageContentBytesMax` as a view. Later writes change neither. */
  valueAt(slot: number): StoredValue {
    const offset = this.offsetAt(slot);
    const start = offset + headerBytes + this.lengthAt(offset);
    const length = this.lengthAt(offset + lengthBytes);
    if (length <= pageContentBytesMax) return this.read(start, length);
    this.isShared = true;
    return this.buffer.subarray(start, start + length);
  }

  /** Replaces a value in place. Returns false, and changes nothing, if that is not possible. */
  overwrite(slot: number, head: StoredBytes, body: StoredValue): boolean {
    const offset = this.offsetAt(slot);
    if (this.isShared || this.lengthAt(offset + lengthBytes) !== head.length + body.length) return false;
    this.write(this.write(offset + headerBytes + this.lengthAt(offset), head), body);
    return true;
  }

  insert(slot: number, key: StoredBytes, head: StoredBytes, body: StoredValue): void {
    const addedBytes = recordBytes(key.length, head.length + body.length);
    const hasRoom = this.end + slotBytes * this.count + addedBytes <= this.buffer.length;
    if (!hasRoom || this.isShared) this.repack(addedBytes);
    const { buffer, end } = this;
    const slotsStart = this.slotPosition(this.count - 1);
    if (slot < this.count) buffer.copyWithin(slotsStart - slotBytes, slotsStart, this.slotPosition(slot - 1));
    this.setSlot(slot, end, hashOf(key));
    buffer.writeUIntLE(key.length, end, lengthBytes);
    buffer.writeUIntLE(head.length + body.length, end + lengthBytes, lengthBytes);
    this.end = this.write(this.write(this.write(end + headerBytes, key), head), body);
    this.count++;
    this.contentBytes += addedBytes;
  }

  remove(slot: number): void {
    this.contentBytes -= slotBytes + this.sizeAt(this.offsetAt(slot));
    const slotsStart = this.slotPosition(--this.count);
    this.buffer.copyWithin(slotsStart + slotBytes, slotsStart, this.slotPosition(slot));
    // Start again at 0. After a record that is larger than a normal page, `end` may not fit in a slot.
    if (this.count === 0) this.end = 0;
  }

  /** Moves to a smaller buffer if removals have left much of this buffer unused. */
  shrinkIfSparse(): void {
    if (this.buffer.length > 1.5 * bufferBytesFor(this.contentBytes)) this.repack(0);
  }

  /** Moves the records from `slot` on to the end of `other`, whose keys must all be lower. */
  moveTo(other: Page, slot: number): void {
    let movedBytes = 0;
    for (let moved = slot; moved < this.count; moved++)
      movedBytes += slotBytes + this.sizeAt(this.offsetAt(moved));
    other.repack(movedBytes);
    other.append(this, slot, this.count);
    this.count = slot;
    this.contentBytes -= movedBytes;
    this.repack(0);
  }

  /** Copies the records, without the gaps between them, to a buffer that has room for `extraBytes` more. */
  repack(extraBytes: number): void {
    const neededBytes = this.contentBytes + extraBytes;
    const packed = new Page(this.lowKey);
    if (neededBytes > 0) packed.buffer = allocate(bufferBytesFor(neededBytes));
    const slotsBytes = slotBytes * this.count;
    if (this.end + slotsBytes === this.contentBytes) {
      // There are no gaps, so two copies do.
      this.buffer.copy(packed.buffer, 0, 0, this.end);
      this.buffer.copy(packed.buffer, packed.buffer.length - slotsBytes, this.buffer.length - slotsBytes);
    } else {
      packed.append(this, 0, this.count);
      this.end = packed.end;
    }
    if (!this.isShared) free(this.buffer);
    this.isShared = false;
    this.buffer = packed.buffer;
  }

  /** The buffer must have room. Records that are adjacent in `source` are copied together. */
  private append(source: Page, fromSlot: number, toSlot: number): void {
    for (let slot = fromSlot; slot < toSlot;) {
      const runStart = source.offsetAt(slot);
      let runEnd = runStart;
      for (; slot < toSlot && source.offsetAt(slot) === runEnd; slot++) {
        this.setSlot(this.count++, this.end + runEnd - runStart, source.hashAt(slot));
        runEnd += source.sizeAt(runEnd);
        this.contentBytes += slotBytes;
      }
      this.end += source.buffer.copy(this.buffer, this.end, runStart, runEnd);
      this.contentBytes += runEnd - runStart;
    }
  }

  /** Scans the slots for the key's hash. They lie side by side, so this misses the cache less than a binary search. */
  private findByHash(key: StoredBytes): number {
    const hash = hashOf(key);
    for (let slot = 0; slot < this.count; slot++) {
      if (this.hashAt(slot) === hash && this.compare(key, this.offsetAt(slot)) === 0) return slot;
    }
    return -1;
  }

  private compare(key: StoredBytes, offset: number): number {
    const { buffer } = this;
    const length = this.lengthAt(offset);
    const sharedLength = Math.min(length, key.length);
    for (let index = 0, at = offset + headerBytes; index < sharedLength; index++, at++) {
      if (index === shortLength) return compareStrings(key, this.read(offset + headerBytes, length));
      const difference = key.charCodeAt(index) - (buffer[at] as number);
      if (difference !== 0) return difference;
    }
    return key.length - length;
  }

  private read(offset: number, length: number): StoredBytes {
    return this.buffer.toString('latin1', offset, offset + length) as StoredBytes;
  }

  /** Returns the offset after the bytes. */
  private write(offset: number, bytes: StoredValue): number {
    const { buffer } = this;
    if (typeof bytes !== 'string') buffer.set(bytes, offset);
    else if (bytes.length > shortLength) buffer.write(bytes, offset, 'latin1');
    else for (let index = 0; index < bytes.length; index++) buffer[offset + index] = bytes.charCodeAt(index);
    return offset + bytes.length;
  }

  private sizeAt(offset: number): number {
    return headerBytes + this.lengthAt(offset) + this.lengthAt(offset + lengthBytes);
  }

  // These read and write single bytes, because Buffer's own methods spend more on checking their arguments.
  private lengthAt(at: number): number {
    const { buffer } = this;
    return (buffer[at] as number) | ((buffer[at + 1] as number) << 8) | ((buffer[at + 2] as number) << 16);
  }

  private offsetAt(slot: number): number {
    const at = this.slotPosition(slot);
    return (this.buffer[at] as number) | ((this.buffer[at + 1] as number) << 8);
  }

  private hashAt(slot: number): number {
    return this.buffer[this.slotPosition(slot) + 2] as number;
  }

  private setSlot(slot: number, offset: number, hash: number): void {
    const at = this.slotPosition(slot);
    this.buffer[at] = offset & 0xff;
    this.buffer[at + 1] = offset >> 8;
    this.buffer[at + 2] = hash;
  }

  private slotPosition(slot: number): number {
    return this.buffer.length - slotBytes * (slot + 1);
  }
}

/** No page needs room for more than `pageContentBytesMax`, except for a single record that is larger. */
function bufferBytesFor(contentBytes: number): number {
  return Math.max(contentBytes, Math.min(capacityFor(contentBytes), pageContentBytesMax));
}

function hashOf(key: StoredBytes): number {
  let hash = 0;
  for (let index = 0; index < key.length; index++) {
    if (index === hashedEndLength) index = Math.max(index, key.length - hashedEndLength);
    hash = (hash * 11 + key.charCodeAt(index)) & 0xff;
  }
  return hash;
}
