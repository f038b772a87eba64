/** Streams pass bytes through gRPC as they are, so that we know their size and can answer a bad message ourselves. */
export function asIs(bytes: Buffer): Buffer {
  return bytes;
}

export function toBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}
