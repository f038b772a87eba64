import { checkInteger, unknownOperation } from '../checks.js';
import type { PrimitiveMessages } from '../messages.js';

export function checkCounterNumber(value: unknown): void {
  checkInteger("a counter's number", value, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
}

export const counterMessages: PrimitiveMessages<'counter'> = {
  wireName: 'counter',

  checkCommand({ operation }): void {
    if (operation === undefined) throw unknownOperation();
    const { $case, value } = operation;
    const numbers = $case === 'compareAndSet' ? [value.expect, value.update] : [value];
    numbers.forEach(checkCounterNumber);
  },
};
