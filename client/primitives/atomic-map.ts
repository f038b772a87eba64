import { checkArray, checkKey } from '../../protocol/checks.js';
import { type CallRunner, iterate } from '../calls/call-runner.js';
import { type BlockingIterator, type Mode, pick, type Returns, type Streams } from '../calls/coroutine.js';
import { mapPages, type Pages } from '../calls/pages.js';
import type { Codec } from '../codec.js';
import { type EventStream, openStream } from '../events/event-stream.js';
import type { CallOptions } from '../options.js';
import { decodeVersioned, type Versioned } from '../values.js';
import type {
  MapEvent,
  MapEventOptions,
  MapOperation,
  MapOperationResult,
  MapWriteResult,
  TtlOption,
  VersionOption,
} from './atomic-map-types.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';
import { MapCalls } from './map-calls.js';

/**
 * A map from strings to versioned values. The versions let several processes update a key without overwriting
 * each other's changes. Each call is atomic and linearizable, except for the listings. Open a map with
 * `Atomix.map()`.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed. A key over 4 KiB or an encoded
 * value over 1 MiB fails with `LimitExceeded`.
 *
 * @example
 * ```ts
 * const stock = await atomix.map<number>('stock');
 * const { version } = await stock.put('apples', 10);
 * // The update throws Conflict if anyone else has written the key since the put.
 * await stock.update('apples', 9, { ifVersion: version });
 * console.log(await stock.get('apples')); // { value: 9, version: 2 }
 * ```
 */
