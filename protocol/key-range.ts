import { checkText } from './checks.js';
import { limits } from './limits.js';
import type { KeyRange } from './messages.js';

export const allKeys: KeyRange = { prefix: '', startKey: '' };

export function checkKeyRange({ prefix, startKey, endKey = '' }: KeyRange = allKeys): void {
  checkText('prefix', prefix, limits.keyBytes);
  // A listing goes on from the last key plus a NUL, which may be one byte longer than any key.
  checkText('startKey', startKey, limits.keyBytes + 1);
  checkText('endKey', endKey, limits.keyBytes + 1);
}

export function isInRange(key: string, { prefix, startKey, endKey }: KeyRange): boolean {
  return key.startsWith(prefix) && key >= startKey && (endKey === undefined || key < endKey);
}

/** Returns the part of the range that a listing has yet to visit once it has reached `key`. */
export function rangeBeyond(range: KeyRange, key: string, isReverse: boolean): KeyRange {
  return isReverse ? { ...range, endKey: key } : { ...range, startKey: `${key}\0` };
}
