import type { Mode, Returns } from '../calls/coroutine.js';
import { CollectionView, MultisetView } from '../collections/collection-view.js';
import type { KeyState } from '../collections/multimap-calls.js';
import { MultimapMapView } from '../collections/multimap-map-view.js';
import { entriesSource, keysSource, valuesSource } from '../collections/multimap-sources.js';
import type { CallbackOptions, Cancellable, Executor } from '../events/callbacks.js';
import { MultimapBase, type MultimapEvent } from './multimap-base.js';

/** A multimap whose calls block the thread. Get one from `AsyncDistributedMultimap.sync()`. */
export type DistributedMultimap<Key, Value> = AsyncDistributedMultimap<Key, Value, 'blocking'>;

/**
 * A multimap, which maps each key to a set of values, with live views of its keys, values and pairs. A view
 * always reads the current state, and a write to a view changes the multimap. Open the multimap with
 * `Atomix.multimap()`. A `ConsistentMultimap` of the same name has the same data.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed.
 *
 * @example
 * ```ts
 * const tags = await atomix.multimap<string, string>('tags');
 * await tags.putAll('a.png', ['cat', 'cute']);
 * await tags.put('b.png', 'cat');
 * console.log(await tags.get('a.png')); // [ 'cat', 'cute' ]
 * console.log(await tags.values().count('cat')); // 2
 * ```
 */
export class AsyncDistributedMultimap<Key, Value, M extends Mode = 'async'> extends MultimapBase<
  Key,
  Value,
  Value[],
  M
> {
  /** The timeout of a call in milliseconds, if neither the call nor `connect` gives a timeout: 5,000. */
  static override readonly DEFAULT_OPERATION_TIMEOUT_MILLIS: number = 5_000;

  private readonly pairEvents = this.calls.events('pairs', (change) => this.toEvent(change));

  /** Returns a live view of the distinct keys. The view's `remove` removes a key with all its values. */
  keySet(): CollectionView<Key, M> {
    return this.keys().elementSet();
  }

  /**
   * Returns a live view that has each key once for each of its values. The view's `remove` removes a key with
   * all its values.
   */
  keys(): MultisetView<Key, M> {
    return new MultisetView(this.runner, keysSource(this.calls));
  }

  /**
   * Returns a live view that has each value once for each key that has the value. The only write that the
   * view supports is `clear`.
   */
  values(): MultisetView<Value, M> {
    return new MultisetView(this.runner, valuesSource(this.calls));
  }

  /** Returns a live view of the `[key, value]` pairs. The view's `remove` removes one pair. */
  entries(): CollectionView<[Key, Value], M> {
    return new CollectionView(this.runner, entriesSource(this.calls));
  }

  /** Returns a live view of the multimap as a map from each key to an array of its values. */
  asMap(): MultimapMapView<Key, Value, M> {
    return new MultimapMapView(this.runner, this.calls);
  }

  /**
   * Registers a listener, and returns an object whose `cancel()` removes the listener. Once the call has
   * finished, the listener gets an event for each pair that is added or removed, in commit order.
   *
   * @param executor A function that schedules each run of the listener, or options that include `onError`.
   */
  listen(
    listener: (event: MultimapEvent<Key, Value>) => unknown,
    executor?: Executor | CallbackOptions,
  ): Returns<M, Cancellable> {
    return this.runner.run(() => this.runner.listen(this.pairEvents, listener, executor));
  }

  /** Removes a listener that `listen` registered. Does nothing if the listener is not registered. */
  removeListener(listener: (event: MultimapEvent<Key, Value>) => unknown): Returns<M, void> {
    return this.runner.unlisten(this.pairEvents, listener);
  }

  /**
   * Returns a blocking version of this handle, whose calls block the thread and return plain values. Both
   * versions share their state, so closing either closes both.
   *
   * @param timeoutMs The default timeout of each blocking call. Default: this handle's default timeout.
   */
  sync(timeoutMs?: number): DistributedMultimap<Key, Value> {
    return new AsyncDistributedMultimap(this.runner.blocking(timeoutMs), this.calls.codecs);
  }

  /** @internal */
  protected toValues(state: KeyState): Value[] {
    return this.calls.decodeValues(state);
  }

  /** @internal */
  protected override toPreviousValues(state: KeyState): Value[] {
    return this.calls.decodePreviousValues(state);
  }
}
