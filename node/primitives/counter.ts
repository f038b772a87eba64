import { failed } from '../../protocol/errors.js';
import {
  type CounterCommand,
  type CounterQuery,
  CounterResult,
  type Outcome,
} from '../../protocol/messages.js';
import { counterMessages } from '../../protocol/primitives/counter.js';
import { requireKnown, type StateMachine, type PrimitiveType } from './state-machine.js';

/**
 * A signed 64-bit number. The wide operations use all of that range, and wrap at its ends. The other operations refuse
 * a number that JavaScript would round.
 */
class CounterMachine implements StateMachine<'counter'> {
  /** A counter never grows, so its value does not count towards the quota. */
  readonly bytes = 0;
  private value = 0n;

  get isEmpty(): boolean {
    return this.value === 0n;
  }

  apply(command: CounterCommand): Outcome {
    const operation = requireKnown(command.operation);
    switch (operation.$case) {
      case 'set':
        return this.set(BigInt(operation.value));
      case 'add':
        return this.set(this.value + BigInt(operation.value));
      case 'compareAndSet': {
        const { expect, update } = operation.value;
        return this.value === BigInt(expect) ? this.set(BigInt(update)) : this.result(false);
      }
      case 'wideAdd':
        return this.setWide(this.value + BigInt(operation.value));
      case 'wideSet': {
        const { expect, update } = operation.value;
        const isExpected = expect === undefined || this.value === BigInt(expect);
        return isExpected ? this.setWide(BigInt(update)) : this.wideResult(false);
      }
    }
  }

  query({ operation }: CounterQuery): Outcome {
    return operation?.$case === 'wideGet' ? this.wideResult(false) : this.result(false);
  }

  /** A figure is a JavaScript number, so it stops at the largest number that is exact. */
  figures(): Record<string, number> {
    const { MIN_SAFE_INTEGER, MAX_SAFE_INTEGER } = Number;
    return { value: Math.max(MIN_SAFE_INTEGER, Math.min(Number(this.value), MAX_SAFE_INTEGER)) };
  }

  freeze(): Iterable<Uint8Array> {
    const outcome = isSafe(this.value) ? this.result(false) : this.wideResult(false);
    return [CounterResult.encode(outcome.value as CounterResult).finish()];
  }

  restore(bytes: Uint8Array): void {
    const { value, wideValue } = CounterResult.decode(bytes);
    this.value = BigInt(wideValue ?? value);
  }

  private set(value: bigint): Outcome {
    if (!isSafe(value)) return this.overflow();
    this.value = value;
    return this.result(true);
  }

  private setWide(value: bigint): Outcome {
    this.value = BigInt.asIntN(64, value);
    return this.wideResult(true);
  }

  private result(swapped: boolean): Outcome {
    if (!isSafe(this.value)) return this.overflow();
    return { $case: 'counter', value: { value: Number(this.value), swapped } };
  }

  private wideResult(swapped: boolean): Outcome {
    return { $case: 'counter', value: { value: 0, swapped, wideValue: String(this.value) } };
  }

  private overflow(): Outcome {
    return failed(
      'Overflow',
      `the counter is ${this.value}, and stops at ±${Number.MAX_SAFE_INTEGER}. Set it anew.`,
    );
  }
}

function isSafe(value: bigint): boolean {
  return Number.isSafeInteger(Number(value));
}

export const counterType: PrimitiveType<'counter'> = {
  ...counterMessages,
  kind: 'AtomicCounter',
  create: () => new CounterMachine(),
  addsData: () => false,
};
