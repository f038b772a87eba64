import { checkArray, checkKey, invalid } from '../../protocol/checks.js';
import { allKeys } from '../../protocol/key-range.js';
import type { KeyRange } from '../../protocol/messages.js';
import type { CallRunner } from '../calls/call-runner.js';
import { type BlockingIterator, type Mode, type Returns, type Streams } from '../calls/coroutine.js';
import { mapPages, type Pages } from '../calls/pages.js';
import type { Codec } from '../codec.js';
import { type EventStream, openStream } from '../events/event-stream.js';
import { type MapWatch, openWatch } from '../events/map-watch.js';
import { register, type RegisterOptions, type Registration } from '../holding/registration.js';
import { mapEventRules, mapWatchRules, refuse, rulesWith } from '../option-rules.js';
import type { CallOptions } from '../options.js';
import { decodeVersioned, type Versioned } from '../values.js';
import type {
  FencingOption,
  LifetimeOptions,
  MapCheck,
  MapEvent,
  MapEventOptions,
  MapIncrementResult,
  MapOperation,
  MapOperationResult,
  MapRangeOptions,
  MapWriteOptions,
  MapWriteResult,
  TtlOption,
  VersionOption,
} from './atomic-map-types.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';
import { MapCalls, rangeOf } from './map-calls.js';

const transactionRules = {
  ...rulesWith('fencingToken'),
  refused: refuse(['ephemeral', 'keepTtl'], 'Give it to each operation.'),
};
const incrementRules = {
  ...rulesWith('ttlMs'),
  refused: {
    by: 'Write increment(key, delta).',
    delta: 'Write increment(key, delta).',
    ...refuse(['fencingToken', 'ifVersion'], 'Use put with ifVersion.'),
  },
};

