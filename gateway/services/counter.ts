import { AtomixError } from '../../protocol/errors.js';
import type { CounterResult } from '../../protocol/messages.js';
import { counterMessages } from '../../protocol/primitives/counter.js';
import { CounterDefinition, type NumberResponse } from '../generated/counter.js';
import { type Method, primitiveService } from '../primitive-service.js';

export const counterService: Method[] = primitiveService(
  CounterDefinition,
  { kind: 'AtomicCounter', messages: counterMessages },
  {
    get: (_, call) => call.read({ $case: 'wideGet', value: {} }).then(responseOf),
    set: ({ value }, call) =>
      call.write({ $case: 'wideSet', value: { update: String(value) } }).then(responseOf),
    increment: ({ delta }, call) => call.write({ $case: 'wideAdd', value: String(delta) }).then(responseOf),
    decrement: ({ delta }, call) => call.write({ $case: 'wideAdd', value: String(-delta) }).then(responseOf),

    async update({ check, update }, call) {
      const result = await call.write({
        $case: 'wideSet',
        value: { expect: String(check), update: String(update) },
      });
      if (result.swapped) return responseOf(result);
      throw new AtomixError(
        'Conflict',
        `the counter is ${result.wideValue}, not ${check}. Read it again and retry.`,
      );
    },
  },
);

function responseOf({ value, wideValue }: CounterResult): NumberResponse {
  return { value: BigInt(wideValue ?? value) };
}
