import { failed, type Failed } from '../../protocol/errors.js';
import {
  type EntrySelector,
  type EventChange,
  type IndexedEntry,
  type IndexedMapCommand,
  IndexedMapPage,
  type IndexedMapQuery,
  type IndexedMapResult,
  type IndexedWrite,
  type Outcome,
} from '../../protocol/messages.js';
import { indexedMapMessages } from '../../protocol/primitives/indexed-map.js';
import { noBytes } from '../../protocol/wire/binary-reader.js';
import { type FreezeScope, OrderedStore, type StoreRecord } from '../store/ordered-store.js';
import {
  concat,
  FieldReader,
  fromStored,
  noStoredBytes,
  packBytes,
  packNumber,
  packText,
  toStored,
  unpackText,
} from '../store/stored-bytes.js';
import { ExpiryIndex, expiryOf, withShiftedExpiry } from './expiry-index.js';
import { encodePages, firstPage, itemOverheadBytes, mapLazily, pageBytes } from './pages.js';
import {
  type ApplyContext,
  emitRemovals,
  emptyList,
  type PrimitiveType,
  type QueryContext,
  requireKnown,
  type StateMachine,
} from './state-machine.js';

class IndexedMapMachine implements StateMachine<'indexedMap'> {
  private readonly entryByIndex = new OrderedStore();
  private readonly indexByKey = new OrderedStore();
  private readonly expiring = new ExpiryIndex<IndexedEntry>({
    tiebreakOf: ({ index }) => packNumber(index),
    detailOf: () => noStoredBytes,
  });
  private lastVersion = 0;
  private lastIndex = 0;

  get bytes(): number {
    return this.entryByIndex.bytes + this.indexByKey.bytes + this.expiring.bytes;
  }

  get isEmpty(): boolean {
    return this.entryByIndex.isEmpty;
  }

  get deadlineMs(): number {
    return this.expiring.deadlineMs;
  }

  apply(command: IndexedMapCommand, context: ApplyContext): Outcome {
    const operation = requireKnown(command.operation);
    if (operation.$case === 'clear') return this.clear(context);
    const write = operation.value;
    if (operation.$case === 'append') return this.append(write, context);
    const previous = this.find(write);
    if (previous === undefined) return failed('NotFound', `${subjectOf(write)} is not in the map.`);
    if (write.ifVersion !== 0 && write.ifVersion !== previous.version)
      return versionConflict(write, previous);
    if (operation.$case === 'update')
      return this.write({ ...write, key: previous.key, index: previous.index }, previous, context);
    this.remove(previous, false, context);
    return result({ entry: previous });
  }

  query(query: IndexedMapQuery, context?: QueryContext): Outcome {
    const operation = requireKnown(query.operation);
    switch (operation.$case) {
      case 'get':
        return result({ entry: this.find(operation.value) });
      case 'size':
        return result({ size: this.entryByIndex.size });
      case 'next':
        return result({ entry: this.entriesAbove(operation.value).next().value });
      case 'previous':
        return result({ entry: this.entriesBelow(operation.value).next().value });
      case 'scan': {
        const { items, hasMore } = firstPage(this.entriesAbove(operation.value), pageBytes, entryBytes);
        return result({ scan: items, hasMore, eventSequence: context?.eventSequence });
      }
    }
  }

  expectedResultBytes({ operation }: IndexedMapCommand): number {
    if (operation === undefined || operation.$case === 'clear') return 0;
    const stored = operation.$case === 'append' ? undefined : this.find(operation.value);
    // The new value counts too, because a removal that is not yet applied may return it.
    return entryBytes(operation.value) + (stored ? entryBytes(stored) : 0);
  }

  expire(context: ApplyContext): void {
    for (const { tiebreak } of this.expiring.due(context.nowMs)) {
      const index = new FieldReader(tiebreak).number();
      this.remove(this.find({ key: '', index }) as IndexedEntry, true, context);
    }
  }

  figures(): Record<string, number> {
    return { size: this.entryByIndex.size, lastIndex: this.lastIndex };
  }

  /** Leaves the index as it is, because programs that use the map as a log expect no hole between two appends. */
  bumpEpoch(raise: (counter: number) => number): void {
    this.lastVersion = raise(this.lastVersion);
  }

  freeze(scope: FreezeScope): Iterable<Uint8Array> {
    const { lastVersion, lastIndex } = this;
    return encodePages(mapLazily(this.entryByIndex.freeze(scope), entryOf), entryBytes, (entries) =>
      IndexedMapPage.encode({ lastVersion, lastIndex, entries }),
    );
  }

  restore(bytes: Uint8Array): void {
    const page = IndexedMapPage.decode(bytes);
    this.lastVersion = page.lastVersion;
    this.lastIndex = page.lastIndex;
    for (const entry of page.entries) this.store(entry, undefined);
  }

