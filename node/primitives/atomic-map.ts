import { failed, type Failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { estimateBytes, estimatedBytes } from '../../protocol/message-size.js';
import {
  type EventChange,
  type MapCommand,
  MapPage,
  type MapQuery,
  type MapResult,
  type MapScan,
  type MapWrite,
  MapWriteKind,
  type MapWritten,
  type Outcome,
  type StoredMapEntry,
} from '../../protocol/messages.js';
import { mapMessages } from '../../protocol/primitives/map.js';
import { noBytes } from '../../protocol/wire/binary-reader.js';
import { ExpiryIndex, expiryOf, withShiftedExpiry } from './expiry-index.js';
import {
  type ApplyContext,
  emitRemovals,
  requireKnown,
  type StateMachine,
  emptyList,
  type PrimitiveType,
} from './state-machine.js';
import { type VersionedEntry, entryBytes, keyBytes, packEntryHead, unpackEntry } from './map-entry.js';
import { encodePages, firstPage, itemOverheadBytes, mapLazily, pageBytes } from './pages.js';
import { type FreezeScope, OrderedStore, type StoreRecord } from '../store/ordered-store.js';
import { packNumber, packText, unpackText } from '../store/stored-bytes.js';

/** While no value has been larger than this, a leader estimates a write's result without looking up the old value. */
const smallValueBytes = 256;

class MapMachine implements StateMachine<'map'> {
  private readonly entries = new OrderedStore();
  private readonly expiring = new ExpiryIndex<StoredMapEntry>({
    tiebreakOf: ({ version }) => packNumber(version),
    detailOf: ({ key }) => packText(key),
  });
  private lastVersion = 0;
  private hasHadLargeValue = false;

  get bytes(): number {
    return this.entries.bytes + this.expiring.bytes;
  }

  get isEmpty(): boolean {
    return this.entries.isEmpty;
  }

  get deadlineMs(): number {
    return this.expiring.deadlineMs;
  }

  apply(command: MapCommand, context: ApplyContext): Outcome {
    const operation = requireKnown(command.operation);
    switch (operation.$case) {
      case 'write': {
        const previous = this.find(operation.value.key);
        const refusal = writeFailureOf(operation.value, previous);
        return refusal ?? new SingleKeyOutcome(this.write(operation.value, previous, context), undefined);
      }
      case 'transaction':
        return this.transact(operation.value.writes, context);
      case 'clear':
        emitRemovals(context.events, this.entries, (record) => {
          const previous = entryOf(record);
          return removalEvent(previous.key, previous);
        });
        this.entries.clear();
        this.expiring.clear();
        return result({});
    }
  }

  query(query: MapQuery): Outcome {
    const operation = requireKnown(query.operation);
    switch (operation.$case) {
      case 'get':
        return new SingleKeyOutcome(undefined, this.find(operation.value));
      case 'size':
        return result({ size: this.entries.size });
      case 'scan':
        return this.scan(operation.value);
    }
  }

  expectedResultBytes({ operation }: MapCommand): number {
    if (operation?.$case === 'write') return this.previousBytes(operation.value);
    if (operation?.$case !== 'transaction') return 0;
    return operation.value.writes.reduce((bytes, write) => bytes + this.previousBytes(write), 0);
  }

  expire({ nowMs, events }: ApplyContext): void {
    for (const { detail } of this.expiring.due(nowMs)) {
      const key = unpackText(detail);
      const previous = this.find(key);
      this.remove(key, previous);
      events.emit(removalEvent(key, previous, true));
    }
  }

  figures(): Record<string, number> {
    return { size: this.entries.size };
  }

  bumpEpoch(raise: (counter: number) => number): void {
    this.lastVersion = raise(this.lastVersion);
  }

  freeze(scope: FreezeScope): Iterable<Uint8Array> {
    const { lastVersion } = this;
    return encodePages(mapLazily(this.entries.freeze(scope), entryOf), entryBytes, (page) =>
      MapPage.encode({ lastVersion, entries: page }),
    );
  }

  restore(bytes: Uint8Array): void {
    const page = MapPage.decode(bytes);
    this.lastVersion = page.lastVersion;
    for (const entry of page.entries) this.store(entry, this.find(entry.key));
  }

  protected find(key: string): VersionedEntry | undefined {
    const packed = this.entries.get(packText(key));
    return packed === undefined ? undefined : unpackEntry(key, packed);
  }

  /** Estimates the old value that a write returns. The new value counts too, as a later pending write may return it. */
  private previousBytes({ key, value }: MapWrite): number {
    const stored = this.hasHadLargeValue ? this.find(key)?.stored : undefined;
    return 2 * itemOverheadBytes + key.length + Math.max(value.length, stored?.length ?? 0);
  }

  private write(
    write: MapWrite,
    previous: VersionedEntry | undefined,
    { nowMs, events }: ApplyContext,
  ): MapWritten {
    const { key, value } = write;
    if (write.kind === MapWriteKind.REMOVE) {
      this.remove(key, previous);
      events.emit(removalEvent(key, previous));
      return { version: 0, previous };
    }
    const current = { key, value, version: ++this.lastVersion, expiresAtMs: expiryOf(write.ttlMs, nowMs) };
    this.store(current, previous);
    events.emit({ $case: 'map', value: { key, current, previous, expired: false } });
    return { version: current.version, previous };
  }

  private store(entry: StoredMapEntry, previous: VersionedEntry | undefined): void {
    const { key, value, version, expiresAtMs } = entry;
    this.entries.set(packText(key), packEntryHead(version, expiresAtMs), value);
    if (value.length > smallValueBytes) this.hasHadLargeValue = true;
    this.expiring.replace(previous, entry);
  }

  private remove(key: string, previous: VersionedEntry | undefined): void {
    this.entries.delete(packText(key));
    this.expiring.replace(previous, undefined);
  }

  private transact(writes: readonly MapWrite[], context: ApplyContext): Outcome {
    const before = new Map<string, VersionedEntry | undefined>();
    let previousBytes = 0;
    for (const write of writes) {
      if (before.has(write.key)) {
        return failed(
          'Conflict',
          `the transaction writes ${JSON.stringify(write.key)} twice. Write it once.`,
        );
      }
      const previous = this.find(write.key);
      const refusal = writeFailureOf(write, previous);
      if (refusal) return refusal;
      before.set(write.key, previous);
      previousBytes += previous?.stored.length ?? 0;
    }
    if (previousBytes > limits.transactionBytes) {
      const limit = `${limits.transactionBytes} bytes of previous values`;
      return failed(
        'LimitExceeded',
        `a transaction may return ${limit}, and this has ${previousBytes}. Split it.`,
      );
    }
    return result({ transaction: writes.map((write) => this.write(write, before.get(write.key), context)) });
  }

  private scan({ afterKey, keysOnly }: MapScan): Outcome {
    const records = this.entries.recordsAfter(afterKey === undefined ? undefined : packText(afterKey));
    const page = firstPage(mapLazily(records, entryOf), pageBytes, keysOnly ? keyBytes : entryBytes);
    const scan = keysOnly
      ? page.items.map(({ key, version }) => ({ key, version, value: noBytes }))
      : page.items;
    return result({ scan, scanHasMore: page.hasMore });
  }
}

/** An AtomicValue is a map that uses only the empty key. */
class ValueMachine extends MapMachine {
  override figures(): Record<string, number> {
    return { version: this.find('')?.version ?? 0 };
  }
}

/** The outcome of a write or a get. It gives its own size, so that `estimateBytes` need not visit each field. */
class SingleKeyOutcome {
  readonly $case = 'map';
  readonly value: MapResult;

  constructor(write: MapWritten | undefined, found: VersionedEntry | undefined) {
    this.value = { write, transaction: emptyList, found, size: 0, scan: emptyList, scanHasMore: false };
  }

  get [estimatedBytes](): number {
    return 2 * itemOverheadBytes + estimateBytes(this.value.found ?? this.value.write?.previous);
  }
}

function removalEvent(key: string, previous: VersionedEntry | undefined, expired = false): EventChange {
  return { $case: 'map', value: { key, current: undefined, previous, expired } };
}

function entryOf({ key, value }: StoreRecord): VersionedEntry {
  return unpackEntry(unpackText(key), value);
}

function writeFailureOf(
  { kind, key, ifVersion, ifValue }: MapWrite,
  previous: VersionedEntry | undefined,
): Failed | null {
  if (previous && kind === MapWriteKind.INSERT) {
    return failed(
      'AlreadyExists',
      `the key ${JSON.stringify(key)} is in the map. Use put or update to replace it.`,
    );
  }
  if (!previous && (kind === MapWriteKind.UPDATE || kind === MapWriteKind.REMOVE)) {
    return failed('NotFound', `the key ${JSON.stringify(key)} is not in the map.`);
  }
  // An `ifVersion` of 0 accepts any version.
  if (ifVersion !== 0 && ifVersion !== previous?.version) {
    const subject = key === '' ? 'the entry' : `the key ${JSON.stringify(key)}`;
    const found = previous ? `has version ${previous.version}` : 'is absent';
    return failed(
      'Conflict',
      `${subject} ${found}, and the write expects version ${ifVersion}. Read it again and retry.`,
    );
  }
  if (ifValue && (!previous || Buffer.compare(ifValue, previous.value) !== 0))
    return failed('Conflict', 'the value is not the expected one.');
  return null;
}

function result({ transaction, size, scan, scanHasMore }: Partial<MapResult>): Outcome {
  const value: MapResult = {
    write: undefined,
    transaction: transaction ?? emptyList,
    found: undefined,
    size: size ?? 0,
    scan: scan ?? emptyList,
    scanHasMore: scanHasMore ?? false,
  };
  return { $case: 'map', value };
}

function addsData({ operation }: MapCommand): boolean {
  const isStoring = ({ kind }: MapWrite): boolean => kind !== MapWriteKind.REMOVE;
  if (operation?.$case === 'transaction') return operation.value.writes.some(isStoring);
  return operation?.$case === 'write' && isStoring(operation.value);
}

/** Moves the page's expiry times by `shiftMs`, onto the clock of the cluster that restores the backup. */
function adaptBackupPage(bytes: Uint8Array, shiftMs: number): Uint8Array {
  const page = MapPage.decode(bytes);
  return MapPage.encode({
    ...page,
    entries: page.entries.map((entry) => withShiftedExpiry(entry, shiftMs)),
  }).finish();
}

export const atomicMapType: PrimitiveType<'map'> = {
  ...mapMessages,
  kind: 'AtomicMap',
  create: () => new MapMachine(),
  addsData,
  adaptBackupPage,
};

export const atomicValueType: PrimitiveType<'map'> = {
  ...mapMessages,
  kind: 'AtomicValue',
  create: () => new ValueMachine(),
  addsData,
  adaptBackupPage,
};
