import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import {
  type KeyPosition,
  type MultimapCommand,
  MultimapPage,
  type MultimapQuery,
  type MultimapResult,
  type MultimapScan,
  MultimapScanKind,
  type MultimapWrite,
  MultimapWriteKind,
  type EventChange,
  type Outcome,
  type PairPattern,
} from '../../protocol/messages.js';
import { multimapMessages } from '../../protocol/primitives/multimap.js';
import {
  type CallContext,
  emitRemovals,
  emptyList,
  type EventSink,
  type PrimitiveType,
  type QueryContext,
  requireKnown,
  type StateMachine,
} from './state-machine.js';
import { encodePages, firstPage, itemOverheadBytes, pageBytes, paginate } from './pages.js';
import type { FreezeScope } from '../store/ordered-store.js';
import { type Pair, pairOf, PairStore } from './pair-store.js';
import type { Cursor, ReadCursors } from './read-cursors.js';
import { fromStored, type StoredBytes, toStored } from '../store/stored-bytes.js';
import { valueBytes, valuesPage } from './values-page.js';

const scanPageBytes = 32 * 1024;
const { ADD_VALUES, REMOVE_VALUES, REMOVE_KEY, REPLACE_VALUES } = MultimapWriteKind;
const tooManyCursors = failed(
  'Overloaded',
  'too many large keys are being read from this node. Read fewer at once.',
);

class MultimapMachine implements StateMachine<'multimap'> {
  private readonly store = new PairStore();
  private lastVersion = 0;
  /** Distinguishes this machine's read cursors from those of other machines. */
  private machineId = Symbol();

  get bytes(): number {
    return this.store.bytes;
  }

  get isEmpty(): boolean {
    return this.store.pairs.isEmpty;
  }

  apply(command: MultimapCommand, context: CallContext): Outcome {
    const operation = requireKnown(command.operation);
    if (operation.$case === 'write') return this.write(operation.value, context);
    return operation.$case === 'writeAll'
      ? this.writeAll(operation.value.writes, context)
      : this.clear(context);
  }

  query(query: MultimapQuery, { cursors, eventSequence }: QueryContext = {}): Outcome {
    const operation = requireKnown(query.operation);
    const { store } = this;
    switch (operation.$case) {
      case 'size':
        return result({ count: store.pairs.size, keyCount: store.keys.size, valueCount: store.values.size });
      case 'count':
        return result({ count: store.count(toPair(operation.value)) });
      case 'contains':
        return result({
          yes: operation.value.patterns.every((pattern) => store.count(toPair(pattern)) >= pattern.count),
        });
      case 'scan':
        return this.scan(operation.value, eventSequence);
      case 'get':
        return this.get(toStored(operation.value), query.position, cursors);
    }
  }

  expectedResultBytes({ operation }: MultimapCommand, waitingBytes: number): number {
    if (operation?.$case !== 'write' || !operation.value.returnValues) return 0;
    const { kind, key, values } = operation.value;
    const presentBytes = this.bytesOf(toStored(key));
    // These two kinds remove the values that they return. So a pending write's values are returned at most once, and
    // `waitingBytes` need not be added to every such command.
    if (kind === REMOVE_KEY || kind === REPLACE_VALUES)
      return values.reduce((bytes, value) => bytes + itemOverheadBytes + value.length, presentBytes);
    // Any waiting write may add its values to this key. Their size is doubled because a short value counts for more in
    // a result than it takes in a batch.
    return presentBytes + 2 * waitingBytes;
  }

  figures(): Record<string, number> {
    return { size: this.store.pairs.size, keys: this.store.keys.size };
  }

  bumpEpoch(raise: (counter: number) => number): void {
    this.lastVersion = raise(this.lastVersion);
  }

  freeze(scope: FreezeScope): Iterable<Uint8Array> {
    const { lastVersion } = this;
    return encodePages(this.store.freeze(scope), pairBytes, (page) => {
      const pairs = page.map((pair) => ({ ...toMessage(pair), version: pair.version }));
      return MultimapPage.encode({ lastVersion, pairs });
    });
  }

