import { failed } from '../../protocol/errors.js';
import { type CounterCommand, CounterResult, type Outcome } from '../../protocol/messages.js';
import { counterMessages } from '../../protocol/primitives/counter.js';
import { requireKnown, type StateMachine, type PrimitiveType } from './state-machine.js';

class CounterMachine implements StateMachine<'counter'> {
  /** A counter never grows, so its value does not count towards the quota. */
  readonly bytes = 0;
  private value = 0;

  get isEmpty(): boolean {
    return this.value === 0;
  }

  apply(command: CounterCommand): Outcome {
    const operation = requireKnown(command.operation);
    switch (operation.$case) {
      case 'set':
        return this.set(operation.value);
      case 'add':
        return this.set(this.value + operation.value);
      case 'compareAndSet':
        return this.value === operation.value.expect ? this.set(operation.value.update) : this.query();
    }
  }

  query(): Outcome {
    return { $case: 'counter', value: { value: this.value, swapped: false } };
  }

  figures(): Record<string, number> {
    return { value: this.value };
  }

  freeze(): Iterable<Uint8Array> {
    return [CounterResult.encode({ value: this.value, swapped: false }).finish()];
  }

  restore(bytes: Uint8Array): void {
    this.value = CounterResult.decode(bytes).value;
  }

  private set(value: number): Outcome {
    if (!Number.isSafeInteger(value)) {
      return failed(
        'Overflow',
        `the counter is ${this.value}, and stops at ±${Number.MAX_SAFE_INTEGER}. Set it anew.`,
      );
    }
    this.value = value;
    return { $case: 'counter', value: { value, swapped: true } };
  }
}

export const counterType: PrimitiveType<'counter'> = {
  ...counterMessages,
  kind: 'AtomicCounter',
  create: () => new CounterMachine(),
  addsData: () => false,
};
