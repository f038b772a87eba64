import { isUint8Array } from 'node:util/types';
import { messageOf } from '../base/errors.js';
import { invalid } from '../protocol/checks.js';
import { AtomixError } from '../protocol/errors.js';
import type { Codec } from './codec.js';

/** A stored value with its version. */
export interface Versioned<Value> {
  /**
   * The decoded value. In a write's result, a listing or an event, accessing this field throws `InvalidValue`
   * if the codec cannot decode the value.
   */
  readonly value: Value;
  /**
   * The version, which is above 0 and rises with each write to the key. A key never has the same version
   * twice, even if the key is removed and added again.
   */
  readonly version: number;
}

/** @internal */
export function encodeValue<Value>(codec: Codec<Value>, value: Value): Uint8Array {
  if (value === null || value === undefined) {
    throw invalid(`a key, value, element or payload cannot be ${String(value)}. Wrap it, or leave it out.`);
  }
  try {
    const bytes = codec.encode(value);
    if (!isUint8Array(bytes)) throw invalid("the codec's encode must return a Uint8Array.");
    return bytes;
  } catch (cause) {
    if (cause instanceof AtomixError) throw cause;
    throw new AtomixError('InvalidArgument', `the codec refused the value: ${messageOf(cause)}`, { cause });
  }
}

/** @internal */
export function encodeAll<Value>(codec: Codec<Value>, values: Iterable<Value>): Uint8Array[] {
  return listOf(values).map((value) => encodeValue(codec, value));
}

/**
 * @internal Copies an iterable into an array. Refuses a string, because a caller who passes a string means
 * one item and not a list of characters.
 */
export function listOf<Item>(items: Iterable<Item>): Item[] {
  if (!isList(items)) throw invalid('this call takes a list. Put a single item in an array.');
  return [...items];
}

/** @internal */
export function isList(value: unknown): value is Iterable<unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return Symbol.iterator in value && typeof value[Symbol.iterator] === 'function';
}

/** @internal Copies the settings that a caller has given, leaving out those that are undefined. */
export function definedSettings(settings: Record<string, number | undefined>): Record<string, number> {
  const given = Object.entries(settings).filter(([, value]) => value !== undefined);
  return Object.fromEntries(given) as Record<string, number>;
}

/** @internal */
export function decodeValue<Value>(codec: Codec<Value>, bytes: Uint8Array): Value {
  try {
    return codec.decode(bytes);
  } catch (cause) {
    const problem = `the codec cannot read a stored value (${messageOf(cause)})`;
    const remedy = 'Use the codec that wrote it, or bytesCodec.';
    throw new AtomixError('InvalidValue', `${problem}. ${remedy}`, { cause });
  }
}

/**
 * @internal Adds a decoded field to `rest`. If decoding fails, the field throws the error when it is
 * accessed. Throwing at once would make a successful write seem to have failed, and would let one undecodable
 * value end every event stream.
 */
export function withDecoded<Rest extends object, Field extends string | number, Value>(
  rest: Rest,
  field: Field,
  decode: () => Value,
): Rest & Record<Field, Value> {
  const result = rest as Rest & Record<Field, Value>;
  try {
    (result as Record<Field, Value>)[field] = decode();
  } catch (error) {
    const get = (): never => {
      throw error;
    };
    Object.defineProperty(result, field, { get, enumerable: true });
  }
  return result;
}

/** @internal */
export function decodeVersioned<Value>(codec: Codec<Value>, stored: Versioned<Uint8Array>): Versioned<Value> {
  return withDecoded({ version: stored.version }, 'value', () => decodeValue(codec, stored.value));
}
