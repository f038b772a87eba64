import { failed, type Failed } from '../../protocol/errors.js';
import { allKeys, rangeBeyond } from '../../protocol/key-range.js';
import { limits } from '../../protocol/limits.js';
import { estimateBytes, estimatedBytes } from '../../protocol/message-size.js';
import {
  type EventChange,
  type MapCommand,
  type MapIncrement,
  MapPage,
  type MapQuery,
  type MapResult,
  type MapSelection,
  type MapWrite,
  MapWriteKind,
  type MapWritten,
  type Outcome,
  type StoredMapEntry,
} from '../../protocol/messages.js';
import { isCheck, mapMessages } from '../../protocol/primitives/map.js';
import { noBytes } from '../../protocol/wire/binary-reader.js';
import type { FreezeScope } from '../store/ordered-store.js';
import { toStored } from '../store/stored-bytes.js';
import { expiryOf, withShiftedExpiry } from './expiry-index.js';
import { FenceTable } from './fence-table.js';
import { entryFailureOf, fenceFailureOf } from './map-conditions.js';
import { entryBytes, keyBytes, type VersionedEntry } from './map-entry.js';
import { entryOf, MapStore } from './map-store.js';
import { encodePages, firstPage, itemOverheadBytes, pageBytes } from './pages.js';
import {
  type ApplyContext,
  type CallContext,
  emitRemovals,
  emptyList,
  type PrimitiveType,
  type QueryContext,
  requireKnown,
  type StateMachine,
} from './state-machine.js';

/** While no value has been larger than this, a leader estimates a write's result without looking up the old value. */
const smallValueBytes = 256;
/**
 * A range of keys is removed in steps, one per command. A step ends after about this many bytes of entries, so that the
 * partition's buffer of recent events (`EventHistory`) has room for the events of many steps.
 */
const clearStepBytes = 2 * 1024 * 1024;

class MapMachine implements StateMachine<'map'> {
  protected readonly store = new MapStore();
  private readonly fences = new FenceTable();
  private lastVersion = 0;
  private hasHadLargeValue = false;

  get bytes(): number {
    return this.store.bytes + this.fences.bytes;
  }

  get isEmpty(): boolean {
    return this.store.entries.isEmpty;
  }

  get deadlineMs(): number {
    return Math.min(this.store.deadlineMs, this.fences.deadlineMs);
  }

  apply(command: MapCommand, context: CallContext): Outcome {
    const operation = requireKnown(command.operation);
    switch (operation.$case) {
      case 'write': {
        const write = operation.value;
        const previous = this.store.find(write.key);
        const refusal =
          (write.fencingToken === undefined ? null : this.passFences([write], context)) ??
          failureOf(write, previous, context) ??
          (write.ephemeral && this.ephemeralLimitFailure([write], context));
        return refusal || new SingleKeyOutcome(this.write(write, previous, context), undefined);
      }
      case 'transaction':
        return this.transact(operation.value.writes, context);
      case 'increment':
        return this.increment(operation.value, context);
      case 'clearRange':
        return this.clearRange(operation.value, context);
      case 'clear':
        emitRemovals(context.events, this.store.entries, (record) => removalEvent(entryOf(record), false));
        this.store.clear();
        return result({});
    }
  }

  query(query: MapQuery, context?: QueryContext): Outcome {
    const operation = requireKnown(query.operation);
    switch (operation.$case) {
      case 'get':
        return new SingleKeyOutcome(undefined, this.store.find(operation.value));
      case 'size':
        return result({ size: this.store.entries.size });
      case 'count':
        return result({ size: this.store.count(operation.value) });
      case 'list':
        return result({ ...this.list(operation.value), eventSequence: context?.eventSequence });
      case 'scan': {
        const { afterKey, keysOnly } = operation.value;
        const range = afterKey === undefined ? allKeys : rangeBeyond(allKeys, afterKey, false);
        const page = this.list({ range, limit: 0, reverse: false, keysOnly });
        return result({ ...page, eventSequence: context?.eventSequence });
      }
    }
  }

  expectedResultBytes({ operation }: MapCommand): number {
    if (operation?.$case === 'write') return this.previousBytes(operation.value);
    if (operation?.$case === 'clearRange') return 3 * limits.keyBytes;
    if (operation?.$case !== 'transaction') return 0;
    return operation.value.writes.reduce((bytes, write) => bytes + this.previousBytes(write), 0);
  }

  expire(context: ApplyContext): void {
    this.removeExpired(this.store.expiredKeys(context.nowMs), context);
    this.fences.expire(context.nowMs, (key) => this.store.find(key) !== undefined);
  }

  disown(owner: string, context: ApplyContext): void {
    this.removeExpired(this.store.keysOwnedBy(owner), context);
  }

  figures(): Record<string, number> {
    return { size: this.store.entries.size };
  }

  bumpEpoch(raise: (counter: number) => number): void {
    this.lastVersion = raise(this.lastVersion);
  }

