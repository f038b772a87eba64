import {
  type MultimapCommand,
  MultimapPage,
  type MultimapQuery,
  type MultimapResult,
  type MultimapScan,
  MultimapScanKind,
  type MultimapWrite,
  MultimapWriteKind,
  type Outcome,
  type PairPattern,
} from '../../protocol/messages.js';
import {
  type CallContext,
  type EventSink,
  known,
  type Machine,
  type MachineEvent,
  none,
  type PrimitiveType,
} from './machine.js';
import { encodePages, firstPage, itemOverheadBytes, pageBytes, paginate } from './pages.js';
import { type Pair, PairStore } from './pair-store.js';
import { emitRemovals } from './removals.js';
import { fromStored, type StoredBytes, toStored } from './stored-bytes.js';

const scanPageBytes = 32 * 1024;
const { ADD_VALUES, REMOVE_VALUES, REMOVE_KEY, REPLACE_VALUES } = MultimapWriteKind;

class MultimapMachine implements Machine<'multimap'> {
  private readonly store = new PairStore();
  private lastVersion = 0;

  get bytes(): number {
    return this.store.bytes;
  }

  get isEmpty(): boolean {
    return this.store.pairs.isEmpty;
  }

  apply(command: MultimapCommand, context: CallContext): Outcome {
    const operation = known(command.operation);
    if (operation.$case === 'write') return this.write(operation.value, context);
    emitRemovals(context.events, this.store.pairs, (pair) => event(pair, false));
    this.store.clear();
    return result({});
  }

  query(query: MultimapQuery): Outcome {
    const operation = known(query.operation);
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
        return this.scan(operation.value);
      case 'get': {
        const key = toStored(operation.value);
        const { items, hasMore } = firstPage(store.valuesOf(key), pageBytes, valueBytes);
        return result(
          hasMore ? { hasMore } : { values: items.map(fromStored), version: this.versionOf(key) },
        );
      }
    }
  }

  figures(): Record<string, number> {
    return { size: this.store.pairs.size, keys: this.store.keys.size };
  }

  leap(raise: (counter: number) => number): void {
    this.lastVersion = raise(this.lastVersion);
  }

  freeze(): Iterable<Uint8Array> {
    const { lastVersion } = this;
    const keys = this.store.keys.clone();
    return encodePages(this.store.pairs.clone().values(), pairBytes, (page) => {
      const pairs = page.map((pair) => ({ ...toMessage(pair), version: keys.get(pair.key)?.version ?? 0 }));
      return MultimapPage.encode({ lastVersion, pairs });
    });
  }

  restore(bytes: Uint8Array): void {
    const page = MultimapPage.decode(bytes);
    this.lastVersion = page.lastVersion;
    for (const pair of page.pairs) {
      const key = toStored(pair.key);
      this.store.add(key, toStored(pair.value));
      this.store.stamp(key, pair.version);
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
    if (changed || (added.length > 0 && replaces)) this.store.stamp(key, ++this.lastVersion);
    if (!returnValues) return result({ yes: changed });

    let version = this.versionOf(key);
    if (kind === REPLACE_VALUES) version = previousVersion;
    if (kind === REMOVE_KEY && changed) version = this.lastVersion;
    const pages = [...paginate(replaces ? previous : this.store.valuesOf(key), pageBytes, valueBytes)];
    for (const { items } of pages.slice(1)) context.addPage(result({ values: items.map(fromStored) }));
    return result({ yes: changed, version, values: pages[0]?.items.map(fromStored) ?? [] });
  }

  private change(
    key: StoredBytes,
    values: Record<'removed' | 'added', readonly StoredBytes[]>,
    events: EventSink,
  ): boolean {
    const removed = values.removed.filter((value) => this.store.remove(key, value));
    const added = values.added.filter((value) => this.store.add(key, value));
    for (const value of removed) events.emit(event({ key, value }, false));
    for (const value of added) events.emit(event({ key, value }, true));
    return removed.length + added.length > 0;
  }

  private scan({ kind, after: last }: MultimapScan): Outcome {
    const after = last ? toPair(last) : {};
    if (kind === MultimapScanKind.PAIRS) {
      const { items, hasMore } = firstPage(this.store.pairsAfter(after), scanPageBytes, pairBytes);
      return result({ scan: items.map((pair) => ({ ...toMessage(pair), count: 1 })), hasMore });
    }
    const side = kind === MultimapScanKind.KEYS ? 'key' : 'value';
    const { items, hasMore } = firstPage(this.store.talliesAfter(side, after), scanPageBytes, ({ bytes }) =>
      valueBytes(bytes),
    );
    return result({ scan: items.map(({ bytes, count }) => ({ [side]: fromStored(bytes), count })), hasMore });
  }

  private versionOf(key: StoredBytes): number {
    return this.store.keys.get(key)?.version ?? 0;
  }
}

function without(values: readonly StoredBytes[], others: readonly StoredBytes[]): readonly StoredBytes[] {
  if (values.length === 0) return values;
  const unwanted = new Set(others);
  return values.filter((value) => !unwanted.has(value));
}

function result({
  yes = false,
  values = none,
  version = 0,
  count = 0,
  keyCount = 0,
  valueCount = 0,
  scan = none,
  hasMore = false,
}: Partial<MultimapResult>): Outcome {
  return { $case: 'multimap', value: { yes, values, version, count, keyCount, valueCount, scan, hasMore } };
}

function event(pair: Pair, inserted: boolean): MachineEvent {
  return {
    bytes: pairBytes(pair),
    build: () => ({ $case: 'multimap', value: { ...toMessage(pair), inserted } }),
  };
}

function toPair({ key, value }: PairPattern): Partial<Pair> {
  return { key: key && toStored(key), value: value && toStored(value) };
}

function toMessage({ key, value }: Pair): { key: Uint8Array; value: Uint8Array } {
  return { key: fromStored(key), value: fromStored(value) };
}

function valueBytes(value: StoredBytes): number {
  return itemOverheadBytes + value.length;
}

function pairBytes({ key, value }: Pair): number {
  return key.length + valueBytes(value);
}

export const multimapType: PrimitiveType<'multimap'> = {
  kind: 'Multimap',
  wireName: 'multimap',
  create: () => new MultimapMachine(),
  grows: ({ operation }) =>
    operation?.$case === 'write' &&
    operation.value.kind !== REMOVE_VALUES &&
    operation.value.values.length > 0,
};
