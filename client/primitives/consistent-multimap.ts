import { MultimapWriteKind } from '../../protocol/messages.js';
import { mapResult, type Mode, type Returns } from '../calls/coroutine.js';
import { collect } from '../calls/pages.js';
import type { KeyState } from '../collections/multimap-calls.js';
import { groupedPairs } from '../collections/multimap-map-view.js';
import { keysSource, valuesSource } from '../collections/multimap-sources.js';
import type { CallbackOptions, Executor } from '../events/callbacks.js';
import type { CallOptions } from '../options.js';
import { withDecoded } from '../values.js';
import { MultimapBase, type MultimapEvent } from './multimap-base.js';

/** The values of one key of a `ConsistentMultimap`, with the key's version. */
export interface VersionedValues<Value> {
  /** A copy of the key's values. The array is empty for an absent key. */
  readonly value: Value[];
  /**
   * The key's version, which rises with each change to the key. The version is -1 for an absent key.
   * `replaceValues` returns the version from before the change, and `removeAll(key)` returns the version of
   * the removal.
   */
  readonly version: number;
  /** When the client made this result object, in milliseconds since 1970. */
  readonly creationTime: number;
}

/** A pair that was added to or removed from a `ConsistentMultimap`. `name` is the multimap's name. */
export type ConsistentMultimapEvent<Key, Value> = MultimapEvent<Key, Value> & { readonly name: string };

/**
 * A multimap, which maps each key to a set of values, and returns a key's values with their version. Open the
 * multimap with `Atomix.consistentMultimap()`. An `AsyncDistributedMultimap` of the same name has the same
 * data.
 *
 * The listings return copies, which the client reads a page at a time. The timeout applies to each page. A
 * listing is not a snapshot, but a pair that is present throughout appears exactly once.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed.
 *
 * @example
 * ```ts
 * const tags = await atomix.consistentMultimap<string, string>('tags');
 * await tags.put('a.png', 'cat');
 * const { value, version } = await tags.putAndGet('a.png', 'cute');
 * console.log(value, version); // [ 'cat', 'cute' ] 2
 * ```
 */
export class ConsistentMultimap<Key, Value, M extends Mode = 'async'> extends MultimapBase<
  Key,
  Value,
  VersionedValues<Value>,
  M
> {
  private readonly pairEvents = this.calls.events('pairs', (change) => ({
    ...this.toEvent(change),
    name: this.name(),
  }));

  /** Adds a pair and returns the key's resulting values with their version, in one atomic step. */
  putAndGet(key: Key, value: Value, options?: CallOptions): Returns<M, VersionedValues<Value>> {
    const kind = MultimapWriteKind.ADD_VALUES;
    return this.runForValues(() => this.calls.changeAndGet({ kind, key, values: [value] }, options));
  }

  /** Removes a pair and returns the key's remaining values with their version, in one atomic step. */
  removeAndGet(key: Key, value: Value, options?: CallOptions): Returns<M, VersionedValues<Value>> {
    const kind = MultimapWriteKind.REMOVE_VALUES;
    return this.runForValues(() => this.calls.changeAndGet({ kind, key, values: [value] }, options));
  }

  /** Returns a copy of the distinct keys, as a `Set`. The keys are read a page at a time. */
  keySet(options?: CallOptions): Returns<M, Set<Key>> {
    const pages = keysSource(this.calls).elementSet.pages(options);
    return this.runner.run(() => mapResult(collect(pages), (keys) => new Set(keys)));
  }

  /** Returns an array that has each key once for each of its values. The keys are read a page at a time. */
  keys(options?: CallOptions): Returns<M, Key[]> {
    return this.runner.run(() => collect(keysSource(this.calls).pages(options)));
  }

  /**
   * Returns an array that has each value once for each key that has the value. The values are read a page at
   * a time.
   */
  values(options?: CallOptions): Returns<M, Value[]> {
    return this.runner.run(() => collect(valuesSource(this.calls).pages(options)));
  }

  /** Returns a copy of all the `[key, value]` pairs, as an array. The pairs are read a page at a time. */
  entries(options?: CallOptions): Returns<M, [Key, Value][]> {
    return this.runner.run(() => collect(this.calls.pairs(options)));
  }

  /**
   * Returns a copy of the multimap, as a `Map` from each key to its values. The pairs are read a page at a
   * time.
   */
  asMap(options?: CallOptions): Returns<M, Map<Key, Value[]>> {
    const pages = groupedPairs(this.calls, options);
    return this.runner.run(() => mapResult(collect(pages), (groups) => new Map(groups)));
  }

  /**
   * Registers a listener. Once the call has finished, the listener gets an event for each pair that is added
   * or removed, in commit order.
   *
   * @param executor A function that schedules each run of the listener, or options that include `onError`.
   */
  addListener(
    listener: (event: ConsistentMultimapEvent<Key, Value>) => unknown,
    executor?: Executor | CallbackOptions,
  ): Returns<M, void> {
    return this.runner.runVoid(() => this.runner.listen(this.pairEvents, listener, executor));
  }

  /** Removes a listener that `addListener` registered. Does nothing if the listener is not registered. */
  removeListener(listener: (event: ConsistentMultimapEvent<Key, Value>) => unknown): Returns<M, void> {
    return this.runner.unlisten(this.pairEvents, listener);
  }

  /**
   * Returns a blocking version of this handle, whose calls block the thread and return plain values. Both
   * versions share their state, so closing either closes both.
   *
   * @param timeoutMs The default timeout of each blocking call. Default: this handle's default timeout.
   */
  sync(timeoutMs?: number): ConsistentMultimap<Key, Value, 'blocking'> {
    return new ConsistentMultimap(this.runner.blocking(timeoutMs), this.calls.codecs);
  }

  /** @internal */
  protected toValues(state: KeyState): VersionedValues<Value> {
    const rest = { version: state.version || -1, creationTime: this.runner.handle.clock.wallClockMs() };
    return withDecoded(rest, 'value', () => this.calls.decodeValues(state));
  }
}
