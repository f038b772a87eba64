import { invalid } from '../../protocol/checks.js';
import { type MultimapEvent as PairChange, MultimapWriteKind } from '../../protocol/messages.js';
import type { CallRunner } from '../calls/call-runner.js';
import type { BlockingIterator, Mode, Coroutine, Returns, Streams } from '../calls/coroutine.js';
import type { Codec } from '../codec.js';
import { type KeyState, MultimapCalls, type MultimapCodecs } from '../collections/multimap-calls.js';
import { type CallOptions, type CodecOptions, isCallOptions } from '../options.js';
import { isList } from '../values.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';

const { ADD_VALUES, REMOVE_VALUES, REMOVE_KEY, REPLACE_VALUES } = MultimapWriteKind;

/** The options for opening a multimap. `codec` encodes the values, and `keyCodec` encodes the keys. */
export interface MultimapOptions<Key, Value> extends CodecOptions<Value> {
  /** Converts the keys to and from bytes. Default: `jsonCodec()`. */
  readonly keyCodec?: Codec<Key>;
}

/**
 * A pair that was added to a multimap (`INSERT`) or removed (`REMOVE`). The pair's value is in `newValue` for
 * an `INSERT`, and in `oldValue` for a `REMOVE`.
 */
export type MultimapEvent<Key, Value> =
  | { readonly type: 'INSERT'; readonly key: Key; readonly newValue: Value; readonly oldValue: null }
  | { readonly type: 'REMOVE'; readonly key: Key; readonly newValue: null; readonly oldValue: Value };

/**
 * The base class of `AsyncDistributedMultimap` and `ConsistentMultimap`. A multimap maps each key to a set of
 * values, and a key exists as long as it has a value. Keys and values are compared by their encoded bytes.
 * Each call is atomic and linearizable, except for those that list the pairs a page at a time.
 *
 * `Values` is the type in which the subclass returns a key's values: an array, or `VersionedValues`.
 */
