import { estimateBytes, estimatedBytes } from '../../protocol/message-size.js';
import type { StoredMapEntry } from '../../protocol/messages.js';
import { itemOverheadBytes } from './pages.js';
import { concat, FieldReader, fromStored, packNumber, type StoredBytes } from '../store/stored-bytes.js';

/**
 * An immutable entry of a map, which also serves as the message in results. The value becomes a Buffer only when it
 * is read, because a string is much cheaper to keep.
 */
export class VersionedEntry implements StoredMapEntry {
  readonly key: string;
  readonly stored: StoredBytes;
  readonly version: number;
  readonly expiresAtMs: number;

  constructor(key: string, stored: StoredBytes, version: number, expiresAtMs: number) {
    this.key = key;
    this.stored = stored;
    this.version = version;
    this.expiresAtMs = expiresAtMs;
  }

  get value(): Uint8Array {
    return fromStored(this.stored);
  }

  get [estimatedBytes](): number {
    return itemOverheadBytes + estimateBytes(this.key) + this.stored.length;
  }
}

export function keyBytes(entry: VersionedEntry): number {
  return itemOverheadBytes + entry.key.length;
}

/** The entry's size in a page or an event that includes its value. */
export function entryBytes(entry: VersionedEntry): number {
  return keyBytes(entry) + entry.stored.length;
}

/** The fields that precede an entry's value in the store. */
export function packEntryHead(version: number, expiresAtMs: number): StoredBytes {
  return concat(packNumber(version), packNumber(expiresAtMs));
}

export function unpackEntry(key: string, packed: StoredBytes): VersionedEntry {
  const reader = new FieldReader(packed);
  const version = reader.number();
  const expiresAtMs = reader.number();
  return new VersionedEntry(key, reader.rest(), version, expiresAtMs);
}
