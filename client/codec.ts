import { invalid } from '../protocol/checks.js';
import { canonicalJson } from './canonical-json.js';

/** Mutex values into bytes and back. Either may throw to refuse. */
export interface Codec<Value> {
  /** The client keeps the result until it is sent, so it must not change afterwards. */
  encode(value: Value): Uint8Array;
  decode(bytes: Uint8Array): Value;
}

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** The default. It refuses what JSON cannot bring back unchanged, such as a Date, NaN or `undefined`. */
export function jsonCodec<Value>(): Codec<Value> {
  return {
    encode: (value: Value): Uint8Array => Buffer.from(canonicalJson(value)),
    decode: (bytes: Uint8Array): Value => JSON.parse(utf8.decode(bytes)) as Value,
  };
}

/** Text, stored as UTF-8. */
export const stringCodec: Codec<string> = {
  encode(value: string): Uint8Array {
    if (typeof value !== 'string' || !value.isWellFormed()) {
      throw invalid('stringCodec takes only strings that are well-formed Unicode. Use another codec.');
    }
    return Buffer.from(value);
  },
  decode: (bytes: Uint8Array): string => utf8.decode(bytes),
};

/** Bytes, stored as they are. Both directions copy. */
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