  freeze(scope: FreezeScope): Iterable<Uint8Array> {
    const blank: MapPage = { lastVersion: this.lastVersion, entries: [], fences: [] };
    const entries = this.store.freeze(scope);
    const fences = this.fences.isEmpty ? null : this.fences.freeze(scope);
    return (function* pages(): Generator<Uint8Array> {
      yield* encodePages(entries, entryBytes, (page) => MapPage.encode({ ...blank, entries: page }));
      if (fences) yield* encodePages(fences, keyBytes, (page) => MapPage.encode({ ...blank, fences: page }));
    })();
  }

  restore(bytes: Uint8Array): void {
    const page = MapPage.decode(bytes);
    this.lastVersion = page.lastVersion;
    for (const entry of page.entries) this.set(entry, this.store.find(entry.key));
    for (const fence of page.fences) this.fences.set(fence);
  }

  /** Estimates the old value that a write returns. The new value counts too, as a later pending write may return it. */
  private previousBytes({ key, value }: MapWrite): number {
    const stored = this.hasHadLargeValue ? this.store.find(key)?.stored : undefined;
    return 2 * itemOverheadBytes + key.length + Math.max(value.length, stored?.length ?? 0);
  }

  /**
   * Refuses the writes if one has an outdated fencing token, and otherwise records their tokens. A token is recorded
   * even if another condition then fails the write. That failure tells the lock's new holder something about the key,
   * so a former holder must not be able to change the key afterwards.
   */
  private passFences(writes: readonly MapWrite[], { nowMs }: ApplyContext): Failed | null {
    for (const write of writes) {
      const failure = fenceFailureOf(write, this.fences);
      if (failure) return failure;
    }
    for (const { key, fencingToken } of writes) {
      if (fencingToken !== undefined) this.fences.record(key, fencingToken, nowMs);
    }
    return null;
  }

  private ephemeralLimitFailure(writes: readonly MapWrite[], { owner }: CallContext): Failed | null {
    const added = writes.filter(
      (write) => write.ephemeral && isStoring(write) && this.store.find(write.key)?.owner !== owner,
    );
    if (this.store.ownedCount(owner) + added.length <= limits.handleEphemeralKeys) return null;
    const limit = `a handle may own ${limits.handleEphemeralKeys} ephemeral keys`;
    return failed('LimitExceeded', `${limit}. Remove some, or use ttlMs.`);
  }

  private write(write: MapWrite, previous: VersionedEntry | undefined, context: CallContext): MapWritten {
    const { key, value } = write;
    if (!isStoring(write)) {
      if (previous && write.kind === MapWriteKind.REMOVE) this.remove(previous, false, context);
      return { version: 0, previous };
    }
    const expiresAtMs =
      write.keepTtl && previous ? previous.expiresAtMs : expiryOf(write.ttlMs, context.nowMs);
    const owner = write.ephemeral ? context.registerOwner() : undefined;
    const current = { key, value, version: ++this.lastVersion, expiresAtMs, owner };
    this.replace(previous, current, context);
    return { version: current.version, previous };
  }

  private replace(
    previous: VersionedEntry | undefined,
    current: StoredMapEntry,
    { events }: ApplyContext,
  ): void {
    this.set(current, previous);
    events.emit({ $case: 'map', value: { key: current.key, current, previous, expired: false } });
  }

  private set(entry: StoredMapEntry, previous: VersionedEntry | undefined): void {
    this.store.set(entry, previous);
    if (entry.value.length > smallValueBytes) this.hasHadLargeValue = true;
  }

  private remove(entry: VersionedEntry, isExpired: boolean, { events }: ApplyContext): void {
    this.store.remove(entry);
    events.emit(removalEvent(entry, isExpired));
  }

  private removeExpired(keys: readonly string[], context: ApplyContext): void {
    for (const key of keys) this.remove(this.store.find(key) as VersionedEntry, true, context);
  }

  private transact(writes: readonly MapWrite[], context: CallContext): Outcome {
    const fenceFailure = this.passFences(writes, context);
    if (fenceFailure) return fenceFailure;
    const before = new Map<MapWrite, VersionedEntry | undefined>();
    const writtenKeys = new Set<string>();
    let previousBytes = 0;
    for (const write of writes) {
      if (!isCheck(write) && writtenKeys.has(write.key))
        return failed(
          'Conflict',
          `the transaction writes ${JSON.stringify(write.key)} twice. Write it once.`,
        );
      if (!isCheck(write)) writtenKeys.add(write.key);
      const previous = this.store.find(write.key);
      const refusal = failureOf(write, previous, context);
      if (refusal) return refusal;
      before.set(write, previous);
      previousBytes += previous?.stored.length ?? 0;
    }
    if (previousBytes > limits.transactionBytes) {
      const limit = `${limits.transactionBytes} bytes of previous values`;
      return failed(
        'LimitExceeded',
        `a transaction may return ${limit}, and this has ${previousBytes}. Split it.`,
      );
    }
    return (
      this.ephemeralLimitFailure(writes, context) ??
      result({ transaction: writes.map((write) => this.write(write, before.get(write), context)) })
    );
  }

