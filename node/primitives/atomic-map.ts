import { unknownOperation } from '../../protocol/checks.js';
import { failed, type Failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { checkMapCommand, checkMapQuery } from '../../protocol/map-checks.js';
import {
  type MapCommand,
  MapPage,
  type MapQuery,
  type MapResult,
  type MapScan,
  type MapWrite,
  MapWriteKind,
  type MapWritten,
  type Outcome,
  type VersionedValue,
} from '../../protocol/messages.js';
import type { ApplyContext, Machine, MachineEvent, PrimitiveType } from './machine.js';
import { firstPage, pageBytes, paginate } from './pages.js';
import { compareStrings, SortedMap } from './sorted-map.js';
import { fromStored, type StoredBytes, toStored } from './stored-bytes.js';

/** More than this falling due at once is spread over several log entries, so that none takes long. */
const expiriesPerEntry = 5_000;
const entryOverheadBytes = 32;

interface Entry {
  readonly key: string;
  readonly value: StoredBytes;
  readonly version: number;
  /** 0 if it never expires. */
  readonly expiresAtMs: number;
}

class AtomicMapMachine implements Machine<'map'> {
  private readonly entries = new SortedMap<string, Entry>(undefined, compareStrings);
  private readonly expiring = new SortedMap<Entry, undefined>(
    undefined,
    (a, b) => a.expiresAtMs - b.expiresAtMs || a.version - b.version,
  );
  private lastVersion = 0;

  get deadlineMs(): number {
    return this.expiring.minKey()?.expiresAtMs ?? Infinity;
  }

  apply({ operation }: MapCommand, context: ApplyContext): Outcome {
    switch (operation?.$case) {
      case 'write': {
        const previous = this.entries.get(operation.value.key);
        const refusal = refuseWrite(operation.value, previous);
        return refusal ?? result({ write: this.write(operation.value, previous, context) });
      }
      case 'transaction':
        return this.transact(operation.value.writes, context);
      case 'clear':
        this.clear(context);
        return result({});
      case undefined:
        throw unknownOperation();
    }
  }

  query({ operation }: MapQuery): Outcome {
    switch (operation?.$case) {
      case 'get':
        return result({ found: versioned(this.entries.get(operation.value)) });
      case 'size':
        return result({ size: this.entries.size });
      case 'scan':
        return this.scan(operation.value);
      case undefined:
        throw unknownOperation();
    }
  }

  expire({ nowMs, events }: ApplyContext): void {
    for (let count = 0; count < expiriesPerEntry; count++) {
      const entry = this.expiring.minKey();
      if (entry === undefined || entry.expiresAtMs > nowMs) return;
      this.expiring.delete(entry);
      this.entries.delete(entry.key);
      events.emit(event(entry.key, { previous: entry, expired: true }));
    }
  }

  figures(): Record<string, number> {
    return { size: this.entries.size };
  }

  freeze(): Iterable<Uint8Array> {
    return encodePages(this.entries.clone(), this.lastVersion);
  }

  restore(bytes: Uint8Array): void {
    const page = MapPage.decode(bytes);
    this.lastVersion = page.lastVersion;
    for (const { key, value, version, expiresAtMs } of page.entries) {
      this.store({ key, value: toStored(value), version, expiresAtMs });
    }
  }

  private write(write: MapWrite, previous: Entry | undefined, { nowMs, events }: ApplyContext): MapWritten {
    const { key, ttlMs } = write;
    if (previous?.expiresAtMs) this.expiring.delete(previous);
    let current: Entry | undefined;
    if (write.kind === MapWriteKind.REMOVE) {
      this.entries.delete(key);
    } else {
      const expiresAtMs = ttlMs === 0 ? 0 : nowMs + ttlMs;
      current = { key, value: toStored(write.value), version: ++this.lastVersion, expiresAtMs };
      this.store(current);
    }
    events.emit(event(key, { current, previous }));
    return { version: current?.version ?? 0, previous: versioned(previous) };
  }

  private store(entry: Entry): void {
    this.entries.set(entry.key, entry);
    if (entry.expiresAtMs !== 0) this.expiring.set(entry, undefined);
  }

  private transact(writes: readonly MapWrite[], context: ApplyContext): Outcome {
    const before = new Map<string, Entry | undefined>();
    let previousBytes = 0;
    for (const write of writes) {
      if (before.has(write.key)) {
        return failed(
          'Conflict',
          `the transaction writes ${JSON.stringify(write.key)} twice. Write it once.`,
        );
      }
      const previous = this.entries.get(write.key);
      const refusal = refuseWrite(write, previous);
      if (refusal) return refusal;
      before.set(write.key, previous);
      previousBytes += previous?.value.length ?? 0;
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

  private clear({ events }: ApplyContext): void {
    if (this.entries.size > limits.eventHistoryCount) {
      events.skip(this.entries.size);
    } else {
      for (const previous of this.entries.values()) events.emit(event(previous.key, { previous }));
    }
    this.entries.clear();
    this.expiring.clear();
  }

  private scan({ afterKey, keysOnly }: MapScan): Outcome {
    // No key sorts between a key and itself with a zero appended.
    const rest = this.entries.values(afterKey === undefined ? undefined : `${afterKey}\0`);
    const page = firstPage(rest, pageBytes, keysOnly ? keyBytes : entryBytes);
    const scan = page.items.map(({ key, value, version }) => ({
      key,
      version,
      value: keysOnly ? new Uint8Array() : fromStored(value),
    }));
    return result({ scan, scanHasMore: page.hasMore });
  }
}

function refuseWrite({ kind, key, ifVersion }: MapWrite, previous: Entry | undefined): Failed | null {
  if (previous && kind === MapWriteKind.INSERT) {
    return failed(
      'AlreadyExists',
      `the key ${JSON.stringify(key)} is in the map. Use put or update to replace it.`,
    );
  }
  if (!previous && (kind === MapWriteKind.UPDATE || kind === MapWriteKind.REMOVE)) {
    return failed('NotFound', `the key ${JSON.stringify(key)} is not in the map.`);
  }
  if (ifVersion !== 0 && ifVersion !== previous?.version) {
    const found = previous ? `has version ${previous.version}` : 'is not in the map';
    const message = `the key ${JSON.stringify(key)} ${found}, and the write expects version ${ifVersion}.`;
    return failed('Conflict', `${message} Read it again and retry.`);
  }
  return null;
}

function result({ write, transaction, found, size, scan, scanHasMore }: Partial<MapResult>): Outcome {
  const value: MapResult = {
    write,
    transaction: transaction ?? [],
    found,
    size: size ?? 0,
    scan: scan ?? [],
    scanHasMore: scanHasMore ?? false,
  };
  return { $case: 'map', value };
}

function versioned(entry: Entry | undefined): VersionedValue | undefined {
  return entry && { value: fromStored(entry.value), version: entry.version };
}

function event(
  key: string,
  { current, previous, expired = false }: { current?: Entry; previous?: Entry; expired?: boolean },
): MachineEvent {
  return {
    key,
    bytes: (current ? entryBytes(current) : 0) + (previous ? entryBytes(previous) : 0),
    build: () => ({
      $case: 'map',
      value: { key, current: versioned(current), previous: versioned(previous), expired },
    }),
  };
}

function keyBytes(entry: Entry): number {
  return entryOverheadBytes + entry.key.length;
}

function entryBytes(entry: Entry): number {
  return keyBytes(entry) + entry.value.length;
}

function* encodePages(frozen: SortedMap<string, Entry>, lastVersion: number): Generator<Uint8Array> {
  for (const { items } of paginate(frozen.values(), pageBytes, entryBytes)) {
    const entries = items.map((entry) => ({ ...entry, value: fromStored(entry.value) }));
    yield MapPage.encode({ lastVersion, entries }).finish();
  }
}

export const atomicMapType: PrimitiveType<'map'> = {
  kind: 'AtomicMap',
  wireName: 'map',
  checkCommand: checkMapCommand,
  checkQuery: checkMapQuery,
  create: (): Machine<'map'> => new AtomicMapMachine(),
};