  restore(bytes: Uint8Array): void {
    const page = MultimapPage.decode(bytes);
    this.lastVersion = page.lastVersion;
    // Invalidate the cursors: a backup may hold different values under a version that a cursor already has.
    this.machineId = Symbol();
    for (const pair of page.pairs) {
      const key = toStored(pair.key);
      this.store.add(key, toStored(pair.value));
      this.store.setVersion(key, pair.version);
    }
  }

  private write({ kind, key: keyBytes, values, returnValues }: MultimapWrite, context: CallContext): Outcome {
    const key = toStored(keyBytes);
    const given = values.map(toStored);
    const replaces = kind === REMOVE_KEY || kind === REPLACE_VALUES;
    const previous = replaces ? [...this.store.valuesOf(key)] : [];
    const previousVersion = replaces ? this.versionOf(key) : 0;

    const added = kind === ADD_VALUES || kind === REPLACE_VALUES ? given : [];
    const removed = kind === REMOVE_VALUES ? given : without(previous, added);
    const changed = this.change(key, { removed, added }, context.events);
    // A replacement counts as a change of the key even if the values are the same.
    if (changed || (added.length > 0 && replaces)) this.store.setVersion(key, ++this.lastVersion);
    if (!returnValues) return result({ yes: changed });

    // The API returns the key's version after the write, with two exceptions: a replacement gives the version from
    // before, and the removal of a whole key gives the version of that removal.
    let version = this.versionOf(key);
    if (kind === REPLACE_VALUES) version = previousVersion;
    if (kind === REMOVE_KEY && changed) version = this.lastVersion;
    const pages = [...paginate(replaces ? previous : this.store.valuesOf(key), pageBytes, valueBytes)];
    for (const { items } of pages.slice(1)) context.addPage(valuesPage(items));
    return valuesPage(pages[0]?.items ?? [], { yes: changed, version });
  }

  private writeAll(writes: readonly MultimapWrite[], context: CallContext): Outcome {
    const keyCount = writes.filter(({ key }) => this.versionOf(toStored(key)) !== 0).length;
    const versionBefore = this.lastVersion;
    for (const write of writes) this.write(write, context);
    return result({ yes: this.lastVersion !== versionBefore, keyCount });
  }

  private clear({ events }: CallContext): Outcome {
    let valuesLeftOfKey = 0;
    emitRemovals(events, this.store.pairs, (record) => {
      const pair = pairOf(record);
      valuesLeftOfKey = (valuesLeftOfKey || this.store.count({ key: pair.key })) - 1;
      return event(pair, false, valuesLeftOfKey);
    });
    this.store.clear();
    return result({});
  }

  /** Reads a key's values. A large key is read in pages, from a cursor that later writes do not change. */
  private get(
    key: StoredBytes,
    position: KeyPosition | undefined,
    cursors: ReadCursors | undefined,
  ): Outcome {
    const { machineId } = this;
    const earlier = position && cursors?.find({ machineId, key, version: position.version });
    if (earlier) return pageOf(earlier, position.offset);

    const version = this.versionOf(key);
    const { items, hasMore } = firstPage(this.store.valuesOf(key), pageBytes, valueBytes);
    if (!hasMore) return valuesPage(items, { version });
    // A caller that sends no `position` does not read in pages, so it learns only that the key is too large.
    if (!position || !cursors) return result({ hasMore });
    const name = { machineId, key, version };
    const cursor = cursors.find(name) ?? cursors.open(name, this.store.valuesOf(key), this.bytesOf(key));
    if (!cursor) return tooManyCursors;
    cursor.readerCount++;
    // If the key has not changed, a reader can continue from its offset, even at a new leader.
    return pageOf(cursor, version === position.version ? position.offset : 0);
  }

