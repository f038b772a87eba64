import { checkList, checkSize, unknownOperation } from '../checks.js';
import { limits } from '../limits.js';
import {
  MultimapScanKind,
  type MultimapWrite,
  MultimapWriteKind,
  type PairPattern,
  type PrimitiveMessages,
} from '../messages.js';

export const multimapMessages: PrimitiveMessages<'multimap'> = {
  wireName: 'multimap',

  checkCommand({ operation }): void {
    if (operation === undefined) throw unknownOperation();
    if (operation.$case === 'write') checkWrite(operation.value);
    if (operation.$case === 'writeAll') checkWrites(operation.value.writes);
  },

  versionOfCommand: ({ operation }) => (operation?.$case === 'writeAll' ? 2 : 1),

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

function checkWrite({ kind, key, values }: MultimapWrite): void {
  if (kind < MultimapWriteKind.ADD_VALUES || kind > MultimapWriteKind.READ_VALUES) throw unknownOperation();
  checkKeyBytes(key);
  checkList(values, (value) => [value]);
}

function checkWrites(writes: readonly MultimapWrite[]): void {
  for (const write of writes) {
    checkWrite(write);
    // The other kinds take a time that depends on the key's size, so the size of the request would not bound it.
    const isByValues =
      write.kind === MultimapWriteKind.ADD_VALUES || write.kind === MultimapWriteKind.REMOVE_VALUES;
    if (!isByValues || write.returnValues) throw unknownOperation();
  }
  const keysAndValues = writes.flatMap(({ key, values }) => [key, ...values]);
  checkList(keysAndValues, (bytes) => [bytes]);
}

function checkKeyBytes(key: Uint8Array | undefined): void {
  checkSize('a key', key?.byteLength ?? 0, limits.keyBytes);
}

function checkPatterns(patterns: readonly PairPattern[]): void {
  for (const { key } of patterns) checkKeyBytes(key);
  checkList(patterns, ({ key, value }) => [key, value].filter((part) => part !== undefined));
}
