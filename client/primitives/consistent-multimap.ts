import { MultimapWriteKind } from '../../protocol/messages.js';
import type { Mode, Returns } from '../calls/coroutine.js';
import { collect } from '../calls/pages.js';
import type { KeyState } from '../collections/multimap-calls.js';
import { groupedPairs } from '../collections/multimap-map-view.js';
import { keysSource, valuesSource } from '../collections/multimap-sources.js';
import type { CallbackOptions, Executor } from '../events/callbacks.js';
import type { CallOptions } from '../options.js';
import { withDecoded } from '../values.js';
import { MultimapBase, type MultimapEvent } from './multimap-base.js';

export interface VersionedValues<Value> {
  readonly value: Value[];
  /** Higher after each change of the key. -1 for an absent key. */
  readonly version: number;
  /** When this object was made, in milliseconds since 1970. */
  readonly creationTime: number;
}

export type ConsistentMultimapEvent<Key, Value> = MultimapEvent<Key, Value> & { readonly name: string };

/** Keys that each have a set of values, with versions. Its listings are copies, fetched as `stream` fetches. */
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

  /** Returns the key's values after the put, as one atomic step. */
  putAndGet(key: Key, value: Value, options?: CallOptions): Returns<M, VersionedValues<Value>> {
    const kind = MultimapWriteKind.ADD_VALUES;
    return this.returnValues(() => this.calls.changeAndGet({ kind, key, values: [value] }, options));
  }

  /** Returns the key's values after the removal, as one atomic step. */
  removeAndGet(key: Key, value: Value, options?: CallOptions): Returns<M, VersionedValues<Value>> {
    const kind = MultimapWriteKind.REMOVE_VALUES;
    return this.returnValues(() => this.calls.changeAndGet({ kind, key, values: [value] }, options));
  }

  keySet(options?: CallOptions): Returns<M, Set<Key>> {
    return this.runner.run(
      () => collect(keysSource(this.calls).elementSet.pages(options)),
      (keys) => new Set(keys),
    );
  }

  /** Each key once for each of its values. */
  keys(options?: CallOptions): Returns<M, Key[]> {
    return this.runner.run(() => collect(keysSource(this.calls).pages(options)));
  }

  /** Each value once for each key that has it. */
  values(options?: CallOptions): Returns<M, Value[]> {
    return this.runner.run(() => collect(valuesSource(this.calls).pages(options)));
  }

  entries(options?: CallOptions): Returns<M, [Key, Value][]> {
    return this.runner.run(() => collect(this.calls.pairs(options)));
  }

  asMap(options?: CallOptions): Returns<M, Map<Key, Value[]>> {
    return this.runner.run(
      () => collect(groupedPairs(this.calls, options)),
      (groups) => new Map(groups),
    );
  }

  /** The listener gets each pair that comes or goes, from when this returns. */
  addListener(
    listener: (event: ConsistentMultimapEvent<Key, Value>) => unknown,
    executor?: Executor | CallbackOptions,
  ): Returns<M, void> {
    return this.runner.perform(() => this.runner.listen(this.pairEvents, listener, executor));
  }

  removeListener(listener: (event: ConsistentMultimapEvent<Key, Value>) => unknown): Returns<M, void> {
    return this.runner.unlisten(this.pairEvents, listener);
  }

  /** The same handle, with calls that block the thread for at most `timeoutMs` and return plain values. */
  sync(timeoutMs?: number): ConsistentMultimap<Key, Value, 'blocking'> {
    return new ConsistentMultimap(this.runner.blocking(timeoutMs), this.calls.codecs);
  }

  /** @internal */
  protected present(state: KeyState): VersionedValues<Value> {
    const rest = { version: state.version || -1, creationTime: this.runner.handle.clock.epochMs() };
    return withDecoded(rest, 'value', () => this.calls.decodeValues(state));
  }
}
