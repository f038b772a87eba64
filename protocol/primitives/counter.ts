import { checkInteger, invalid, unknownOperation } from '../checks.js';
import type { PrimitiveMessages } from '../messages.js';

export function checkCounterNumber(value: unknown): void {
  checkInteger("a counter's number", value, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
}

function checkWideNumber(text: string): void {
  if (!/^-?\d{1,19}$/.test(text)) throw invalid("a counter's wide number must have 1 to 19 decimal digits.");
}

export const counterMessages: PrimitiveMessages<'counter'> = {
  wireName: 'counter',

  checkCommand({ operation }): void {
    switch (operation?.$case) {
      case 'set':
      case 'add':
        return checkCounterNumber(operation.value);
      case 'compareAndSet':
        checkCounterNumber(operation.value.expect);
        return checkCounterNumber(operation.value.update);
      case 'wideAdd':
        return checkWideNumber(operation.value);
      case 'wideSet':
        checkWideNumber(operation.value.expect ?? '0');
        return checkWideNumber(operation.value.update);
      case undefined:
        throw unknownOperation();
    }
  },

  versionOfCommand: ({ operation }) =>
    operation?.$case === 'wideAdd' || operation?.$case === 'wideSet' ? 2 : 1,
  versionOfQuery: ({ operation }) => (operation?.$case === 'wideGet' ? 2 : 1),
};
