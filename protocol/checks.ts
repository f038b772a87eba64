// Argument checks. The client runs them before it sends a call, and the leader again before it appends to the log.
import { tryParseDuration } from '../base/duration.js';
import { AtomixError } from './errors.js';
import { limits } from './limits.js';

export function invalid(message: string): AtomixError {
  return new AtomixError('InvalidArgument', message);
}

export function checkName(name: unknown): void {
  checkText("a primitive's name", name, limits.nameBytes);
  if (name === '' || /\p{Cc}/u.test(name)) {
    throw invalid("a primitive's name cannot be empty or have control characters. Choose another.");
  }
}

export function checkKey(key: unknown): void {
  checkText('a key', key, limits.keyBytes);
}

export function checkText(what: string, text: unknown, bytesMax: number): asserts text is string {
  if (typeof text !== 'string') {
    throw invalid(`${what} must be a string, and this is ${describeValue(text)}.`);
  }
  if (!text.isWellFormed()) {
    throw invalid(`${what} has half of a surrogate pair, which UTF-8 cannot store. Use toWellFormed().`);
  }
  // A UTF-16 code unit takes at most three bytes in UTF-8, so short text can skip the exact count.
  if (text.length * 3 > bytesMax) checkSize(what, Buffer.byteLength(text), bytesMax);
}

export function checkSize(what: string, bytes: number, bytesMax: number): void {
  if (bytes <= bytesMax) return;
  throw new AtomixError(
    'LimitExceeded',
    `${what} may have ${bytesMax} bytes, and this has ${bytes}. Shorten or split it.`,
  );
}

export function checkValue(value: Uint8Array): void {
  checkSize('a value', value.byteLength, limits.valueBytes);
}

export function checkList<Item>(
  items: readonly Item[],
  valuesOf: (item: Item) => readonly Uint8Array[],
): void {
  let bytes = items.length * limits.listItemBytes;
  for (const item of items) {
    for (const value of valuesOf(item)) {
      checkValue(value);
      bytes += value.byteLength;
    }
  }
  checkSize("one call's list", bytes, limits.listBytes);
}

const idBytesMax = 64;

/** Checks an id, such as a session's, or a ticket: the id that a client gives a request so that it can undo it. */
export function checkId(id: unknown): void {
  checkText('an id', id, idBytesMax);
}

export function checkInteger(what: string, value: unknown, min: number, max: number): void {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return;
  throw invalid(`${what} must be a whole number from ${min} to ${max}, and this is ${describeValue(value)}.`);
}

/** Checks an option that may be left out. */
export function checkOptionalType(what: string, value: unknown, type: 'boolean' | 'function'): void {
  if (value === undefined || value === null || typeof value === type) return;
  throw invalid(`${what} must be a ${type}, and this is ${describeValue(value)}.`);
}

const shownLengthMax = 40;

/** Describes a wrong value for an error message. It names the type, because "5" and 5 would otherwise look alike. */
export function describeValue(value: unknown): string {
  switch (typeof value) {
    case 'string':
      return `the string ${JSON.stringify(value.slice(0, shownLengthMax))}`;
    case 'number':
    case 'bigint':
    case 'boolean':
      return `the ${typeof value} ${String(value)}`;
    case 'object':
      if (value === null) return 'null';
      return Array.isArray(value) ? 'an array' : 'an object';
    case 'undefined':
      return 'undefined';
    default:
      return `a ${typeof value}`;
  }
}

export function checkArray(what: string, value: unknown): void {
  if (!Array.isArray(value)) throw invalid(`${what} must be an array, and this is ${describeValue(value)}.`);
}

export function checkSessionTimeout(timeoutMs: unknown, what: string = 'sessionTimeoutMs'): void {
  checkInteger(what, timeoutMs, limits.sessionTimeoutMsMin, limits.sessionTimeoutMsMax);
}

/** The error for an empty oneof, which means that the sender is faulty or is a newer release than this node. */
export function unknownOperation(): AtomixError {
  return new AtomixError(
    'Unsupported',
    'this node does not know the operation. Upgrade the cluster to the release of the client.',
  );
}

/** The error for a call that needs a later version of the protocol than some node speaks. */
export function clusterTooOld(): AtomixError {
  const problem = 'this call is newer than some node of the cluster';
  return new AtomixError('Unsupported', `${problem}. Upgrade every node to the release of the client.`);
}

/** Parses text such as 1h30m or 500ms into milliseconds. Throws InvalidArgument for any other text. */
export function parseDuration(text: string): number {
  const durationMs = tryParseDuration(text);
  if (durationMs !== null) return durationMs;
  throw invalid(`${JSON.stringify(text)} is not a duration. Write one such as 500ms, 30s, 5m or 1h30m.`);
}
