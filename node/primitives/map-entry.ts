import { estimateBytes, estimatedBytes } from '../../protocol/message-size.js';
import type { StoredMapEntry } from '../../protocol/messages.js';
import { itemOverheadBytes } from './pages.js';
import {
  concat,
  FieldReader,
  fromStored,
  packNumber,
  type StoredBytes,
  type StoredValue,
} from '../store/stored-bytes.js';

/**
 * An immutable entry of a map, which also serves as the message in results. A small value stays a string, which is
 * much cheaper to make and to keep than a Buffer. `BinaryWriter.valueField` encodes it from that form.
 */
export class VersionedEntry implements StoredMapEntry {
  readonly key: string;
  readonly stored: StoredValue;
  readonly version: number;
  readonly expiresAtMs: number;

  constructor(key: string, stored: StoredValue, version: number, expiresAtMs: number) {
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

export function unpackEntry(key: string, packed: StoredValue): VersionedEntry {
  const reader = new FieldReader(packed);
  const version = reader.number();
  const expiresAtMs = reader.number();
  return new VersionedEntry(key, reader.restUncopied(), version, expiresAtMs);
}