export abstract class MultimapBase<Key, Value, Values, M extends Mode>
  extends DistributedPrimitive<M>
  implements AsyncIterable<[Key, Value]>
{
  /** @internal */
  protected readonly calls: MultimapCalls<Key, Value>;

  /** @internal */
  constructor(runner: CallRunner<M>, codecs: MultimapCodecs<Key, Value>) {
    super(runner);
    this.calls = new MultimapCalls(runner, codecs);
  }

  /** Returns `CONSISTENT_MULTIMAP`, for both multimap classes. */
  primitiveType(): PrimitiveType {
    return 'CONSISTENT_MULTIMAP';
  }

  /** Returns the number of key-value pairs. A key with three values counts three times. */
  size(options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.calls.size('count', options));
  }

  /** Returns true if the multimap has no pairs. */
  isEmpty(options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(
      () => this.calls.size('count', options),
      (size) => size === 0,
    );
  }

  /** Returns true if the key has at least one value. */
  containsKey(key: Key, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.calls.containsAll([this.calls.keyPattern(key)], options));
  }

  /** Returns true if any key has the value. */
  containsValue(value: Value, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.calls.containsAll([this.calls.valuePattern(value)], options));
  }

  /** Returns true if the key has the value. */
  containsEntry(key: Key, value: Value, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.calls.containsAll([this.calls.pairPattern(key, value)], options));
  }

  /**
   * Returns a copy of all the key's values, as they were at a single moment. An absent key has no values.
   *
   * @throws {AtomixError} `InvalidValue` if the codec cannot decode a value. A `ConsistentMultimap` throws
   * only when you access the result's `value`.
   */
  get(key: Key, options?: CallOptions): Returns<M, Values> {
    return this.runForValues(() => this.calls.get(key, options));
  }

  /** Adds a value to the key. Returns true if the pair is new, and false if the pair was already present. */
  put(key: Key, value: Value, options?: CallOptions): Returns<M, boolean> {
    return this.putAll(key, [value], options);
  }

  /** Adds the values to the key in one atomic step. Returns true if at least one value was new. */
  putAll(key: Key, values: Iterable<Value>, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.calls.change({ kind: ADD_VALUES, key, values }, options));
  }

  /**
   * Removes a value from the key, and returns true if the pair was present. Removing a key's last value
   * removes the key.
   */
  remove(key: Key, value: Value, options?: CallOptions): Returns<M, boolean> {
    return this.removeAll(key, [value], options);
  }

  /**
   * Removes the given values from the key in one atomic step. Returns true if at least one value was present.
   */
  removeAll(key: Key, values: Iterable<Value>, options?: CallOptions): Returns<M, boolean>;
  /**
   * Removes the key, and returns all the values that the key had.
   *
   * @throws {AtomixError} `InvalidArgument` if a second argument is passed that is neither a list nor call
   * options, such as a single value or `undefined`.
   */
  removeAll(key: Key, ...options: [] | [options: CallOptions]): Returns<M, Values>;
  removeAll(key: Key, ...rest: unknown[]): unknown {
    const [second, options] = rest as [Iterable<Value> | CallOptions, CallOptions | undefined];
    if (isList(second))
      return this.runner.run(() => this.calls.change({ kind: REMOVE_VALUES, key, values: second }, options));
    return this.runForPreviousValues(() => {
      // If the caller passes a single value or `undefined` by mistake, fail instead of deleting the whole
      // key.
      if (rest.length > 0 && !isCallOptions(second)) {
        throw invalid('removeAll takes a list of values. Leave it out to delete the whole key.');
      }
      return this.calls.changeAndGet({ kind: REMOVE_KEY, key, values: [] }, second);
    });
  }

  /**
   * Replaces the key's values in one atomic step, and returns all the values that the key had. An empty list
   * removes the key.
   */
  replaceValues(key: Key, values: Iterable<Value>, options?: CallOptions): Returns<M, Values> {
    const write = { kind: REPLACE_VALUES, key, values };
    return this.runForPreviousValues(() => this.calls.changeAndGet(write, options));
  }

  /** Removes every pair in one atomic step. */
  clear(options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() => this.calls.clear(options));
  }

  /** Removes every pair, as `clear` does. The multimap's handles stay open. */
  destroy(options?: CallOptions): Returns<M, void> {
    return this.clear(options);
  }

  /**
   * Iterates over the `[key, value]` pairs, fetching a page at a time. The timeout applies to each page. A
   * pair that is present throughout the iteration appears exactly once.
   *
   * @throws {AtomixError} `InvalidValue` from the loop, if a codec cannot decode a key or a value.
   */
  stream(options?: CallOptions): Streams<M, [Key, Value]> {
    return this.runner.stream(this.calls.pairs(options));
  }

  /** Lets `for await` iterate over the `[key, value]` pairs, as `stream()` does. */
  [Symbol.asyncIterator](): AsyncGenerator<[Key, Value], void> {
    return this.runner.iterate(this.calls.pairs(undefined));
  }

  /**
   * Lets `for...of` iterate over the pairs. Only a blocking handle has this iterator. On an asynchronous
   * handle, use `for await`.
   */
  get [Symbol.iterator](): BlockingIterator<M, [Key, Value]> {
    return this.runner.blockingIterator(this.calls.pairs(undefined));
  }

  /** @internal */
  protected runForValues(makeCoroutine: () => Coroutine<KeyState>): Returns<M, Values> {
    return this.runner.run(makeCoroutine, (state) => this.toValues(state));
  }

  /** @internal */
  protected toEvent(change: PairChange): MultimapEvent<Key, Value> {
    const [key, value] = this.calls.decodePair(change);
    if (change.inserted) return { type: 'INSERT', key, newValue: value, oldValue: null };
    return { type: 'REMOVE', key, newValue: null, oldValue: value };
  }

  /** @internal */
  protected abstract toValues(state: KeyState): Values;

  /** @internal Converts the values that a write removed or replaced. It must not throw, as the write has happened. */
  protected toPreviousValues(state: KeyState): Values {
    return this.toValues(state);
  }

  private runForPreviousValues(makeCoroutine: () => Coroutine<KeyState>): Returns<M, Values> {
    return this.runner.run(makeCoroutine, (state) => this.toPreviousValues(state));
  }
}
