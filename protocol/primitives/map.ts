import { checkInteger, checkKey, checkSize, checkValue, unknownOperation } from '../checks.js';
import { AtomixError } from '../errors.js';
import { checkKeyRange } from '../key-range.js';
import { limits } from '../limits.js';
import {
  type MapIncrement,
  type MapSelection,
  type MapWrite,
  MapWriteKind,
  type PrimitiveMessages,
} from '../messages.js';

/** The most writes that a node of protocol 1 takes in a transaction. */
const version1TransactionWrites = 1_000;

export const mapMessages: PrimitiveMessages<'map'> = {
  wireName: 'map',

  checkCommand({ operation }): void {
    if (operation === undefined) throw unknownOperation();
    if (operation.$case === 'write') checkWrite(operation.value);
    if (operation.$case === 'transaction') checkTransaction(operation.value.writes);
    if (operation.$case === 'increment') checkIncrement(operation.value);
    if (operation.$case === 'clearRange') checkSelection(operation.value);
  },

  checkQuery({ operation }): void {
    if (operation === undefined) throw unknownOperation();
    if (operation.$case === 'get') checkKey(operation.value);
    if (operation.$case === 'list') checkSelection(operation.value);
    if (operation.$case === 'count') checkKeyRange(operation.value);
  },

  versionOfCommand({ operation }): number {
    if (operation?.$case === 'write') return needsVersion2(operation.value) ? 2 : 1;
    if (operation?.$case === 'transaction') {
      const { writes } = operation.value;
      return writes.length > version1TransactionWrites || writes.some(needsVersion2) ? 2 : 1;
    }
    return operation?.$case === 'clear' ? 1 : 2;
  },

  versionOfQuery: ({ operation }) => (operation?.$case === 'list' || operation?.$case === 'count' ? 2 : 1),

  needsOwner({ operation }): boolean {
    if (operation?.$case === 'write') return operation.value.ephemeral === true;
    return operation?.$case === 'transaction' && operation.value.writes.some(({ ephemeral }) => ephemeral);
  },
};

/** Whether the write only states a condition of its transaction. */
export function isCheck({ kind }: MapWrite): boolean {
  return kind === MapWriteKind.CHECK_PRESENT || kind === MapWriteKind.CHECK_ABSENT;
}

function needsVersion2(write: MapWrite): boolean {
  return (
    Boolean(write.keepTtl) || Boolean(write.ephemeral) || write.fencingToken !== undefined || isCheck(write)
  );
}

function checkIncrement({ key, delta, ttlMs }: MapIncrement): void {
  checkKey(key);
  checkInteger('delta', delta, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
  checkInteger('ttlMs', ttlMs, 0, limits.durationMs);
}

function checkSelection({ range, limit }: MapSelection): void {
  checkKeyRange(range);
  checkInteger('limit', limit, 0, Number.MAX_SAFE_INTEGER);
}

function checkWrite(write: MapWrite): void {
  if (write.kind < MapWriteKind.PUT || write.kind > MapWriteKind.CHECK_ABSENT) throw unknownOperation();
  checkKey(write.key);
  checkValue(write.value);
  if (write.ifValue) checkValue(write.ifValue);
  // A `ttlMs` of 0 never expires, and an `ifVersion` of 0 accepts any version.
  checkInteger('ttlMs', write.ttlMs, 0, limits.durationMs);
  checkInteger('ifVersion', write.ifVersion, 0, Number.MAX_SAFE_INTEGER);
  if (write.fencingToken !== undefined)
    checkInteger('fencingToken', write.fencingToken, 0, Number.MAX_SAFE_INTEGER);
}

function checkTransaction(writes: readonly MapWrite[]): void {
  if (writes.length > limits.transactionWrites) {
    throw new AtomixError(
      'LimitExceeded',
      `a transaction may have ${limits.transactionWrites} writes, and this has ${writes.length}. Split it.`,
    );
  }
  let bytes = 0;
  for (const write of writes) {
    checkWrite(write);
    bytes += Buffer.byteLength(write.key) + write.value.byteLength + (write.ifValue?.byteLength ?? 0);
  }
  checkSize('a transaction', bytes, limits.transactionBytes);
}