  /** Returns true if any value was removed or added. */
  private change(
    key: StoredBytes,
    values: Record<'removed' | 'added', readonly StoredBytes[]>,
    events: EventSink,
  ): boolean {
    const removed = values.removed.filter((value) => this.store.remove(key, value));
    const added = values.added.filter((value) => this.store.add(key, value));
    let eventsLeft = removed.length + added.length;
    for (const value of removed) events.emit(event({ key, value }, false, --eventsLeft));
    for (const value of added) events.emit(event({ key, value }, true, --eventsLeft));
    return removed.length + added.length > 0;
  }

  private scan({ kind, after: last }: MultimapScan, eventSequence: number | undefined): Outcome {
    const after = last ? toPair(last) : {};
    if (kind === MultimapScanKind.PAIRS) {
      const { items, hasMore } = firstPage(this.store.pairsAfter(after), scanPageBytes, pairBytes);
      return result({
        scan: items.map((pair) => ({ ...toMessage(pair), count: 1 })),
        hasMore,
        eventSequence,
      });
    }
    const side = kind === MultimapScanKind.KEYS ? 'key' : 'value';
    const { items, hasMore } = firstPage(this.store.talliesAfter(side, after), scanPageBytes, ({ bytes }) =>
      valueBytes(bytes),
    );
    return result({ scan: items.map(({ bytes, count }) => ({ [side]: fromStored(bytes), count })), hasMore });
  }

  private versionOf(key: StoredBytes): number {
    return this.store.tallyOfKey(key).version;
  }

  /** The sum of `valueBytes` over the key's values. */
  private bytesOf(key: StoredBytes): number {
    const { count, pairedBytes } = this.store.tallyOfKey(key);
    return count * itemOverheadBytes + pairedBytes;
  }
}

function pageOf(cursor: Cursor, offset: number): Outcome {
  const { items, hasMore } = firstPage(valuesFrom(cursor, offset), limits.batchBytes, valueBytes);
  if (!hasMore) cursor.readerCount = Math.max(0, cursor.readerCount - 1);
  return valuesPage(items, { version: cursor.version, offset, hasMore });
}

function* valuesFrom({ values }: Cursor, offset: number): Generator<StoredBytes> {
  for (let index = offset; index < values.length; index++) yield values[index] as StoredBytes;
}

function without(values: readonly StoredBytes[], others: readonly StoredBytes[]): readonly StoredBytes[] {
  if (values.length === 0) return values;
  const unwanted = new Set(others);
  return values.filter((value) => !unwanted.has(value));
}

function result({
  yes = false,
  values = emptyList,
  version = 0,
  count = 0,
  keyCount = 0,
  valueCount = 0,
  scan = emptyList,
  hasMore = false,
  eventSequence,
}: Partial<MultimapResult>): Outcome {
  const value = { yes, values, version, count, keyCount, valueCount, scan, hasMore, eventSequence };
  return { $case: 'multimap', value };
}

/** `eventsLeft` is the number of events that the same write has yet to emit for the pair's key. */
function event(pair: Pair, inserted: boolean, eventsLeft: number): EventChange {
  // Every write builds an event, and naming each field is much faster than an object spread.
  const { key, value } = toMessage(pair);
  return { $case: 'multimap', value: { key, value, inserted, isContinued: eventsLeft > 0 } };
}

function toPair({ key, value }: PairPattern): Partial<Pair> {
  return { key: key && toStored(key), value: value && toStored(value) };
}

function toMessage({ key, value }: Pair): { key: Uint8Array; value: Uint8Array } {
  return { key: fromStored(key), value: fromStored(value) };
}

function pairBytes({ key, value }: Pair): number {
  return key.length + valueBytes(value);
}

function addsData({ operation }: MultimapCommand): boolean {
  const adds = ({ kind, values }: MultimapWrite): boolean => kind !== REMOVE_VALUES && values.length > 0;
  if (operation?.$case === 'writeAll') return operation.value.writes.some(adds);
  return operation?.$case === 'write' && adds(operation.value);
}

export const multimapType: PrimitiveType<'multimap'> = {
  ...multimapMessages,
  kind: 'Multimap',
  create: () => new MultimapMachine(),
  addsData,
};
