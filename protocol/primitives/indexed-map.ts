import { checkInteger, checkKey, checkValue, unknownOperation } from '../checks.js';
import { limits } from '../limits.js';
import type { EntrySelector, PrimitiveMessages } from '../messages.js';

export const indexedMapMessages: PrimitiveMessages<'indexedMap'> = {
  wireName: 'indexedMap',

  checkCommand({ operation }): void {
    if (operation === undefined) throw unknownOperation();
    if (operation.$case === 'clear') return;
    const write = operation.value;
    checkSelector(write);
    checkValue(write.value);
    checkInteger('ttlMs', write.ttlMs, 0, limits.durationMs);
    checkInteger('ifVersion', write.ifVersion, 0, Number.MAX_SAFE_INTEGER);
  },

  checkQuery({ operation }): void {
    if (operation === undefined) throw unknownOperation();
    if (operation.$case === 'get') checkSelector(operation.value);
    else if (operation.$case !== 'size') checkIndex(operation.value);
  },

  versionOfCommand: () => 2,
  versionOfQuery: () => 2,
  needsOwner: () => false,
};

function checkSelector({ key, index }: EntrySelector): void {
  checkKey(key);
  checkIndex(index);
}

function checkIndex(index: number): void {
  checkInteger('an index', index, 0, Number.MAX_SAFE_INTEGER);
}
