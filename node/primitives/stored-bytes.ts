import { asBuffer } from '../../protocol/wire/binary-reader.js';

/**
 * Bytes kept as a one-byte string. That is a copy, so it does not pin the batch it came in, and it costs
 * 16 bytes on top of its content where a Buffer costs over 100.
 */
export type StoredBytes = string & { readonly storedBytes: unique symbol };

export function toStored(bytes: Uint8Array): StoredBytes {
  return asBuffer(bytes).toString('latin1') as StoredBytes;
}

export function fromStored(stored: StoredBytes): Buffer {
  return Buffer.from(stored, 'latin1');
}
