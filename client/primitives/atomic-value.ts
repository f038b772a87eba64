import { type EventChange, MapWriteKind } from '../../protocol/messages.js';
import type { CallRunner } from '../calls/call-runner.js';
import { type Mode, nullOnError, type Coroutine, type Returns } from '../calls/coroutine.js';
import type { Codec } from '../codec.js';
import { type EventStream, openStream, PolledEvents } from '../events/event-stream.js';
import type { CallOptions } from '../options.js';
import { encodeValue, type Versioned } from '../values.js';
import type {
  FencingOption,
  LifetimeOptions,
  MapEvent,
  MapWriteOptions,
  MapWriteResult,
  VersionOption,
} from './atomic-map-types.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';
import { MapCalls, writeOf } from './map-calls.js';

/** Removes the field `key` from each member of a union of events. */
type WithoutKey<Event> = Event extends unknown ? Omit<Event, 'key'> : never;
/** A change to an `AtomicValue`. The event has the fields of a `MapEvent`, except for `key`. */
export type ValueEvent<Value> = WithoutKey<MapEvent<Value>>;

/** An `AtomicValue` is stored as a map that has only this key. */
const key = '';

/**
 * A single versioned value, such as a configuration that several processes watch. The value starts unset.
 * Each call is atomic and linearizable. Open a value with `Atomix.value()`.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed. An encoded value over 1 MiB fails
 * with `LimitExceeded`.
 *
 * @example
 * ```ts
 * const level = await atomix.value<string>('log-level');
 * await level.set('info');
 * console.log(await level.compareAndSet('info', 'debug')); // true
 * console.log((await level.get())?.value); // debug
 * ```
 */
export class AtomicValue<Value, M extends Mode = 'async'> extends DistributedPrimitive<M> {
  /** @internal */
  private readonly calls: MapCalls<Value>;

  /** @internal */
  constructor(runner: CallRunner<M>, codec: Codec<Value>) {
    super(runner);
    this.calls = new MapCalls(runner, codec);
  }

  /** Returns `ATOMIC_VALUE`. */
  primitiveType(): PrimitiveType {
    return 'ATOMIC_VALUE';
  }

  /**
   * Returns the value and its version, or null if the value is unset.
   *
   * @throws {AtomixError} `InvalidValue` if the codec cannot decode the stored value.
   */
  get(options?: CallOptions): Returns<M, Versioned<Value> | null> {
    return this.runner.run(() => this.calls.get(key, options));
  }

  /**
   * Sets the value, and returns the new version and the previous value.
   *
   * @throws {AtomixError} `Conflict` if `ifVersion` is given, and the value is unset or has another version.
   */
  set(value: Value, options?: MapWriteOptions): Returns<M, MapWriteResult<Value>> {
    return this.runner.run(() => this.calls.put(key, value, options));
  }

  /**
   * Sets the value only if the value is unset, and returns a result with the new version. If the value is
   * already set, changes nothing and returns null.
   */
  insert(
    value: Value,
    options?: CallOptions & LifetimeOptions & FencingOption,
  ): Returns<M, MapWriteResult<Value> | null> {
    return this.runner.run(() => this.calls.insert(key, value, options));
  }

  /**
   * Replaces the value, and returns the new version and the previous value. If the value is unset, changes
   * nothing and returns null.
   *
   * @throws {AtomixError} `Conflict` if `ifVersion` is given, and the value is set with another version.
   */
  update(value: Value, options?: MapWriteOptions): Returns<M, MapWriteResult<Value> | null> {
    return this.runner.run(() => this.calls.update(key, value, options));
  }

  /**
   * Unsets the value, and returns the removed value with its version. Returns null if the value was already
   * unset.
   *
   * @throws {AtomixError} `Conflict` if `ifVersion` is given, and the value is set with another version.
   */
  delete(options?: CallOptions & VersionOption & FencingOption): Returns<M, Versioned<Value> | null> {
    return this.runner.run(() => this.calls.remove(key, options));
  }

  /**
   * Sets the value to `update` only if the stored value equals `expect`, and returns true if the value was
   * set. Values are compared by their encoded bytes. Pass null as `expect` to require that the value is
   * unset.
   */
  compareAndSet(
    expect: Value | null,
    update: Value,
    options?: CallOptions & LifetimeOptions,
  ): Returns<M, boolean> {
    const { calls } = this;
    const swap = (): Coroutine<unknown> => {
      if (expect === null) return calls.insert(key, update, options);
      const put = writeOf(MapWriteKind.PUT, key, encodeValue(calls.codec, update), options);
      const ifValue = encodeValue(calls.codec, expect);
      return nullOnError('Conflict', calls.apply({ ...put, ifValue, ifVersion: 0 }, options));
    };
    return this.runner.run(swap, (result) => result !== null);
  }

  /** Unsets the value, for every handle. */
  destroy(options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() => this.calls.write({ $case: 'clear', value: {} }, options));
  }

  /**
   * Subscribes to the value, and returns a stream of every later change in commit order. The timeout applies
   * only to subscribing, but the signal also ends the stream. See {@link EventStream} for the errors that the
   * stream can throw.
   */
  events(options: CallOptions = {}): Returns<M, EventStream<ValueEvent<Value>>> {
    const convert = (change: EventChange): ValueEvent<Value> => {
      const event: ValueEvent<Value> & { key?: string } = this.calls.toEvent(change);
      delete event.key;
      return event;
    };
    return this.runner.run(() => openStream(this.runner, convert, options));
  }

  /**
   * Returns a stream that starts with the current value, if the value is set. The stream then gives the value
   * after each change, or null when the value becomes unset. The timeout applies only to subscribing, but the
   * signal also ends the stream. See {@link EventStream} for the errors that the stream can throw.
   */
  watch(options: CallOptions = {}): Returns<M, EventStream<Versioned<Value> | null>> {
    return this.runner.run(() => this.startWatch(options));
  }

  /**
   * Returns a blocking version of this handle, whose calls block the thread and return plain values. Both
   * versions share their state, so closing either closes both.
   *
   * @param timeoutMs The default timeout of each blocking call. Default: this handle's default timeout.
   */
  sync(timeoutMs?: number): AtomicValue<Value, 'blocking'> {
    return new AtomicValue(this.runner.blocking(timeoutMs), this.calls.codec);
  }

  private *startWatch(options: CallOptions): Coroutine<EventStream<Versioned<Value> | null>> {
    const { runner, calls } = this;
    const budget = runner.timeBudget(options);
    const timed = runner.timedOptions(budget());
    const { eventSequence: afterSequence, figures } = yield* runner.handle.describe(timed);
    const { found } = yield* calls.read({ $case: 'get', value: key }, budget());
    // If the value changed between the two reads, leave out the value that was read. The stream starts at the
    // first read, so its events will deliver that value in the right order.
    const initialEvents = found && found.version === figures.version ? [calls.decode(found)] : [];
    const convert = (change: EventChange): Versioned<Value> | null => calls.toEvent(change).newValue;
    return new PolledEvents(runner.handle, { afterSequence, convert, initialEvents, signal: options.signal });
  }
}
