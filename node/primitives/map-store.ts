import { allKeys } from '../../protocol/key-range.js';
import type { KeyRange, MapSelection, StoredMapEntry } from '../../protocol/messages.js';
import { type FreezeScope, type KeyBounds, OrderedStore, type StoreRecord } from '../store/ordered-store.js';
import { compareStrings } from '../store/sorted-map.js';
import { concat, packNumber, packText, type StoredBytes, unpackText } from '../store/stored-bytes.js';
import { ExpiryIndex } from './expiry-index.js';
import { GroupIndex } from './group-index.js';
import { packEntryHead, VersionedEntry } from './map-entry.js';
import { heapCharge, itemMemoryBytes, mapLazily } from './pages.js';

/** No character of a packed text starts with this byte, so it sorts after everything that can follow a prefix. */
const afterAnyText = '\xff' as StoredBytes;

/** A map's entries in the order of their keys, with indexes by expiry and by owner. */
export class MapStore {
  readonly entries = new OrderedStore();
  private readonly expiring = new ExpiryIndex<StoredMapEntry>({
    tiebreakOf: ({ version }) => packNumber(version),
    detailOf: ({ key }) => packText(key),
  });
  private readonly keysByOwner = new GroupIndex<string>();
  private ownedBytes = 0;

  get bytes(): number {
    return this.entries.bytes + this.expiring.bytes + this.ownedBytes;
  }

  get deadlineMs(): number {
    return this.expiring.deadlineMs;
  }

  find(key: string): VersionedEntry | undefined {
    const packed = this.entries.get(packText(key));
    return packed === undefined ? undefined : new VersionedEntry(key, packed);
  }

  set(entry: StoredMapEntry, previous: VersionedEntry | undefined): void {
    this.entries.set(packText(entry.key), packEntryHead(entry), entry.value);
    this.reindex(previous, entry);
  }

  remove(entry: VersionedEntry): void {
    this.entries.delete(packText(entry.key));
    this.reindex(entry, undefined);
  }

  clear(): void {
    for (const part of [this.entries, this.expiring, this.keysByOwner]) part.clear();
    this.ownedBytes = 0;
  }

  /** Lists the selected entries. The store must not change until the caller has stopped reading. */
  *select({ range, limit, reverse }: Omit<MapSelection, 'keysOnly'>): Generator<VersionedEntry> {
    let count = 0;
    for (const record of this.entries.recordsWithin(boundsOf(range), reverse)) {
      yield entryOf(record);
      if (++count === limit) return;
    }
  }

  count(range: KeyRange): number {
    return this.entries.countWithin(boundsOf(range));
  }

  /** Returns as many of the expired keys as one log entry may remove. */
  expiredKeys(nowMs: number): string[] {
    return this.expiring.due(nowMs).map(({ detail }) => unpackText(detail));
  }

  keysOwnedBy(owner: string): string[] {
    return this.keysByOwner.list(owner, compareStrings);
  }

  ownedCount(owner: string): number {
    return this.keysByOwner.sizeOf(owner);
  }

  freeze(scope: FreezeScope): Iterable<VersionedEntry> {
    return mapLazily(this.entries.freeze(scope), entryOf);
  }

  private reindex(previous: StoredMapEntry | undefined, current: StoredMapEntry | undefined): void {
    this.expiring.replace(previous, current);
    if (previous?.owner !== undefined) {
      this.keysByOwner.delete(previous.owner, previous.key);
      this.ownedBytes -= ownedKeyBytes(previous.key);
    }
    if (current?.owner !== undefined) {
      this.keysByOwner.add(current.owner, current.key);
      this.ownedBytes += ownedKeyBytes(current.key);
    }
  }
}

export function entryOf({ key, value }: StoreRecord): VersionedEntry {
  return new VersionedEntry(unpackText(key), value);
}

function ownedKeyBytes(key: string): number {
  return heapCharge(itemMemoryBytes + key.length);
}

function boundsOf({ prefix, startKey, endKey }: KeyRange = allKeys): KeyBounds {
  const afterPrefix = concat(packText(prefix), afterAnyText);
  const packedEnd = endKey === undefined ? afterPrefix : packText(endKey);
  return {
    fromKey: packText(startKey > prefix ? startKey : prefix),
    endKey: packedEnd < afterPrefix ? packedEnd : afterPrefix,
  };
}
