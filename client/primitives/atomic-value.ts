import type { EventChange } from '../../protocol/messages.js';
import type { CallRunner } from '../calls/call-runner.js';
import { type Mode, nullOn, type Coroutine, type Returns } from '../calls/coroutine.js';
import type { Codec } from '../codec.js';
import { type EventStream, openStream, streamAfter } from '../events/event-stream.js';
import type { CallOptions } from '../options.js';
import { encodeValue, type Versioned } from '../values.js';
import type { MapEvent, MapWriteResult, TtlOption, VersionOption } from './atomic-map-types.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';
import { MapCalls } from './map-calls.js';

type WithoutKey<Event> = Event extends unknown ? Omit<Event, 'key'> : never;
export type ValueEvent<Value> = WithoutKey<MapEvent<Value>>;

/** The one key of the map that holds the value. */
const key = '';

/** One versioned value, at first unset. Each call is atomic and linearizable. */
export class AtomicValue<Value, M extends Mode = 'async'> extends DistributedPrimitive<M> {
  /** @internal */
  private readonly calls: MapCalls<Value>;

  /** @internal */
  constructor(runner: CallRunner<M>, codec: Codec<Value>) {
    super(runner);
    this.calls = new MapCalls(runner, codec);
  }

  primitiveType(): PrimitiveType {
    return 'ATOMIC_VALUE';
  }

  /** Null while it is unset. */
  get(options?: CallOptions): Returns<M, Versioned<Value> | null> {
    return this.runner.run(() => this.calls.get(key, options));
  }

  /** With `ifVersion`, an unset value or another version throws `Conflict`. */
  set(value: Value, options?: CallOptions & TtlOption & VersionOption): Returns<M, MapWriteResult<Value>> {
    return this.runner.run(() => this.calls.put(key, value, options));
  }

  /** Null if it is set, and then nothing changes. */
  insert(value: Value, options?: CallOptions & TtlOption): Returns<M, MapWriteResult<Value> | null> {
    return this.runner.run(() => this.calls.insert(key, value, options));
  }

  /** Null if it is unset. With `ifVersion`, another version throws `Conflict`. */
  update(
    value: Value,
    options?: CallOptions & TtlOption & VersionOption,
  ): Returns<M, MapWriteResult<Value> | null> {
    return this.runner.run(() => this.calls.update(key, value, options));
  }

  /** Unsets it, and returns what it was. With `ifVersion`, another version throws `Conflict`. */
  delete(options?: CallOptions & VersionOption): Returns<M, Versioned<Value> | null> {
    return this.runner.run(() => this.calls.remove(key, options));
  }

  /** Sets it only if it equals `expect`, and says whether it did. An `expect` of null stands for unset. */
  compareAndSet(expect: Value | null, update: Value, options?: CallOptions & TtlOption): Returns<M, boolean> {
    const { calls } = this;
    const swap = (): Coroutine<unknown> => {
      if (expect === null) return calls.insert(key, update, options);
      const put = calls.encode({ type: 'put', key, value: update, ttlMs: options?.ttlMs });
      return nullOn('Conflict', calls.apply({ ...put, ifValue: encodeValue(calls.codec, expect) }, options));
    };
    return this.runner.run(swap, (result) => result !== null);
  }

  destroy(options?: CallOptions): Returns<M, void> {
    return this.runner.perform(() => this.calls.write({ $case: 'clear', value: {} }, options));
  }

  /** Every change from when this returns. The timeout is for subscribing; the signal also ends the stream. */
  events(options: CallOptions = {}): Returns<M, EventStream<ValueEvent<Value>>> {
    const convert = (change: EventChange): ValueEvent<Value> => {
      const event: ValueEvent<Value> & { key?: string } = this.calls.toEvent(change);
      delete event.key;
      return event;
    };
    return this.runner.run(() => openStream(this.runner, convert, options));
  }

  /** The value if it is set, and then the value after each change: null once it is unset. */
  watch(options: CallOptions = {}): Returns<M, EventStream<Versioned<Value> | null>> {
    return this.runner.run(() => this.startWatch(options));
  }

  /** The same handle, with calls that block the thread for at most `timeoutMs` and return plain values. */
  sync(timeoutMs?: number): AtomicValue<Value, 'blocking'> {
    return new AtomicValue(this.runner.blocking(timeoutMs), this.calls.codec);
  }

  private *startWatch(options: CallOptions): Coroutine<EventStream<Versioned<Value> | null>> {
    const { runner, calls } = this;
    const budget = runner.budget(options);
    const { eventSequence, figures } = yield* runner.handle.describe(runner.timed(budget()));
    const { found } = yield* calls.read({ $case: 'get', value: key }, budget());
    // If it changed between the two reads, the stream's first changes lead up to it.
    const first = found && found.version === figures.version ? [calls.decode(found)] : [];
    const convert = (change: EventChange): Versioned<Value> | null => calls.toEvent(change).newValue;
    return streamAfter(runner.handle, eventSequence, { convert, first, signal: options.signal });
  }
}
