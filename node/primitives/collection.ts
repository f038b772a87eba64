import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import {
  type CollectionCommand,
  CollectionPage,
  type CollectionQuery,
  type CollectionResult,
  type Counted,
  type CountedList,
  type EventChange,
  type Outcome,
  type SetCount,
} from '../../protocol/messages.js';
import { collectionMessages } from '../../protocol/primitives/collection.js';
import { ExpiryIndex, expiryOf, withShiftedExpiry } from './expiry-index.js';
import {
  type ApplyContext,
  emitRemovals,
  overflowsHistory,
  type EventSink,
  requireKnown,
  type StateMachine,
  type PrimitiveType,
  type QueryContext,
} from './state-machine.js';
import { encodePages, firstPage, itemOverheadBytes, mapLazily, pageBytes } from './pages.js';
import { type FreezeScope, OrderedStore, type StoreRecord } from '../store/ordered-store.js';
import {
  FieldReader,
  fromStored,
  noStoredBytes,
  packNumber,
  type StoredBytes,
  toStored,
} from '../store/stored-bytes.js';

interface Entry {
  readonly element: StoredBytes;
  readonly count: number;
  /** 0 if the element never expires. */
  readonly expiresAtMs: number;
}

/** A multiset or a set. A set caps each count at 1, whereas a multiset refuses a count that would exceed its limit. */
class CollectionMachine implements StateMachine<'collection'> {
  private readonly entries = new OrderedStore();
  private readonly expiring = new ExpiryIndex<Entry>({
    tiebreakOf: ({ element }) => element,
    detailOf: () => noStoredBytes,
  });
  private total = 0;
  private readonly isSet: boolean;

  constructor(isSet: boolean) {
    this.isSet = isSet;
  }

  get bytes(): number {
    return this.entries.bytes + this.expiring.bytes;
  }

  get isEmpty(): boolean {
    return this.entries.isEmpty;
  }

  get deadlineMs(): number {
    return this.expiring.deadlineMs;
  }

  apply(command: CollectionCommand, context: ApplyContext): Outcome {
    const operation = requireKnown(command.operation);
    switch (operation.$case) {
      case 'add':
        return this.adjust(operation.value, 1, context);
      case 'remove':
        return this.adjust(operation.value, -1, context);
      case 'setCount':
        return this.setCount(operation.value, context);
      case 'retain':
        return this.retain(operation.value.items, context);
      case 'clear':
        emitRemovals(context.events, this.entries, (record) => event(record.key, -entryOf(record).count));
        this.clear();
        return result({});
    }
  }

  query(query: CollectionQuery, { eventSequence }: QueryContext = {}): Outcome {
    const operation = requireKnown(query.operation);
    switch (operation.$case) {
      case 'size':
        return result({ total: this.total, distinct: this.entries.size });
      case 'count':
        return result({ count: this.countOf(toStored(operation.value)) });
      case 'contains':
        return result({
          yes: operation.value.items.every(({ element, count }) => this.countOf(toStored(element)) >= count),
        });
      case 'scan': {
        const { after } = operation.value;
        const { items, hasMore } = firstPage(
          mapLazily(this.entries.recordsAfter(after && toStored(after)), entryOf),
          pageBytes,
          entryBytes,
        );
        return result({ scan: items.map(toMessage), hasMore, eventSequence });
      }
    }
  }

  expire({ nowMs, events }: ApplyContext): void {
    for (const { tiebreak: element } of this.expiring.due(nowMs)) {
      const count = this.countOf(element);
      this.store({ element, count: 0, expiresAtMs: 0 });
      events.emit(event(element, -count, true));
    }
  }

  figures(): Record<string, number> {
    return this.isSet ? { size: this.total } : { size: this.total, elements: this.entries.size };
  }

  freeze(scope: FreezeScope): Iterable<Uint8Array> {
    return encodePages(mapLazily(this.entries.freeze(scope), entryOf), entryBytes, (page) =>
      CollectionPage.encode({ elements: page.map(toMessage) }),
    );
  }

  restore(bytes: Uint8Array): void {
    for (const stored of CollectionPage.decode(bytes).elements)
      this.store({ ...stored, element: toStored(stored.element) });
  }

  private adjust({ items, ttlMs }: CountedList, sign: 1 | -1, { nowMs, events }: ApplyContext): Outcome {
    const counts = new Map<StoredBytes, number>();
    for (const item of items) {
      const element = toStored(item.element);
      counts.set(element, Math.max(0, (counts.get(element) ?? this.countOf(element)) + sign * item.count));
    }
    return this.change(counts, events, expiryOf(ttlMs, nowMs));
  }

  private setCount({ element: bytes, count, expected }: SetCount, { events }: ApplyContext): Outcome {
    const element = toStored(bytes);
    const before = this.countOf(element);
    if (expected !== undefined && expected !== before) return result({ count: before });
    const outcome = this.change(new Map([[element, count]]), events, 0);
    return outcome.$case === 'failure' ? outcome : result({ count: before, yes: true });
  }