  private increment({ key, delta, ttlMs }: MapIncrement, context: ApplyContext): Outcome {
    const found = this.store.find(key);
    // When very many entries expire at once, some stay in the store past their time. Such an entry is removed here, so
    // that the count restarts from 0 instead of continuing from the expired value.
    const isExpired = found !== undefined && found.expiresAtMs !== 0 && found.expiresAtMs <= context.nowMs;
    if (isExpired) this.remove(found, true, context);
    const previous = isExpired ? undefined : found;
    const text = previous ? toStored(previous.stored) : '0';
    if (!/^-?\d{1,16}$/.test(text) || !Number.isSafeInteger(Number(text)))
      return failed(
        'InvalidValue',
        `the value of ${JSON.stringify(key)} is not a whole number. Use another key.`,
      );
    const count = Number(text) + delta;
    if (!Number.isSafeInteger(count))
      return failed(
        'Overflow',
        `the count is ${text}, and stops at ±${Number.MAX_SAFE_INTEGER}. Set it anew.`,
      );
    const expiresAtMs = previous ? previous.expiresAtMs : expiryOf(ttlMs, context.nowMs);
    const value = Buffer.from(String(count));
    const current = { key, value, version: ++this.lastVersion, expiresAtMs, owner: previous?.owner };
    this.replace(previous, current, context);
    const expiresInMs = expiresAtMs === 0 ? undefined : expiresAtMs - context.nowMs;
    return result({ increment: { count, expiresInMs } });
  }

  private clearRange(selection: MapSelection, context: ApplyContext): Outcome {
    // A step may remove `clearStepKeys` entries. A large entry counts as several, in proportion to its size, so this
    // one limit also keeps the step to about `clearStepBytes`.
    const shareOf = (entry: VersionedEntry): number =>
      Math.max(1, Math.floor((entryBytes(entry) * limits.clearStepKeys) / clearStepBytes));
    const { items, hasMore } = firstPage(this.store.select(selection), limits.clearStepKeys, shareOf);
    for (const entry of items) this.remove(entry, false, context);
    return result({ size: items.length, lastRemovedKey: hasMore ? items.at(-1)?.key : undefined });
  }

  private list(selection: MapSelection): Partial<MapResult> {
    const { keysOnly } = selection;
    const { items, hasMore } = firstPage(
      this.store.select(selection),
      pageBytes,
      keysOnly ? keyBytes : entryBytes,
    );
    const scan = keysOnly ? items.map(({ key, version }) => ({ key, version, value: noBytes })) : items;
    return { scan, scanHasMore: hasMore };
  }
}

/** An AtomicValue is a map that uses only the empty key. */
class ValueMachine extends MapMachine {
  override figures(): Record<string, number> {
    return { version: this.store.find('')?.version ?? 0 };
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

function failureOf(
  write: MapWrite,
  previous: VersionedEntry | undefined,
  context: CallContext,
): Failed | null {
  if (write.ephemeral && write.kind === MapWriteKind.REMOVE && previous?.owner !== context.owner)
    return failed('NotFound', `this handle does not own the key ${JSON.stringify(write.key)}.`);
  return entryFailureOf(write, previous);
}

function removalEvent(previous: VersionedEntry, expired: boolean): EventChange {
  return { $case: 'map', value: { key: previous.key, current: undefined, previous, expired } };
}

function result(fields: Partial<MapResult>): Outcome {
  const empty = { write: undefined, transaction: emptyList, found: undefined, size: 0, scan: emptyList };
  return { $case: 'map', value: { ...empty, scanHasMore: false, ...fields } };
}

function isStoring({ kind }: MapWrite): boolean {
  return kind === MapWriteKind.PUT || kind === MapWriteKind.INSERT || kind === MapWriteKind.UPDATE;
}

function addsData({ operation }: MapCommand): boolean {
  // A check is a write that only tests conditions. It still stores its fencing token, even for a key that is absent.
  const adds = (write: MapWrite): boolean =>
    isStoring(write) || (isCheck(write) && write.fencingToken !== undefined);
  if (operation?.$case === 'transaction') return operation.value.writes.some(adds);
  return operation?.$case === 'increment' || (operation?.$case === 'write' && adds(operation.value));
}

/**
 * Moves the page's expiry times by `shiftMs`, onto the clock of the cluster that restores the backup. Ephemeral entries
 * are left out, because their sessions do not exist there.
 */
function adaptBackupPage(bytes: Uint8Array, shiftMs: number): Uint8Array {
  const { lastVersion, entries, fences } = MapPage.decode(bytes);
  const lasting = entries.filter(({ owner }) => owner === undefined);
  return MapPage.encode({
    lastVersion,
    entries: lasting.map((entry) => withShiftedExpiry(entry, shiftMs)),
    fences: fences.map((fence) => withShiftedExpiry(fence, shiftMs)),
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
