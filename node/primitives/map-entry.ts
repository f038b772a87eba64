import { estimateBytes, estimatedBytes } from '../../protocol/message-size.js';
import type { EventChange, StoredMapEntry } from '../../protocol/messages.js';
import type { MachineEvent } from './state-machine.js';
import { itemMemoryBytes, itemOverheadBytes } from './pages.js';
import { fromStored, type StoredBytes, toStored } from './stored-bytes.js';

/**
 * An immutable entry of a map, which also serves as the message in results and events. The value becomes a Buffer only
 * when it is read, so a replica that sends no reply never pays for that.
 */
export class VersionedEntry implements StoredMapEntry {
  readonly key: string;
  readonly stored: StoredBytes;
  readonly version: number;
  readonly expiresAtMs: number;

  constructor(key: string, value: Uint8Array, version: number, expiresAtMs: number) {
    this.key = key;
    this.stored = toStored(value);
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

/** The event for a change to one key of a map. */
export class MapChangeEvent implements MachineEvent {
  readonly key: string;
  readonly bytes: number;
  private readonly current: VersionedEntry | undefined;
  private readonly previous: VersionedEntry | undefined;
  private readonly expired: boolean;

  constructor(
    key: string,
    current: VersionedEntry | undefined,
    previous: VersionedEntry | undefined,
    expired: boolean = false,
  ) {
    this.key = key;
    this.current = current;
    this.previous = previous;
    this.expired = expired;
    this.bytes = (current ? entryBytes(current) : 0) + (previous ? entryBytes(previous) : 0);
  }

  build(): EventChange {
    const { key, current, previous, expired } = this;
    return { $case: 'map', value: { key, current, previous, expired } };
  }
}

/** The entry's size in a page that lists only keys. */
export function keyBytes(entry: VersionedEntry): number {
  return itemOverheadBytes + entry.key.length;
}

/** The entry's size in a page or an event that includes its value. */
export function entryBytes(entry: VersionedEntry): number {
  return keyBytes(entry) + entry.stored.length;
}

/** The entry's size in memory, which counts against the node's quota. */
export function memoryBytes(entry: VersionedEntry | undefined): number {
  return entry ? itemMemoryBytes + entry.key.length + entry.stored.length : 0;
}