  private retain(kept: readonly Uint8Array[], { events }: ApplyContext): Outcome {
    const keeps = new Set(kept.map(toStored));
    const keptEntries = [...keeps].flatMap((element) => this.find(element) ?? []);
    const removedCount = this.entries.size - keptEntries.length;
    // If the removals would overflow the buffer of recent events, their events are counted and not emitted. The size of
    // the removed elements is estimated as the whole store less the most that one request's `kept` list can take in it.
    const isSkipped = overflowsHistory(removedCount, this.entries.bytes - 2 * limits.listBytes);
    let firstRemovedCount = 0;
    for (const { element, count } of mapLazily(this.entries.records(), entryOf)) {
      if (keeps.has(element)) continue;
      firstRemovedCount ||= count;
      if (isSkipped) break;
      events.emit(event(element, -count));
    }
    if (isSkipped) events.skip(removedCount);
    // Clear everything and store the kept elements again, instead of removing the others one by one. The time that this
    // takes depends on the size of the request, and not on the size of the collection.
    this.clear();
    for (const entry of keptEntries) this.store(entry);
    return result({ count: firstRemovedCount, yes: removedCount > 0 });
  }

  private clear(): void {
    this.entries.clear();
    this.expiring.clear();
    this.total = 0;
  }

  /** Sets all of the counts, or none if any would overflow. `expiresAtMs` applies only to new elements. */
  private change(counts: Map<StoredBytes, number>, events: EventSink, expiresAtMs: number): Outcome {
    const changes = [...counts].map(([element, count]) => {
      const previous = this.find(element);
      const current = {
        element,
        count: this.isSet ? Math.min(count, 1) : count,
        expiresAtMs: previous?.expiresAtMs ?? expiresAtMs,
      };
      return { current, before: previous?.count ?? 0 };
    });
    const total = changes.reduce((sum, { current, before }) => sum + current.count - before, this.total);
    if (
      total > Number.MAX_SAFE_INTEGER ||
      changes.some(({ current }) => current.count > limits.elementCount)
    ) {
      const limit = `An element's count stops at ${limits.elementCount}, and the size at ${Number.MAX_SAFE_INTEGER}`;
      return failed('Overflow', `the multiset would overflow. ${limit}. Add fewer.`);
    }
    const effectiveChanges = changes.filter(({ current, before }) => current.count !== before);
    for (const { current, before } of effectiveChanges) {
      this.store(current);
      events.emit(event(current.element, current.count - before));
    }
    return result({ count: changes[0]?.before ?? 0, yes: effectiveChanges.length > 0 });
  }

  private store(entry: Entry): void {
    const previous = this.find(entry.element);
    if (entry.count > 0)
      this.entries.set(entry.element, packNumber(entry.count), packNumber(entry.expiresAtMs));
    else this.entries.delete(entry.element);
    this.expiring.replace(previous, entry.count > 0 ? entry : undefined);
    this.total += entry.count - (previous?.count ?? 0);
  }

  private find(element: StoredBytes): Entry | undefined {
    const value = this.entries.get(element);
    return value === undefined ? undefined : entryOf({ key: element, value });
  }

  private countOf(element: StoredBytes): number {
    return this.find(element)?.count ?? 0;
  }
}

function entryOf({ key, value }: StoreRecord): Entry {
  const reader = new FieldReader(value);
  return { element: key, count: reader.number(), expiresAtMs: reader.number() };
}

/**
 * `yes` says whether a write changed anything, whether `setCount` found the expected count, or what `contains` found.
 * After a write, `count` is the earlier count of the first element that the call named.
 */
function result(fields: Partial<CollectionResult>): Outcome {
  return {
    $case: 'collection',
    value: { count: 0, yes: false, total: 0, distinct: 0, scan: [], hasMore: false, ...fields },
  };
}

/** One event carries the whole change of a count, however large. */
function event(element: StoredBytes, change: number, expired = false): EventChange {
  return { $case: 'collection', value: { element: fromStored(element), change, expired } };
}

function toMessage(entry: Entry): Counted & { expiresAtMs: number } {
  return { ...entry, element: fromStored(entry.element) };
}

function entryBytes({ element }: Entry): number {
  return itemOverheadBytes + element.length;
}

function addsData({ operation }: CollectionCommand): boolean {
  return operation?.$case === 'add' || (operation?.$case === 'setCount' && operation.value.count > 0);
}

/** Moves the expiry times in a page of a backup file to the clock of the cluster that restores it. */
function adaptBackupPage(bytes: Uint8Array, shiftMs: number): Uint8Array {
  const elements = CollectionPage.decode(bytes).elements.map((element) =>
    withShiftedExpiry(element, shiftMs),
  );
  return CollectionPage.encode({ elements }).finish();
}

export const setType: PrimitiveType<'collection'> = {
  ...collectionMessages,
  kind: 'DistributedSet',
  create: () => new CollectionMachine(true),
  addsData,
  adaptBackupPage,
};

export const multisetType: PrimitiveType<'collection'> = {
  ...collectionMessages,
  kind: 'Multiset',
  create: () => new CollectionMachine(false),
  addsData,
  adaptBackupPage,
};
