import { checkArray, checkKey } from '../../protocol/checks.js';
import type { MapEntry } from '../../protocol/messages.js';
import { type CallRunner, iterate } from '../calls/call-runner.js';
import {
  type BlockingIterator,
  mapResult,
  type Mode,
  type Returns,
  type Streams,
} from '../calls/coroutine.js';
import { mapPages, type Pages, pagesAfter } from '../calls/pages.js';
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

/** A map from strings to versioned values. Each call is atomic and linearizable. */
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

  primitiveType(): PrimitiveType {
    return 'ATOMIC_MAP';
  }

  /** Null if the key is absent. */
  get(key: string, options?: CallOptions): Returns<M, Versioned<Value> | null> {
    return this.runner.run(() => this.calls.get(key, options));
  }

  /** Creates or replaces. With `ifVersion`, an absent key or another version throws `Conflict`. */
  put(
    key: string,
    value: Value,
    options?: CallOptions & TtlOption & VersionOption,
  ): Returns<M, MapWriteResult<Value>> {
    return this.runner.run(() => this.calls.put(key, value, options));
  }

  /** Creates. Null if the key is present, and then nothing changes. */
  insert(
    key: string,
    value: Value,
    options?: CallOptions & TtlOption,
  ): Returns<M, MapWriteResult<Value> | null> {
    return this.runner.run(() => this.calls.insert(key, value, options));
  }

  /** Replaces. Null if the key is absent. With `ifVersion`, another version throws `Conflict`. */
  update(
    key: string,
    value: Value,
    options?: CallOptions & TtlOption & VersionOption,
  ): Returns<M, MapWriteResult<Value> | null> {
    return this.runner.run(() => this.calls.update(key, value, options));
  }

  /** Returns what it removed, or null if the key is absent. With `ifVersion`, another version throws `Conflict`. */
  remove(key: string, options?: CallOptions & VersionOption): Returns<M, Versioned<Value> | null> {
    return this.runner.run(() => this.calls.remove(key, options));
  }

  /**
   * Applies all of the operations or none. Each is checked against the map as it was before any of them, and the
   * first that fails throws `NotFound`, `AlreadyExists` or `Conflict`. A key may appear once.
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
          version: version || null,
          previous: this.calls.decode(previous),
        })),
    );
  }

  size(options?: CallOptions): Returns<M, number> {
    return this.runner.run(
      () => this.calls.read({ $case: 'size', value: {} }, options),
      ({ size }) => size,
    );
  }

  clear(options?: CallOptions): Returns<M, void> {
    return this.runner.perform(() => this.calls.write({ $case: 'clear', value: {} }, options));
  }

  destroy(options?: CallOptions): Returns<M, void> {
    return this.clear(options);
  }

  /**
   * In key order, fetched a page at a time; the timeout is for each page. A key that is present throughout
   * appears exactly once. One that comes or goes meanwhile may or may not.
   */
  entries(options?: CallOptions): Streams<M, [string, Versioned<Value>]> {
    return this.runner.stream(this.entryPages(options));
  }

  /** As `entries`, without fetching the values. */
  keys(options?: CallOptions): Streams<M, string> {
    return this.runner.stream(mapPages(this.scan(true, options), ({ key }) => key));
  }

  [Symbol.asyncIterator](): AsyncGenerator<[string, Versioned<Value>], void> {
    return iterate(this.entryPages(undefined));
  }

  get [Symbol.iterator](): BlockingIterator<M, [string, Versioned<Value>]> {
    return this.runner.blockingIterator(this.entryPages(undefined));
  }

  /** Every change from when this returns. The timeout is for subscribing; the signal also ends the stream. */
  events(options: MapEventOptions = {}): Returns<M, EventStream<MapEvent<Value>>> {
    return this.runner.run(() => {
      if (options.key !== undefined) checkKey(options.key);
      return openStream(this.runner, (change) => this.calls.toEvent(change), options);
    });
  }

  /** The same handle, with calls that block the thread for at most `timeoutMs` and return plain values. */
  sync(timeoutMs?: number): AtomicMap<Value, 'blocking'> {
    return new AtomicMap(this.runner.blocking(timeoutMs), this.calls.codec);
  }

  private entryPages(options: CallOptions | undefined): Pages<[string, Versioned<Value>]> {
    return mapPages(this.scan(false, options), (entry) => [
      entry.key,
      decodeVersioned(this.calls.codec, entry),
    ]);
  }

  private scan(keysOnly: boolean, options: CallOptions | undefined): Pages<MapEntry> {
    return pagesAfter((last: MapEntry | undefined) =>
      mapResult(
        this.calls.read({ $case: 'scan', value: { afterKey: last?.key, keysOnly } }, options),
        (page) => ({
          rows: page.scan,
          hasMore: page.scanHasMore,
        }),
      ),
    );
  }
}
