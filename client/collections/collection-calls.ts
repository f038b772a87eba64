import { invalid } from '../../protocol/checks.js';
import { limits } from '../../protocol/limits.js';
import type { CollectionResult, Counted, CountedList } from '../../protocol/messages.js';
import { collectionMessages } from '../../protocol/primitives/collection.js';
import type { CallRunner } from '../calls/call-runner.js';
import { Calls } from '../calls/calls.js';
import { mapResult, type Mode, type Coroutine, pick } from '../calls/coroutine.js';
import { flatMapPages, mapPages, type Pages, pagesAfter, repeat } from '../calls/pages.js';
import type { Codec } from '../codec.js';
import type { EventSource } from '../events/listeners.js';
import { rulesWith } from '../option-rules.js';
import type { CallOptions } from '../options.js';
import { decodeValue, encodeValue, listOf, withDecoded } from '../values.js';
import type { CollectionEvent, CollectionSource, MultisetEntry } from './collection-view.js';

type Options = CallOptions | undefined;
type AdjustOptions = (CallOptions & { readonly ttlMs?: number }) | undefined;
type Action = 'add' | 'remove';
type Entries<Element> = readonly MultisetEntry<Element>[];

const adjustRules = rulesWith('ttlMs');

/** Returns an entry that stands for a single occurrence of the element. */
function singleOccurrence<Element>(element: Element): MultisetEntry<Element> {
  return { element, count: 1 };
}

export function checkEntry(entry: unknown): void {
  if (typeof entry !== 'object' || entry === null)
    throw invalid('an entry must be an object: { element, count }.');
}

/** The reads and writes of a set or a multiset, and the `CollectionSource` behind each view of a multiset. */
export class CollectionCalls<Element> extends Calls<'collection'> {
  readonly codec: Codec<Element>;

  constructor(runner: CallRunner<Mode>, codec: Codec<Element>) {
    super(runner, collectionMessages);
    this.codec = codec;
  }

  adjust(action: Action, entries: Entries<Element>, options: AdjustOptions): Coroutine<CollectionResult> {
    return this.write({ $case: action, value: this.encode(entries, options?.ttlMs) }, options, adjustRules);
  }

  /** Adds or removes one occurrence for each element, and returns true if the collection changed. */
  adjustEach(action: Action, elements: Iterable<Element>, options: AdjustOptions): Coroutine<boolean> {
    return pick('yes', this.adjust(action, listOf(elements).map(singleOccurrence), options));
  }

  /** In the result, `yes` says whether the count was as expected, and `count` is the count from before the write. */
  setCount(
    element: Element,
    counts: { count: number; expected?: number },
    options: Options,
  ): Coroutine<CollectionResult> {
    const value = { element: encodeValue(this.codec, element), ...counts };
    return this.write({ $case: 'setCount', value }, options);
  }

  containsAll(elements: Iterable<Element>, options: Options): Coroutine<boolean> {
    return this.containsEntries(listOf(elements).map(singleOccurrence), options);
  }

  size(measure: 'total' | 'distinct', options: Options): Coroutine<number> {
    return pick(measure, this.read({ $case: 'size', value: {} }, options));
  }

  clear(options: Options): Coroutine<unknown> {
    return this.write({ $case: 'clear', value: {} }, options);
  }

  occurrences(options: Options): Pages<Element> {
    return flatMapPages(this.entries(options), ({ element, count }) => repeat(element, count));
  }

  events(): EventSource<CollectionEvent<Element>> {
    return {
      name: 'occurrences',
      eventsOf: (change): Iterable<CollectionEvent<Element>> => {
        if (change.$case !== 'collection') return [];
        const { element, change: difference } = change.value;
        const type = difference > 0 ? ('ADD' as const) : ('REMOVE' as const);
        const event = withDecoded({ type }, 'element', () => decodeValue(this.codec, element));
        return repeat(event, Math.abs(difference));
      },
    };
  }

  elementSet(): CollectionSource<Element> {
    return {
      ...this.distinct(),
      containsAll: (elements, options) => this.containsAll(elements, options),
      pages: (options) => mapPages(this.entries(options), ({ element }) => element),
      add: (element, options) => pick('yes', this.setCount(element, { count: 1, expected: 0 }, options)),
      remove: (element, options) =>
        mapResult(this.setCount(element, { count: 0 }, options), ({ count }) => count > 0),
      removeAll: (elements, options) => {
        const entries = elements.map((element) => ({ element, count: limits.elementCount }));
        return pick('yes', this.adjust('remove', entries, options));
      },
    };
  }

  entrySet(): CollectionSource<MultisetEntry<Element>> {
    return {
      ...this.distinct(),
      containsAll: (entries, options) => this.containsEntries(entries, options),
      pages: (options) => this.entries(options),
      add: (entry, options) => mapResult(this.adjust('add', [entry], options), () => true),
      remove: (entry, options) =>
        mapResult(this.adjust('remove', [entry], options), ({ count }) => count > 0),
    };
  }

  private distinct(): Pick<CollectionSource<unknown>, 'size' | 'clear'> {
    return {
      size: (options) => this.size('distinct', options),
      clear: (options) => this.clear(options),
    };
  }

  private containsEntries(entries: Entries<Element>, options: Options): Coroutine<boolean> {
    return pick('yes', this.read({ $case: 'contains', value: this.encode(entries) }, options));
  }

  private entries(options: Options): Pages<MultisetEntry<Element>> {
    const rows = pagesAfter('scan', (last: Counted | undefined) =>
      this.read({ $case: 'scan', value: { after: last?.element } }, options),
    );
    return mapPages(rows, ({ element, count }) => ({ element: decodeValue(this.codec, element), count }));
  }

  /** A `ttlMs` of 0 means that the elements never expire. */
  private encode(entries: Entries<Element>, ttlMs: number = 0): CountedList {
    entries.forEach(checkEntry);
    const items = entries.map(({ element, count }) => ({ element: encodeValue(this.codec, element), count }));
    return { items, ttlMs };
  }
}