  private append(write: IndexedWrite, context: ApplyContext): Outcome {
    if (this.indexByKey.has(packText(write.key))) {
      const problem = `the key ${JSON.stringify(write.key)} is in the map`;
      return failed('AlreadyExists', `${problem}. Use update to replace its value.`);
    }
    return this.write({ ...write, index: ++this.lastIndex }, undefined, context);
  }

  private write(write: IndexedWrite, previous: IndexedEntry | undefined, context: ApplyContext): Outcome {
    const { key, index, value } = write;
    const expiresAtMs = expiryOf(write.ttlMs, context.nowMs);
    const current = { key, index, value, version: ++this.lastVersion, expiresAtMs };
    this.store(current, previous);
    context.events.emit({ $case: 'indexedMap', value: { key, current, previous, expired: false } });
    return result({ entry: { ...current, value: noBytes } });
  }

  private store(entry: IndexedEntry, previous: IndexedEntry | undefined): void {
    const [packedKey, packedIndex] = [packText(entry.key), packNumber(entry.index)];
    const numbers = concat(packNumber(entry.version), packNumber(entry.expiresAtMs));
    this.entryByIndex.set(packedIndex, concat(numbers, packBytes(packedKey)), entry.value);
    if (previous === undefined) this.indexByKey.set(packedKey, packedIndex);
    this.expiring.replace(previous, entry);
  }

  private remove(entry: IndexedEntry, isExpired: boolean, { events }: ApplyContext): void {
    this.entryByIndex.delete(packNumber(entry.index));
    this.indexByKey.delete(packText(entry.key));
    this.expiring.replace(entry, undefined);
    events.emit(removalEvent(entry, isExpired));
  }

  private clear({ events }: ApplyContext): Outcome {
    emitRemovals(events, this.entryByIndex, (record) => removalEvent(entryOf(record), false));
    for (const part of [this.entryByIndex, this.indexByKey, this.expiring]) part.clear();
    return result({});
  }

  private find({ key, index }: EntrySelector): IndexedEntry | undefined {
    const found = index === 0 ? this.indexByKey.get(packText(key)) : packNumber(index);
    if (found === undefined) return undefined;
    const packedIndex = toStored(found);
    const value = this.entryByIndex.get(packedIndex);
    return value === undefined ? undefined : entryOf({ key: packedIndex, value });
  }

  private entriesAbove(index: number): Generator<IndexedEntry, undefined> {
    return mapLazily(this.entryByIndex.recordsAfter(packNumber(index)), entryOf);
  }

  /** Starts at the highest of them. */
  private entriesBelow(index: number): Generator<IndexedEntry, undefined> {
    const bounds = { fromKey: noStoredBytes, endKey: packNumber(index) };
    return mapLazily(this.entryByIndex.recordsWithin(bounds, true), entryOf);
  }
}

function entryOf(record: StoreRecord): IndexedEntry {
  const reader = new FieldReader(record.value);
  // The fields are read in the order in which `store` packs them.
  return {
    index: new FieldReader(record.key).number(),
    version: reader.number(),
    expiresAtMs: reader.number(),
    key: unpackText(reader.bytes()),
    value: fromStored(reader.restUncopied()),
  };
}

function entryBytes({ key, value }: Pick<IndexedEntry, 'key' | 'value'>): number {
  return 2 * itemOverheadBytes + key.length + value.length;
}

function subjectOf({ key, index }: EntrySelector): string {
  return index === 0 ? `the key ${JSON.stringify(key)}` : `the index ${index}`;
}

function versionConflict(write: IndexedWrite, { version }: IndexedEntry): Failed {
  const problem = `${subjectOf(write)} has version ${version}, and the write expects version ${write.ifVersion}`;
  return failed('Conflict', `${problem}. Read it again and retry.`);
}

function removalEvent(previous: IndexedEntry, expired: boolean): EventChange {
  return { $case: 'indexedMap', value: { key: previous.key, current: undefined, previous, expired } };
}

function result(fields: Partial<IndexedMapResult>): Outcome {
  const empty = { entry: undefined, size: 0, scan: emptyList, hasMore: false };
  return { $case: 'indexedMap', value: { ...empty, ...fields } };
}

/** Moves the expiry times in a page of a backup file to the clock of the cluster that restores it. */
function adaptBackupPage(bytes: Uint8Array, shiftMs: number): Uint8Array {
  const page = IndexedMapPage.decode(bytes);
  const entries = page.entries.map((entry) => withShiftedExpiry(entry, shiftMs));
  return IndexedMapPage.encode({ ...page, entries }).finish();
}

export const indexedMapType: PrimitiveType<'indexedMap'> = {
  ...indexedMapMessages,
  kind: 'IndexedMap',
  protocolVersion: 2,
  create: () => new IndexedMapMachine(),
  addsData: ({ operation }) => operation?.$case === 'append' || operation?.$case === 'update',
  adaptBackupPage,
};
