// A page packs sorted records into one buffer. Records are appended from the front, in the order of writing. Their
// offsets, called slots, are listed from the back in the order of their keys.
import { allocate, capacityFor, free } from './page-memory.js';
import type { StoredBytes } from './stored-bytes.js';

/** A page with more content than this has a single record. So every offset fits in a slot. */
export const pageContentBytesMax = 16 * 1024;

const slotBytes = 2;
/** A record starts with the length of its key and the length of its value. */
const lengthBytes = 3;
const headerBytes = 2 * lengthBytes;
/** Up to this length, a JavaScript loop writes a string faster than a native call does. */
const shortLength = 32;
const noBuffer = Buffer.alloc(0);

/** A value is written as two parts, so that a caller can put its own fields before a user's bytes without a copy. */
export type ValueBody = StoredBytes | Uint8Array;

/** The room that a record takes in a page. */
export function recordBytes(keyLength: number, valueLength: number): number {
  return slotBytes + headerBytes + keyLength + valueLength;
}

export class Page {
  /** No key in the page is below this key, and every key in the earlier pages is. */
  lowKey: StoredBytes;
  count = 0;
  /** The room that the records take, without the gaps that removed records have left. */
  contentBytes = 0;
  private buffer: Buffer = noBuffer;
  /** Where the next record is written. */
  private end = 0;

  constructor(lowKey: StoredBytes) {
    this.lowKey = lowKey;
  }

  get capacityBytes(): number {
    return this.buffer.length;
  }

  /** Returns the key's slot. If the key is absent, returns the bitwise complement of the slot that it would get. */
  search(key: StoredBytes): number {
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

  keyAt(slot: number): StoredBytes {
    const offset = this.offsetAt(slot);
    return this.read(offset + headerBytes, this.lengthAt(offset));
  }

  valueAt(slot: number): StoredBytes {
    const offset = this.offsetAt(slot);
    return this.read(offset + headerBytes + this.lengthAt(offset), this.lengthAt(offset + lengthBytes));
  }

  /** Replaces a value in place. Returns false, and changes nothing, if the new value has another length. */
  overwrite(slot: number, head: StoredBytes, body: ValueBody): boolean {
    const offset = this.offsetAt(slot);
    if (this.lengthAt(offset + lengthBytes) !== head.length + body.length) return false;
    this.write(this.write(offset + headerBytes + this.lengthAt(offset), head), body);
    return true;
  }

  insert(slot: number, key: StoredBytes, head: StoredBytes, body: ValueBody): void {
    const addedBytes = recordBytes(key.length, head.length + body.length);
    if (this.end + slotBytes * this.count + addedBytes > this.buffer.length) this.repack(addedBytes);
    const { buffer, end } = this;
    const slotsStart = this.slotPosition(this.count - 1);
    if (slot < this.count) buffer.copyWithin(slotsStart - slotBytes, slotsStart, this.slotPosition(slot - 1));
    this.setOffset(slot, end);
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
    // After an oversized record, the next offset would not fit in a slot.
    if (this.count === 0) this.end = 0;
  }

  /** Moves to a smaller buffer if removals have left much of this buffer unused. */
  shrinkIfSparse(): void {
    if (this.buffer.length > 1.5 * capacityFor(this.contentBytes)) this.repack(0);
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
  private repack(extraBytes: number): void {
    const neededBytes = this.contentBytes + extraBytes;
    const packed = new Page(this.lowKey);
    if (neededBytes > 0) packed.buffer = allocate(capacityFor(neededBytes));
    const slotsBytes = slotBytes * this.count;
    if (this.end + slotsBytes === this.contentBytes) {
      // There are no gaps, so two copies do.
      this.buffer.copy(packed.buffer, 0, 0, this.end);
      this.buffer.copy(packed.buffer, packed.buffer.length - slotsBytes, this.buffer.length - slotsBytes);
    } else {
      packed.append(this, 0, this.count);
      this.end = packed.end;
    }
    free(this.buffer);
    this.buffer = packed.buffer;
  }

  /** The buffer must have room. Records that are adjacent in `source` are copied together. */
  private append(source: Page, fromSlot: number, toSlot: number): void {
    for (let slot = fromSlot; slot < toSlot;) {
      const runStart = source.offsetAt(slot);
      let runEnd = runStart;
      for (; slot < toSlot && source.offsetAt(slot) === runEnd; slot++) {
        this.setOffset(this.count++, this.end + runEnd - runStart);
        runEnd += source.sizeAt(runEnd);
        this.contentBytes += slotBytes;
      }
      this.end += source.buffer.copy(this.buffer, this.end, runStart, runEnd);
      this.contentBytes += runEnd - runStart;
    }
  }

  private compare(key: StoredBytes, offset: number): number {
    const { buffer } = this;
    const length = this.lengthAt(offset);
    const sharedLength = Math.min(length, key.length);
    for (let index = 0, at = offset + headerBytes; index < sharedLength; index++, at++) {
      const difference = key.charCodeAt(index) - (buffer[at] as number);
      if (difference !== 0) return difference;
    }
    return key.length - length;
  }

  private read(offset: number, length: number): StoredBytes {
    return this.buffer.toString('latin1', offset, offset + length) as StoredBytes;
  }

  /** Returns the offset after the bytes. */
  private write(offset: number, bytes: ValueBody): number {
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

  private setOffset(slot: number, offset: number): void {
    const at = this.slotPosition(slot);
    this.buffer[at] = offset & 0xff;
    this.buffer[at + 1] = offset >> 8;
  }

  private slotPosition(slot: number): number {
    return this.buffer.length - slotBytes * (slot + 1);
  }
}
