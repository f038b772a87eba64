import type { CounterResult } from '../../protocol/messages.js';
import { checkCounterNumber, counterMessages } from '../../protocol/primitives/counter.js';
import { Calls } from '../calls/calls.js';
import type { Mode, Returns } from '../calls/coroutine.js';
import type { CallOptions } from '../options.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';

/** A whole number, at first 0. A call that would take it past `Number.MAX_SAFE_INTEGER` throws `Overflow`. */
export class AtomicCounter<M extends Mode = 'async'> extends DistributedPrimitive<M> {
  private readonly calls = new Calls(this.runner, counterMessages);

  primitiveType(): PrimitiveType {
    return 'ATOMIC_COUNTER';
  }

  get(options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.calls.read({ $case: 'get', value: {} }, options), valueOf);
  }

  /** Returns the new value. */
  set(value: number, options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.calls.write({ $case: 'set', value }, options), valueOf);
  }

  /** Returns the new value. */
  increment(delta: number = 1, options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.calls.write({ $case: 'add', value: delta }, options), valueOf);
  }

  /** Returns the new value. */
  decrement(delta: number = 1, options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => {
      checkCounterNumber(delta);
      return this.calls.write({ $case: 'add', value: -delta }, options);
    }, valueOf);
  }

  /** Sets it only if it is `expect`, and says whether it was. */
  compareAndSet(expect: number, update: number, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(
      () => this.calls.write({ $case: 'compareAndSet', value: { expect, update } }, options),
      ({ swapped }) => swapped,
    );
  }

  destroy(options?: CallOptions): Returns<M, void> {
    return this.runner.perform(() => this.calls.write({ $case: 'set', value: 0 }, options));
  }

  /** The same handle, with calls that block the thread for at most `timeoutMs` and return plain values. */
  sync(timeoutMs?: number): AtomicCounter<'blocking'> {
    return new AtomicCounter(this.runner.blocking(timeoutMs));
  }
}

function valueOf({ value }: CounterResult): number {
  return value;
}
