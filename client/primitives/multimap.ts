import type { Mode, Returns } from '../calls/coroutine.js';
import { CollectionView, MultisetView } from '../collections/collection-view.js';
import type { KeyState } from '../collections/multimap-calls.js';
import { MultimapMapView } from '../collections/multimap-map-view.js';
import { entriesSource, keysSource, valuesSource } from '../collections/multimap-sources.js';
import type { CallbackOptions, Cancellable, Executor } from '../events/callbacks.js';
import { MultimapBase, type MultimapEvent } from './multimap-base.js';

/** The blocking runner of a multimap with live views. */
export type DistributedMultimap<Key, Value> = AsyncDistributedMultimap<Key, Value, 'blocking'>;

/** Keys that each have a set of values, with live views. It shares its data with a ConsistentMultimap of its name. */
export class AsyncDistributedMultimap<Key, Value, M extends Mode = 'async'> extends MultimapBase<
  Key,
  Value,
  Value[],
  M
> {
  static override readonly DEFAULT_OPERATION_TIMEOUT_MILLIS: number = 5_000;

  private readonly pairEvents = this.calls.events('pairs', (change) => this.toEvent(change));

  /** The distinct keys. Its `remove` deletes a key. */
  keySet(): CollectionView<Key, M> {
    return this.keys().elementSet();
  }

  /** Each key once for each of its values. Its `remove` deletes a key with all of them. */
  keys(): MultisetView<Key, M> {
    return new MultisetView(this.runner, keysSource(this.calls));
  }

  /** Each value once for each key that has it. */
  values(): MultisetView<Value, M> {
    return new MultisetView(this.runner, valuesSource(this.calls));
  }

  entries(): CollectionView<[Key, Value], M> {
    return new CollectionView(this.runner, entriesSource(this.calls));
  }

  asMap(): MultimapMapView<Key, Value, M> {
    return new MultimapMapView(this.runner, this.calls);
  }

  /** The listener gets each pair that comes or goes, from when this returns. */
  listen(
    listener: (event: MultimapEvent<Key, Value>) => unknown,
    executor?: Executor | CallbackOptions,
  ): Returns<M, Cancellable> {
    return this.runner.run(() => this.runner.listen(this.pairEvents, listener, executor));
  }

  removeListener(listener: (event: MultimapEvent<Key, Value>) => unknown): Returns<M, void> {
    return this.runner.unlisten(this.pairEvents, listener);
  }

  /** The same handle, with calls that block the thread for at most `timeoutMs` and return plain values. */
  sync(timeoutMs?: number): DistributedMultimap<Key, Value> {
    return new AsyncDistributedMultimap(this.runner.blocking(timeoutMs), this.calls.codecs);
  }

  /** @internal */
  protected present(state: KeyState): Value[] {
    return this.calls.decodeValues(state);
  }
}
