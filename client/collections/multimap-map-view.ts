import { MultimapScanKind, MultimapWriteKind, type PairPattern } from '../../protocol/messages.js';
import type { CallRunner } from '../calls/call-runner.js';
import type { BlockingIterator, Mode, Coroutine, Returns, Streams } from '../calls/coroutine.js';
import type { Page, Pages } from '../calls/pages.js';
import type { CallOptions } from '../options.js';
import { CollectionView } from './collection-view.js';
import type { KeyState, MultimapCalls } from './multimap-calls.js';
import { keysSource } from './multimap-sources.js';

/**
 * A live view of a multimap as a map from each key to an array of its values. Each read gets the multimap's
 * current state, and each write changes the multimap. Get a view from `AsyncDistributedMultimap.asMap()`.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed.
 *
 * @example
 * ```ts
 * const tags = await atomix.multimap<string, string>('tags');
 * const byFile = tags.asMap();
 * await byFile.put('a.png', ['cat', 'cute']);
 * for await (const [file, values] of byFile) console.log(file, values); // a.png [ 'cat', 'cute' ]
 * ```
 */
export class MultimapMapView<Key, Value, M extends Mode = 'async'> implements AsyncIterable<[Key, Value[]]> {
  private readonly runner: CallRunner<M>;
  private readonly calls: MultimapCalls<Key, Value>;
  private readonly keys: CollectionView<Key, M>;
  private readonly decode = (state: KeyState): Value[] => this.calls.decodeValues(state);
  private readonly decodePrevious = (state: KeyState): Value[] => this.calls.decodePreviousValues(state);

  /** @internal */
  constructor(runner: CallRunner<M>, calls: MultimapCalls<Key, Value>) {
    this.runner = runner;
    this.calls = calls;
    this.keys = new CollectionView(runner, keysSource(calls).elementSet);
  }

  /** Returns the number of distinct keys. */
  size(options?: CallOptions): Returns<M, number> {
    return this.keys.size(options);
  }

  /** Returns true if the multimap has no keys. */
  isEmpty(options?: CallOptions): Returns<M, boolean> {
    return this.keys.isEmpty(options);
  }

  /** Returns true if the key has at least one value. */
  containsKey(key: Key, options?: CallOptions): Returns<M, boolean> {
    return this.keys.contains(key, options);
  }

  /** Returns true if the key has at least one value. This method is an alias of `containsKey`. */
  contains(key: Key, options?: CallOptions): Returns<M, boolean> {
    return this.containsKey(key, options);
  }

  /** Returns true if each of the given keys has at least one value. */
  containsAll(keys: Iterable<Key>, options?: CallOptions): Returns<M, boolean> {
    return this.keys.containsAll(keys, options);
  }

  /**
   * Returns a copy of the key's values. Returns an empty array if the key is absent.
   *
   * @throws {AtomixError} `InvalidValue` if the codec cannot decode a value.
   */
  get(key: Key, options?: CallOptions): Returns<M, Value[]> {
    return this.runner.run(() => this.calls.get(key, options), this.decode);
  }

  /**
   * Replaces the key's values in one atomic step, and returns the values that the key had. An empty list
   * removes the key.
   */
  put(key: Key, values: Iterable<Value>, options?: CallOptions): Returns<M, Value[]> {
    const write = { kind: MultimapWriteKind.REPLACE_VALUES, key, values };
    return this.runner.run(() => this.calls.changeAndGet(write, options), this.decodePrevious);
  }

  /**
   * Removes the key, and returns the values that the key had. Returns an empty array if the key was absent.
   */
  remove(key: Key, options?: CallOptions): Returns<M, Value[]> {
    const write = { kind: MultimapWriteKind.REMOVE_KEY, key, values: [] };
    return this.runner.run(() => this.calls.changeAndGet(write, options), this.decodePrevious);
  }

  /** Removes every pair from the multimap. */
  clear(options?: CallOptions): Returns<M, void> {
    return this.keys.clear(options);
  }

  /** Returns a live view of the distinct keys. The view's `remove` removes a key with all its values. */
  keySet(): CollectionView<Key, M> {
    return this.keys;
  }

  /**
   * Iterates over `[key, values]` entries, fetching a page of pairs at a time. The timeout applies to each
   * page. A pair that is present throughout the iteration appears exactly once.
   *
   * @throws {AtomixError} `InvalidValue` from the loop, if a codec cannot decode a key or a value.
   */
  stream(options?: CallOptions): Streams<M, [Key, Value[]]> {
    return this.runner.stream(groupedPairs(this.calls, options));
  }

  /** Lets `for await` iterate over the `[key, values]` entries, as `stream()` does. */
  [Symbol.asyncIterator](): AsyncGenerator<[Key, Value[]], void> {
    return this.runner.iterate(groupedPairs(this.calls, undefined));
  }

  /** Lets `for...of` iterate over the view of a blocking handle. On other views, use `for await`. */
  get [Symbol.iterator](): BlockingIterator<M, [Key, Value[]]> {
    return this.runner.blockingIterator(groupedPairs(this.calls, undefined));
  }
}

/**
 * @internal Lists each key with all its values. The last key of a page is held back until the next page
 * arrives, because the next page may have more values of that key.
 */
export function groupedPairs<Key, Value>(
  calls: MultimapCalls<Key, Value>,
  options: CallOptions | undefined,
): Pages<[Key, Value[]]> {
  const decode = (rows: PairPattern[]): [Key, Value[]] => [
    calls.decodeKey(rows[0] ?? {}),
    rows.map((row) => calls.decodeValue(row)),
  ];
  function* fetch(pages: Pages<PairPattern>, unfinished: PairPattern[]): Coroutine<Page<[Key, Value[]]>> {
    const { items, next } = yield* pages();
    const groups = unfinished.length > 0 ? [unfinished] : [];
    for (const row of items) {
      const last = groups.at(-1);
      if (last && isSameKey(last[0], row)) last.push(row);
      else groups.push([row]);
    }
    const rest = next ? (groups.pop() ?? []) : [];
    return { items: groups.map(decode), next: next && (() => fetch(next, rest)) };
  }
  return () => fetch(calls.scan(MultimapScanKind.PAIRS, options), []);
}

function isSameKey(a: PairPattern | undefined, b: PairPattern): boolean {
  return a?.key !== undefined && b.key !== undefined && Buffer.compare(a.key, b.key) === 0;
}
