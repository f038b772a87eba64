import type { CounterResult } from '../../protocol/messages.js';
import { checkCounterNumber, counterMessages } from '../../protocol/primitives/counter.js';
import { Calls } from '../calls/calls.js';
import { type Mode, pick, type Returns } from '../calls/coroutine.js';
import type { CallOptions } from '../options.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';

/**
 * A whole number that many processes can change safely. The counter starts at 0, and never wraps or rounds.
 * Each call is atomic and linearizable, and a call that the client retries counts only once. Open a counter
 * with `Atomix.counter()`.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed.
 *
 * @example
 * ```ts
 * const ids = await atomix.counter('ids');
 * console.log(await ids.increment()); // 1
 * console.log(await ids.compareAndSet(1, 100)); // true
 * ```
 */
export class AtomicCounter<M extends Mode = 'async'> extends DistributedPrimitive<M> {
  private readonly calls = new Calls(this.runner, counterMessages);

  /** Returns `ATOMIC_COUNTER`. */
  primitiveType(): PrimitiveType {
    return 'ATOMIC_COUNTER';
  }

  /** Returns the counter's current value. */
  get(options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.calls.read({ $case: 'get', value: {} }, options), valueOf);
  }

  /**
   * Sets the counter to `value`, and returns the new value.
   *
   * @throws {AtomixError} `InvalidArgument` if `value` is not a safe integer.
   */
  set(value: number, options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.calls.write({ $case: 'set', value }, options), valueOf);
  }

  /**
   * Adds `delta` to the counter, and returns the new value. The default `delta` is 1.
   *
   * @throws {AtomixError} `Overflow` if the result would pass ±`Number.MAX_SAFE_INTEGER`.
   * @throws {AtomixError} `InvalidArgument` if `delta` is not a safe integer.
   */
  increment(delta: number = 1, options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.calls.write({ $case: 'add', value: delta }, options), valueOf);
  }

  /**
   * Subtracts `delta` from the counter, and returns the new value. The default `delta` is 1.
   *
   * @throws {AtomixError} `Overflow` if the result would pass ±`Number.MAX_SAFE_INTEGER`.
   * @throws {AtomixError} `InvalidArgument` if `delta` is not a safe integer.
   */
  decrement(delta: number = 1, options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => {
      checkCounterNumber(delta);
      return this.calls.write({ $case: 'add', value: -delta }, options);
    }, valueOf);
  }

  /**
   * Sets the counter to `update` only if the counter equals `expect`. Returns true if the counter was set.
   *
   * @throws {AtomixError} `InvalidArgument` if `expect` or `update` is not a safe integer.
   */
  compareAndSet(expect: number, update: number, options?: CallOptions): Returns<M, boolean> {
    const operation = { $case: 'compareAndSet', value: { expect, update } } as const;
    return this.runner.run(() => pick('swapped', this.calls.write(operation, options)));
  }

  /** Resets the counter to 0, for every handle. */
  destroy(options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() => this.calls.write({ $case: 'set', value: 0 }, options));
  }

  /**
   * Returns a blocking version of this handle, whose calls block the thread and return plain values. Both
   * versions share their state, so closing either closes both.
   *
   * @param timeoutMs The default timeout of each blocking call. Default: this handle's default timeout.
   */
  sync(timeoutMs?: number): AtomicCounter<'blocking'> {
    return new AtomicCounter(this.runner.blocking(timeoutMs));
  }
}

function valueOf({ value }: CounterResult): number {
  return value;
}
