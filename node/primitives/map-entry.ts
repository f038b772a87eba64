import { estimateBytes, estimatedBytes } from '../../protocol/message-size.js';
import type { StoredMapEntry } from '../../protocol/messages.js';
import { itemOverheadBytes } from './pages.js';
import {
  concat,
  FieldReader,
  fromStored,
  packBytes,
  packNumber,
  packText,
  type StoredBytes,
  type StoredValue,
  unpackText,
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
  readonly owner: string | undefined;

  constructor(key: string, packed: StoredValue) {
    const reader = new FieldReader(packed);
    const signedVersion = reader.number();
    this.key = key;
    this.version = Math.abs(signedVersion);
    this.expiresAtMs = reader.number();
    this.owner = signedVersion < 0 ? unpackText(reader.bytes()) : undefined;
    this.stored = reader.restUncopied();
  }

  get value(): Uint8Array {
    return fromStored(this.stored);
  }

  get [estimatedBytes](): number {
    return itemOverheadBytes + estimateBytes(this.key) + this.stored.length;
  }
}

export function keyBytes(entry: { readonly key: string }): number {
  return itemOverheadBytes + entry.key.length;
}

/** The entry's size in a page or an event that includes its value. */
export function entryBytes(entry: VersionedEntry): number {
  return keyBytes(entry) + entry.stored.length;
}

/** The fields that precede an entry's value in the store. A negative version shows that an owner follows. */
export function packEntryHead({ version, expiresAtMs, owner }: StoredMapEntry): StoredBytes {
  if (owner === undefined) return concat(packNumber(version), packNumber(expiresAtMs));
  return concat(concat(packNumber(-version), packNumber(expiresAtMs)), packBytes(packText(owner)));
}
