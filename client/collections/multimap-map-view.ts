import { MultimapScanKind, MultimapWriteKind, type PairPattern } from '../../protocol/messages.js';
import { type CallRunner, iterate } from '../calls/call-runner.js';
import type { BlockingIterator, Mode, Coroutine, Returns, Streams } from '../calls/coroutine.js';
import type { Page, Pages } from '../calls/pages.js';
import type { CallOptions } from '../options.js';
import { CollectionView } from './collection-view.js';
import type { KeyState, MultimapCalls } from './multimap-calls.js';
import { keysSource } from './multimap-sources.js';

/** A multimap as a live map from each key to its values. */
export class MultimapMapView<Key, Value, M extends Mode = 'async'> implements AsyncIterable<[Key, Value[]]> {
  private readonly runner: CallRunner<M>;
  private readonly calls: MultimapCalls<Key, Value>;
  private readonly keys: CollectionView<Key, M>;
  private readonly decode = (state: KeyState): Value[] => this.calls.decodeValues(state);

  /** @internal */
  constructor(runner: CallRunner<M>, calls: MultimapCalls<Key, Value>) {
    this.runner = runner;
    this.calls = calls;
    this.keys = new CollectionView(runner, keysSource(calls).elementSet);
  }

  /** Counts keys. */
  size(options?: CallOptions): Returns<M, number> {
    return this.keys.size(options);
  }

  isEmpty(options?: CallOptions): Returns<M, boolean> {
    return this.keys.isEmpty(options);
  }

  containsKey(key: Key, options?: CallOptions): Returns<M, boolean> {
    return this.keys.contains(key, options);
  }

  /** The same as `containsKey`. */
  contains(key: Key, options?: CallOptions): Returns<M, boolean> {
    return this.containsKey(key, options);
  }

  containsAll(keys: Iterable<Key>, options?: CallOptions): Returns<M, boolean> {
    return this.keys.containsAll(keys, options);
  }

  /** Empty if the key is absent. */
  get(key: Key, options?: CallOptions): Returns<M, Value[]> {
    return this.runner.run(() => this.calls.get(key, options), this.decode);
  }

  /** Replaces the key's values, and returns those it had. */
  put(key: Key, values: Iterable<Value>, options?: CallOptions): Returns<M, Value[]> {
    const kind = MultimapWriteKind.REPLACE_VALUES;
    return this.runner.run(() => this.calls.changeAndGet({ kind, key, values }, options), this.decode);
  }

  /** Deletes the key, and returns the values it had. */
  remove(key: Key, options?: CallOptions): Returns<M, Value[]> {
    const kind = MultimapWriteKind.REMOVE_KEY;
    return this.runner.run(() => this.calls.changeAndGet({ kind, key, values: [] }, options), this.decode);
  }

  clear(options?: CallOptions): Returns<M, void> {
    return this.keys.clear(options);
  }

  keySet(): CollectionView<Key, M> {
    return this.keys;
  }

  /** Fetched a page at a time; the timeout is for each page. A pair that is present throughout appears once. */
  stream(options?: CallOptions): Streams<M, [Key, Value[]]> {
    return this.runner.stream(groupedPairs(this.calls, options));
  }

  [Symbol.asyncIterator](): AsyncGenerator<[Key, Value[]], void> {
    return iterate(groupedPairs(this.calls, undefined));
  }

  get [Symbol.iterator](): BlockingIterator<M, [Key, Value[]]> {
    return this.runner.blockingIterator(groupedPairs(this.calls, undefined));
  }
}

/** @internal Each key with its values. A page's last key waits for the next page, which may have more of them. */
export function groupedPairs<Key, Value>(
  calls: MultimapCalls<Key, Value>,
  options: CallOptions | undefined,
): Pages<[Key, Value[]]> {
  const decode = (rows: PairPattern[]): [Key, Value[]] => [
    calls.decodedKey(rows[0] ?? {}),
    rows.map((row) => calls.decodedValue(row)),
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
