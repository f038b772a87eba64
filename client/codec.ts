import { invalid } from '../protocol/checks.js';
import { canonicalJson } from './canonical-json.js';

/**
 * Turns values into bytes and back. A codec must encode equal values as equal bytes, because the cluster
 * compares elements and keys by their bytes. No codec can store `null` or `undefined`.
 */
export interface Codec<Value> {
  /**
   * Returns the bytes of a value. Do not change the returned bytes afterwards, because the client keeps them
   * until they are sent. Throw to refuse the value: the call then fails with `InvalidArgument`.
   */
  encode(value: Value): Uint8Array;
  /** Returns the value that the bytes encode. If this method throws, the caller gets `InvalidValue`. */
  decode(bytes: Uint8Array): Value;
}

// Despite its name, `ignoreBOM` keeps a leading byte order mark, so a string that starts with one comes back unchanged.
const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/**
 * Returns the default codec, which stores values as JSON with sorted object keys. The codec refuses anything
 * that JSON cannot bring back unchanged, such as a `Date`, a class instance, `NaN`, `-0` or an `undefined` field. A
 * call with such a value throws `InvalidArgument`.
 */
export function jsonCodec<Value>(): Codec<Value> {
  return {
    encode: (value: Value): Uint8Array => Buffer.from(canonicalJson(value)),
    decode: (bytes: Uint8Array): Value => JSON.parse(utf8.decode(bytes)) as Value,
  };
}

/**
 * A codec that stores strings as UTF-8. A call with anything but a well-formed Unicode string throws
 * `InvalidArgument`.
 */
export const stringCodec: Codec<string> = {
  encode(value: string): Uint8Array {
    if (typeof value !== 'string' || !value.isWellFormed()) {
      throw invalid('stringCodec takes only strings that are well-formed Unicode. Use another codec.');
    }
    return Buffer.from(value);
  },
  decode: (bytes: Uint8Array): string => utf8.decode(bytes),
};

/**
 * A codec that stores a `Uint8Array` or a `Buffer` unchanged. The codec copies the bytes in both directions,
 * so you may reuse your array. A call with any other type of value throws `InvalidArgument`.
 */
export const bytesCodec: Codec<Uint8Array> = {
  encode(value: Uint8Array): Uint8Array {
    if (!ArrayBuffer.isView(value) || value.BYTES_PER_ELEMENT !== 1) {
      throw invalid('bytesCodec takes only a Uint8Array or a Buffer. Use another codec.');
    }
    return copyOf(value);
  },
  decode: copyOf,
};

function copyOf(bytes: Uint8Array): Uint8Array {
  const copy = Buffer.allocUnsafe(bytes.length);
  copy.set(bytes);
  return copy;
}
