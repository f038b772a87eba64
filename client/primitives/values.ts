import { invalid } from '../../protocol/checks.js';
import { AtomixError, messageOf } from '../../protocol/errors.js';
import type { Codec } from '../codec.js';

export interface Versioned<Value> {
  readonly value: Value;
  /** Above 0, and higher after each change of the key, also across its removal. */
  readonly version: number;
}

/** @internal */
export function encodeValue<Value>(codec: Codec<Value>, value: Value): Uint8Array {
  if (value === null || value === undefined) {
    throw invalid(`a value cannot be ${String(value)}. Remove the entry instead.`);
  }
  try {
    const bytes = codec.encode(value);
    if (!ArrayBuffer.isView(bytes)) throw invalid("the codec's encode must return a Uint8Array.");
    return bytes;
  } catch (cause) {
    if (cause instanceof AtomixError) throw cause;
    throw new AtomixError('InvalidArgument', `the codec refused the value: ${messageOf(cause)}`, { cause });
  }
}

/** @internal */
export function decodeValue<Value>(codec: Codec<Value>, bytes: Uint8Array): Value {
  try {
    return codec.decode(bytes);
  } catch (cause) {
    const problem = `the codec cannot read a stored value (${messageOf(cause)})`;
    throw new AtomixError('InvalidValue', `${problem}. Use the codec that wrote it, or bytesCodec.`, {
      cause,
    });
  }
}

/**
 * @internal A value that the codec cannot read throws only when it is looked at. Otherwise a write that replaced
 * it would seem to have failed, and one such value would end every event stream.
 */
export function decodeVersioned<Value>(codec: Codec<Value>, stored: Versioned<Uint8Array>): Versioned<Value> {
  try {
    return { value: decodeValue(codec, stored.value), version: stored.version };
  } catch (error) {
    return {
      get value(): Value {
        throw error;
      },
      version: stored.version,
    };
  }
}