export class AtomicMap<Value, M extends Mode = 'async'>
  extends DistributedPrimitive<M>
  implements AsyncIterable<[string, Versioned<Value>]>
{
  /** @internal */
  private readonly calls: MapCalls<Value>;

  /** @internal */
  constructor(runner: CallRunner<M>, codec: Codec<Value>) {
    super(runner);
    this.calls = new MapCalls(runner, codec);
  }

  /** Returns `ATOMIC_MAP`. */
  primitiveType(): PrimitiveType {
    return 'ATOMIC_MAP';
  }

  /**
   * Returns the key's value and version, or null if the key is absent.
   *
   * @throws {AtomixError} `InvalidValue` if the codec cannot decode the stored value.
   */
  get(key: string, options?: CallOptions): Returns<M, Versioned<Value> | null> {
    return this.runner.run(() => this.calls.get(key, options));
  }

  /**
   * Sets the key's value, whether or not the key is present. Returns the new version and the previous value.
   *
   * @throws {AtomixError} `Conflict` if `ifVersion` is given, and the key is absent or has another version.
   */
  put(
    key: string,
    value: Value,
    options?: CallOptions & TtlOption & VersionOption,
  ): Returns<M, MapWriteResult<Value>> {
    return this.runner.run(() => this.calls.put(key, value, options));
  }

  /**
   * Adds a key that is absent, and returns a result with the new version. If the key is present, changes
   * nothing and returns null.
   */
  insert(
    key: string,
    value: Value,
    options?: CallOptions & TtlOption,
  ): Returns<M, MapWriteResult<Value> | null> {
    return this.runner.run(() => this.calls.insert(key, value, options));
  }

  /**
   * Replaces the value of a key that is present, and returns the new version and the previous value. If the
   * key is absent, changes nothing and returns null.
   *
   * @throws {AtomixError} `Conflict` if `ifVersion` is given, and the key is present with another version.
   */
  update(
    key: string,
    value: Value,
    options?: CallOptions & TtlOption & VersionOption,
  ): Returns<M, MapWriteResult<Value> | null> {
    return this.runner.run(() => this.calls.update(key, value, options));
  }

  /**
   * Removes the key, and returns the removed value with its version. Returns null if the key is absent.
   *
   * @throws {AtomixError} `Conflict` if `ifVersion` is given, and the key is present with another version.
   */
  remove(key: string, options?: CallOptions & VersionOption): Returns<M, Versioned<Value> | null> {
    return this.runner.run(() => this.calls.remove(key, options));
  }

  /**
   * Applies either all of the operations or none, and returns a result for each operation, in order. Every
   * operation is checked against the map as it was before the transaction. The first operation that fails its
   * check decides the error.
   *
   * @throws {AtomixError} `NotFound` if the key of an `update` or a `remove` is absent.
   * @throws {AtomixError} `AlreadyExists` if the key of an `insert` is present.
   * @throws {AtomixError} `Conflict` if an `ifVersion` does not match, or a key appears in two operations.
   * @throws {AtomixError} `LimitExceeded` if there are over 1,000 operations, or if the data sent or the
   * previous values returned exceed 2 MiB.
   */
  transaction(
    operations: readonly MapOperation<Value>[],
    options?: CallOptions,
  ): Returns<M, MapOperationResult<Value>[]> {
    return this.runner.run(
      () => {
        checkArray("a transaction's operations", operations);
        const writes = operations.map((operation) => this.calls.encode(operation));
        return this.calls.write({ $case: 'transaction', value: { writes } }, options);
      },
      ({ transaction }) =>
        transaction.map(({ version, previous }) => ({
          // The cluster gives version 0 for a removal.
          version: version || null,
          previous: this.calls.decode(previous),
        })),
    );
  }

  /** Returns the number of keys in the map. */
  size(options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => pick('size', this.calls.read({ $case: 'size', value: {} }, options)));
  }

  /** Removes every key in one atomic step. Each removed entry produces a `REMOVE` event. */
  clear(options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() => this.calls.write({ $case: 'clear', value: {} }, options));
  }

  /** Removes every key, as `clear` does. The map's handles stay open. */
  destroy(options?: CallOptions): Returns<M, void> {
    return this.clear(options);
  }

  /**
   * Iterates over `[key, { value, version }]` pairs in key order, fetching a page at a time. The timeout
   * applies to each page. A key that is present throughout the iteration appears exactly once. A key that is
   * added or removed meanwhile may or may not appear.
   */
  entries(options?: CallOptions): Streams<M, [string, Versioned<Value>]> {
    return this.runner.stream(this.entryPages(options));
  }

  /**
   * Iterates over the keys in order, a page at a time, without fetching the values. The timeout applies to
   * each page. A key that is present throughout the iteration appears exactly once.
   */
  keys(options?: CallOptions): Streams<M, string> {
    return this.runner.stream(mapPages(this.calls.scan(true, options), ({ key }) => key));
  }

  /** Lets `for await` iterate over the map's `[key, { value, version }]` pairs, as `entries()` does. */
  [Symbol.asyncIterator](): AsyncGenerator<[string, Versioned<Value>], void> {
    return iterate(this.entryPages(undefined));
  }

  /**
   * Lets `for...of` iterate over the map's entries. Only a blocking handle has this iterator. On an
   * asynchronous handle, use `for await`.
   */
  get [Symbol.iterator](): BlockingIterator<M, [string, Versioned<Value>]> {
    return this.runner.blockingIterator(this.entryPages(undefined));
  }

  /**
   * Subscribes to the map, and returns a stream of every later change in commit order. Pass `options.key` to
   * get the changes of only one key. The timeout applies only to subscribing, but the signal also ends the
   * stream. See {@link EventStream} for the errors that the stream can throw.
   */
  events(options: MapEventOptions = {}): Returns<M, EventStream<MapEvent<Value>>> {
    return this.runner.run(() => {
      if (options.key !== undefined) checkKey(options.key);
      return openStream(this.runner, (change) => this.calls.toEvent(change), options);
    });
  }

  /**
   * Returns a blocking version of this handle, whose calls block the thread and return plain values. Both
   * versions share their state, so closing either closes both.
   *
   * @param timeoutMs The default timeout of each blocking call. Default: this handle's default timeout.
   */
  sync(timeoutMs?: number): AtomicMap<Value, 'blocking'> {
    return new AtomicMap(this.runner.blocking(timeoutMs), this.calls.codec);
  }

  private entryPages(options: CallOptions | undefined): Pages<[string, Versioned<Value>]> {
    const { calls } = this;
    return mapPages(calls.scan(false, options), (entry) => [entry.key, decodeVersioned(calls.codec, entry)]);
  }
}
