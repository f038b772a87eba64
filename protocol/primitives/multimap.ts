import { checkList, checkSize, unknownOperation } from '../checks.js';
import { limits } from '../limits.js';
import {
  MultimapScanKind,
  MultimapWriteKind,
  type PairPattern,
  type PrimitiveMessages,
} from '../messages.js';

export const multimapMessages: PrimitiveMessages<'multimap'> = {
  wireName: 'multimap',

  checkCommand({ operation }): void {
    if (operation === undefined) throw unknownOperation();
    if (operation.$case !== 'write') return;
    const { kind, key, values } = operation.value;
    if (kind < MultimapWriteKind.ADD_VALUES || kind > MultimapWriteKind.READ_VALUES) throw unknownOperation();
    checkKeyBytes(key);
    checkList(values, (value) => [value]);
  },

  checkQuery({ operation }): void {
    switch (operation?.$case) {
      case 'get':
        return checkKeyBytes(operation.value);
      case 'count':
        return checkPatterns([operation.value]);
      case 'contains':
        return checkPatterns(operation.value.patterns);
      case 'scan': {
        const { kind } = operation.value;
        if (kind < MultimapScanKind.PAIRS || kind > MultimapScanKind.VALUES) throw unknownOperation();
        return;
      }
      case 'size':
        return;
      case undefined:
        throw unknownOperation();
    }
  },
};

function checkKeyBytes(key: Uint8Array | undefined): void {
  checkSize('a key', key?.byteLength ?? 0, limits.keyBytes);
}

function checkPatterns(patterns: readonly PairPattern[]): void {
  for (const { key } of patterns) checkKeyBytes(key);
  checkList(patterns, ({ key, value }) => [key, value].filter((part) => part !== undefined));
}
