import { asBuffer } from '../../protocol/wire/binary-reader.js';

/**
 * Bytes kept as a Latin-1 string. The string is a copy, so it does not keep alive the batch that the bytes came in.
 * A string also costs only 16 bytes on top of its content, whereas a Buffer costs over 100.
 */
export type StoredBytes = string & { readonly storedBytes: unique symbol };

export function toStored(bytes: Uint8Array): StoredBytes {
  return asBuffer(bytes).toString('latin1') as StoredBytes;
}

export function fromStored(stored: StoredBytes): Buffer {
  return Buffer.from(stored, 'latin1');
}
