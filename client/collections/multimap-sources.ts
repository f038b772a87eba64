// Builds the `CollectionSource` that implements each live view of a multimap.
import { invalid } from '../../protocol/checks.js';
import { MultimapScanKind, MultimapWriteKind, type PairPattern } from '../../protocol/messages.js';
import { checkCount } from '../../protocol/primitives/collection.js';
import { MultiStepCall } from '../calls/calls.js';
import type { Coroutine } from '../calls/coroutine.js';
import { flatMapPages, mapPages, type Pages, repeat } from '../calls/pages.js';
import type { EventSource } from '../events/listeners.js';
import type { CallOptions } from '../options.js';
import { checkEntry } from './collection-calls.js';
import type { CollectionEvent, CollectionSource, MultisetEntry, MultisetSource } from './collection-view.js';
import type { MultimapCalls } from './multimap-calls.js';

type Row = Partial<Pick<PairPattern, 'key' | 'value'>>;

/** Describes one side of a multimap's pairs, the keys or the values, so that both views share their code. */
interface Projection<Element> {
  readonly name: string;
  readonly scan: MultimapScanKind;
  readonly distinctCount: 'keyCount' | 'valueCount';
  readonly patternOf: (element: Element) => PairPattern;
  readonly decode: (row: Row) => Element;
  readonly remove?: (element: Element, options: CallOptions | undefined) => Coroutine<boolean>;
}

export function keysSource<Key, Value>(calls: MultimapCalls<Key, Value>): MultisetSource<Key> {
  return projectionSource(calls, {
    name: 'keys',
    scan: MultimapScanKind.KEYS,
    distinctCount: 'keyCount',
    patternOf: (key) => calls.keyPattern(key),
    decode: (row) => calls.decodeKey(row),
    remove: (key, options) => calls.change({ kind: MultimapWriteKind.REMOVE_KEY, key, values: [] }, options),
  });
}

export function valuesSource<Key, Value>(calls: MultimapCalls<Key, Value>): MultisetSource<Value> {
  return projectionSource(calls, {
    name: 'values',
    scan: MultimapScanKind.VALUES,
    distinctCount: 'valueCount',
    patternOf: (value) => calls.valuePattern(value),
    decode: (row) => calls.decodeValue(row),
  });
}

export function entriesSource<Key, Value>(calls: MultimapCalls<Key, Value>): CollectionSource<[Key, Value]> {
  const patternOf = (pair: [Key, Value]): PairPattern => calls.pairPattern(...checkedPair(pair));
  return {
    size: (options) => calls.size('count', options),
    containsAll: (pairs, options) => calls.containsAll(pairs.map(patternOf), options),
    pages: (options) => calls.pairs(options),
    clear: (options) => calls.clear(options),
    remove(pair, options): Coroutine<boolean> {
      const [key, value] = checkedPair(pair);
      return calls.change({ kind: MultimapWriteKind.REMOVE_VALUES, key, values: [value] }, options);
    },
    events: eventsOf(calls, 'entries', (row) => calls.decodePair(row)),
  };
}

function projectionSource<Key, Value, Element>(
  calls: MultimapCalls<Key, Value>,
  projection: Projection<Element>,
): MultisetSource<Element> {
  const { name, patternOf, decode, remove } = projection;
  const entries = (options: CallOptions | undefined): Pages<MultisetEntry<Element>> =>
    mapPages(calls.scan(projection.scan, options), (row) => ({ element: decode(row), count: row.count }));
  const atLeast = (entry: MultisetEntry<Element>): PairPattern => {
    checkEntry(entry);
    checkCount(entry.count);
    return { ...patternOf(entry.element), count: entry.count };
  };
  const distinct: Pick<CollectionSource<unknown>, 'size' | 'clear'> = {
    size: (options) => calls.size(projection.distinctCount, options),
    clear: (options) => calls.clear(options),
  };
  const elementSet: CollectionSource<Element> = {
    ...distinct,
    containsAll: (elements, options) => calls.containsAll(elements.map(patternOf), options),
    pages: (options) => mapPages(entries(options), ({ element }) => element),
    remove,
    removeAll: remove && ((elements, options) => removeEach(calls, { elements, remove }, options)),
    events: eventsOf(calls, `distinct ${name}`, decode),
  };
  return {
    ...elementSet,
    size: (options) => calls.size('count', options),
    pages: (options) => flatMapPages(entries(options), ({ element, count }) => repeat(element, count)),
    count: (element, options) => calls.count(patternOf(element), options),
    events: eventsOf(calls, name, decode),
    elementSet,
    entrySet: {
      ...distinct,
      containsAll: (wanted, options) => calls.containsAll(wanted.map(atLeast), options),
      pages: entries,
    },
  };
}

function* removeEach<Key, Value, Element>(
  calls: MultimapCalls<Key, Value>,
  { elements, remove }: { elements: readonly Element[]; remove: NonNullable<Projection<Element>['remove']> },
  options: CallOptions | undefined,
): Coroutine<boolean> {
  const budget = calls.runner.timeBudget(options);
  const call = new MultiStepCall();
  let hasChanged = false;
  for (const element of elements) hasChanged = (yield* call.write(remove(element, budget()))) || hasChanged;
  return hasChanged;
}

function eventsOf<Key, Value, Element>(
  calls: MultimapCalls<Key, Value>,
  name: string,
  decode: (row: Row) => Element,
): EventSource<CollectionEvent<Element>> {
  return calls.events(name, (pair) => ({ type: pair.inserted ? 'ADD' : 'REMOVE', element: decode(pair) }));
}

function checkedPair<Key, Value>(pair: [Key, Value]): [Key, Value] {
  if (!Array.isArray(pair) || pair.length !== 2)
    throw invalid('an entry must be an array of two: [key, value].');
  return pair;
}
