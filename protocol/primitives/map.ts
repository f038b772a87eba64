import { checkInteger, checkKey, checkSize, checkValue, unknownOperation } from '../checks.js';
import { AtomixError } from '../errors.js';
import { limits } from '../limits.js';
import { type MapWrite, MapWriteKind, type PrimitiveMessages } from '../messages.js';

export const mapMessages: PrimitiveMessages<'map'> = {
  wireName: 'map',

  checkCommand({ operation }): void {
    if (operation === undefined) throw unknownOperation();
    if (operation.$case === 'write') checkWrite(operation.value);
    if (operation.$case === 'transaction') checkTransaction(operation.value.writes);
  },

  checkQuery({ operation }): void {
    if (operation === undefined) throw unknownOperation();
    if (operation.$case === 'get') checkKey(operation.value);
  },
};

function checkWrite(write: MapWrite): void {
  if (write.kind < MapWriteKind.PUT || write.kind > MapWriteKind.REMOVE) throw unknownOperation();
  checkKey(write.key);
  checkValue(write.value);
  if (write.ifValue) checkValue(write.ifValue);
  // A `ttlMs` of 0 never expires, and an `ifVersion` of 0 accepts any version.
  checkInteger('ttlMs', write.ttlMs, 0, limits.durationMs);
  checkInteger('ifVersion', write.ifVersion, 0, Number.MAX_SAFE_INTEGER);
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