/**
 * A map from strings to versioned values. The versions let several processes update a key without overwriting
 * each other's changes. Each call is atomic and linearizable, except for the listings. Open a map with
 * `Atomix.map()`.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed. A key over 4 KiB or an encoded
 * value over 1 MiB fails with `LimitExceeded`. A write whose `fencingToken` is outdated fails with `Conflict`.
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
  put(key: string, value: Value, options?: MapWriteOptions): Returns<M, MapWriteResult<Value>> {
    return this.runner.run(() => this.calls.put(key, value, options));
  }

  /**
   * Adds a key that is absent, and returns a result with the new version. If the key is present, changes
   * nothing and returns null.
   */
  insert(
    key: string,
    value: Value,
    options?: CallOptions & LifetimeOptions & FencingOption,
  ): Returns<M, MapWriteResult<Value> | null> {
    return this.runner.run(() => this.calls.insert(key, value, options));
  }

  /**
   * Replaces the value of a key that is present, and returns the new version and the previous value. If the
   * key is absent, changes nothing and returns null.
   *
   * @throws {AtomixError} `Conflict` if `ifVersion` is given, and the key is present with another version.
   */
  update(key: string, value: Value, options?: MapWriteOptions): Returns<M, MapWriteResult<Value> | null> {
    return this.runner.run(() => this.calls.update(key, value, options));
  }

  /**
   * Removes the key, and returns the removed value with its version. Returns null if the key is absent.
   *
   * @throws {AtomixError} `Conflict` if `ifVersion` is given, and the key is present with another version.
   */
  remove(
    key: string,
    options?: CallOptions & VersionOption & FencingOption,
  ): Returns<M, Versioned<Value> | null> {
    return this.runner.run(() => this.calls.remove(key, options));
  }

  /**
   * Adds 1 to the number under the key, in one atomic step, and returns the new number. An absent key counts as 0.
   * `options.ttlMs` applies only if the key is absent, so the count starts again once that time has passed. The number
   * is stored as decimal text, which the default codec reads as a number.
   *
   * @throws {AtomixError} `InvalidValue` if the key holds anything but a whole number.
   * @throws {AtomixError} `Overflow` if the result would pass ±`Number.MAX_SAFE_INTEGER`.
   * @example
   * ```ts
   * const hits = await atomix.map<number>('hits');
   * const { count } = await hits.increment('user-7', { ttlMs: 60_000 });
   * console.log(count <= 100 ? 'allowed' : 'refused'); // allowed
   * ```
   */
  increment(key: string, options?: CallOptions & TtlOption): Returns<M, MapIncrementResult>;
  /** Adds `delta`, which may be negative, to the number under the key. */
  increment(key: string, delta: number, options?: CallOptions & TtlOption): Returns<M, MapIncrementResult>;
  increment(key: string, second?: number | CallOptions, third?: CallOptions & TtlOption): unknown {
    const hasDelta = second !== undefined && typeof second !== 'object';
    const [delta, options]: [number, typeof third] = hasDelta ? [second, third] : [1, second ?? third];
    const value = { key, delta, ttlMs: options?.ttlMs ?? 0 };
    return this.runner.run(
      () => this.calls.write({ $case: 'increment', value }, options, incrementRules),
      ({ increment }) => ({ count: increment?.count, expiresInMs: increment?.expiresInMs ?? null }),
    );
  }

  /**
   * Sets an ephemeral key, and sets it again whenever this client's session has expired. So the key is present while
   * this process can reach the cluster, and vanishes when the process dies. Registering the key again on this handle
   * replaces the value, and ends the earlier registration. Errors after the first write go to `options.onError`.
   *
   * @example
   * ```ts
   * const services = await atomix.map<string>('services');
   * const registration = await services.register('api/pod-1', '10.0.0.7:8080');
   * console.log(await services.size({ prefix: 'api/' })); // 1
   * await registration.unregister();
   * ```
   */
  register(key: string, value: Value, options?: RegisterOptions): Returns<M, Registration> {
    return this.runner.run(() => register(this.calls, { key, value }, options));
  }

  /**
   * Applies either all of the operations or none, and returns a result for each operation, in order. Every
   * operation is checked against the map as it was before the transaction. The first operation that fails its
   * check decides the error. A `fencingToken` among the options applies to every operation's key.
   *
   * @throws {AtomixError} `NotFound` if the key of an `update`, a `remove` or a `check` is absent.
   * @throws {AtomixError} `AlreadyExists` if the key of an `insert`, or of a `check` with `ifAbsent`, is present.
   * @throws {AtomixError} `Conflict` if an `ifVersion` does not match, or two operations write one key.
   * @throws {AtomixError} `LimitExceeded` if there are over 10,000 operations, or if the data sent or the
   * previous values returned exceed 2 MiB.
   */
  transaction(
    operations: readonly (MapOperation<Value> | MapCheck)[],
    options?: CallOptions & FencingOption,
  ): Returns<M, MapOperationResult<Value>[]> {
    return this.runner.run(
      () => {
        checkArray("a transaction's operations", operations);
        const writes = operations.map((operation) => this.calls.encode(operation, options?.fencingToken));
        return this.calls.write({ $case: 'transaction', value: { writes } }, options, transactionRules);
      },
      ({ transaction }) =>
        transaction.map(({ version, previous }) => ({
          // The cluster gives version 0 for a removal or a check.
          version: version || null,
          previous: this.calls.decode(previous),
        })),
    );
  }

  /** Returns the number of keys in the map, or in the range that the options choose. */
  size(options?: MapRangeOptions): Returns<M, number> {
    return this.runner.run(() => this.calls.count(options));
  }

  /**
   * Removes every key in one atomic step, or only the keys that the options choose. Each removed entry produces a
   * `REMOVE` event. A range is removed in atomic steps of up to 5,000 keys or 2 MiB.
   *
   * @throws {AtomixError} `InvalidArgument` if an option such as `prefix` is given as undefined.
   * @throws {AtomixError} `OutcomeUnknown` if a step fails after an earlier step has removed keys.
   */
  clear(options?: MapRangeOptions): Returns<M, void> {
    return this.runner.run(() => this.calls.clear(options));
  }

  /** Removes every key, as `clear` does without a range. The map's handles stay open. */
  destroy(options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() => this.calls.write({ $case: 'clear', value: {} }, options));
  }

  /**
   * Iterates over `[key, { value, version }]` pairs in key order, fetching a page at a time. The options can choose
   * a range of keys. The timeout applies to each page. A key that is present throughout the iteration appears exactly
   * once. A key that is added or removed meanwhile may or may not appear.
   *
   * @example
   * ```ts
   * const scores = await atomix.map<number>('scores');
   * await scores.put('2026/01', 7);
   * await scores.put('2026/02', 9);
   * for await (const [key] of scores.entries({ prefix: '2026/', reverse: true, limit: 1 })) console.log(key); // 2026/02
   * ```
   */
  entries(options?: MapRangeOptions): Streams<M, [string, Versioned<Value>]> {
    return this.runner.stream(this.entryPages(options));
  }

  /**
   * Iterates over the keys in order, a page at a time, without fetching the values. The options can choose a range of
   * keys. The timeout applies to each page. A key that is present throughout the iteration appears exactly once.
   */
  keys(options?: MapRangeOptions): Streams<M, string> {
    return this.runner.stream(mapPages(this.calls.list(true, options), ({ key }) => key));
  }

  /** Lets `for await` iterate over the map's `[key, { value, version }]` pairs, as `entries()` does. */
  [Symbol.asyncIterator](): AsyncGenerator<[string, Versioned<Value>], void> {
    return this.runner.iterate(this.entryPages(undefined));
  }

  /**
   * Lets `for...of` iterate over the map's entries. Only a blocking handle has this iterator. On an
   * asynchronous handle, use `for await`.
   */
  get [Symbol.iterator](): BlockingIterator<M, [string, Versioned<Value>]> {
    return this.runner.blockingIterator(this.entryPages(undefined));
  }

  /**
   * Subscribes to the map, and returns a stream of every later change in commit order. The options can choose one
   * `key` or a range of keys. The timeout applies only to subscribing, but the signal also ends the stream. See
   * {@link EventStream} for the errors that the stream can throw.
   */
  events(options: MapEventOptions = {}): Returns<M, EventStream<MapEvent<Value>>> {
    return this.runner.run(() => {
      const timed = this.runner.timedOptions(options, mapEventRules);
      return openStream(this.runner, (change) => this.calls.toEvent(change), timed, filterOf(options));
    });
  }

  /**
   * Returns a stream that gives an `INSERT` event for each present entry, and then every later change, with nothing
   * left out between the two. The options can choose one `key` or a range of keys. The timeout applies to each page of
   * the present entries, and the signal also ends the stream.
   *
   * @throws {AtomixError} `LimitExceeded`, here or from the loop, if this client's watches cover over 512 MiB.
   */
  watch(options: MapEventOptions = {}): Returns<M, MapWatch<Value>> {
    return this.runner.run(() => {
      const timed = this.runner.timedOptions(options, mapWatchRules);
      const { key, range = allKeys } = filterOf(options);
      return openWatch(
        this.calls,
        key === undefined ? range : { ...range, startKey: key, endKey: `${key}\0` },
        timed,
      );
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

  private entryPages(options: MapRangeOptions | undefined): Pages<[string, Versioned<Value>]> {
    const { calls } = this;
    return mapPages(calls.list(false, options), (entry) => [entry.key, decodeVersioned(calls.codec, entry)]);
  }
}

function filterOf(options: MapEventOptions): { key: string | undefined; range: KeyRange | undefined } {
  const [{ key }, range] = [options, rangeOf(options)];
  if (key !== undefined) checkKey(key);
  if (key !== undefined && range) throw invalid('give either a key or a range of keys, and not both.');
  return { key, range };
}
