import { checkInteger, unknownOperation } from '../checks.js';
import type { CounterCommand, PrimitiveMessages } from '../messages.js';

export function checkCounterNumber(value: unknown): void {
  checkInteger("a counter's number", value, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
}

export const counterMessages: PrimitiveMessages<'counter'> = {
  wireName: 'counter',
  checkCommand: checkCounterCommand,
};

function checkCounterCommand({ operation }: CounterCommand): void {
  if (operation === undefined) throw unknownOperation();
  const { value } = operation;
  const numbers =
    operation.$case === 'compareAndSet' ? [operation.value.expect, operation.value.update] : [value];
  numbers.forEach(checkCounterNumber);
}
