import { checkInteger, checkList, checkValue, unknownOperation } from '../checks.js';
import { limits } from '../limits.js';
import type { CountedList, PrimitiveMessages } from '../messages.js';

export function checkCount(count: unknown): void {
  checkInteger('a count', count, 0, limits.elementCount);
}

export const collectionMessages: PrimitiveMessages<'collection'> = {
  wireName: 'collection',

  checkCommand({ operation }): void {
    switch (operation?.$case) {
      case 'add':
      case 'remove':
        return checkItems(operation.value);
      case 'setCount':
        checkValue(operation.value.element);
        checkCount(operation.value.expected ?? 0);
        return checkCount(operation.value.count);
      case 'retain':
        return checkList(operation.value.items, (element) => [element]);
      case 'clear':
        return;
      case undefined:
        throw unknownOperation();
    }
  },

  checkQuery({ operation }): void {
    if (operation === undefined) throw unknownOperation();
    if (operation.$case === 'count') checkValue(operation.value);
    if (operation.$case === 'contains') checkItems(operation.value);
  },
};

function checkItems({ items, ttlMs }: CountedList): void {
  checkInteger('ttlMs', ttlMs, 0, limits.durationMs);
  checkList(items, ({ element }) => [element]);
  for (const { count } of items) checkCount(count);
}
