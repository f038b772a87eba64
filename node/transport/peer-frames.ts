// A peer link starts with `peerHello`, then TLS if the cluster has it. Frames go one way, each after its length.
import { crc32 } from 'node:zlib';
import { Envelope } from '../../protocol/messages.js';
import { BinaryWriter } from '../../protocol/wire/binary-writer.js';

/** Neither HTTP/2 nor TLS starts with its first byte, so the port can serve the admin service too. */
export const peerHello: Buffer = Buffer.from('ATXPEER1');
/** The only bytes that come back: this one for "I am reading", or a zero and the reason for a refusal. */
export const signOfLife: Buffer = Buffer.from([1]);

export const lengthBytes = 4;
const frameBytesMax = 8 * 1024 * 1024;
/** Field 15, of 32 bits. */
const checksumTag = (15 << 3) | 5;
const checksumBytes = 4;

/** With its length. It ends in a checksum, so that a flipped bit cannot reach the log. */
export function encodeFrame(envelope: Envelope): Buffer {
  const writer = Envelope.encode(envelope, new BinaryWriter().fixed32(0));
  const bytes = writer.uint32(checksumTag).fixed32(0).finish();
  bytes.writeUInt32LE(bytes.length - lengthBytes, 0);
  bytes.writeUInt32LE(crc32(bytes.subarray(lengthBytes, -checksumBytes)), bytes.length - checksumBytes);
  return bytes;
}

/** Without its length. Null if it is damaged. */
export function decodeFrame(frame: Buffer): Envelope | null {
  if (frame.length <= checksumBytes) return null;
  if (frame.readUInt32LE(frame.length - checksumBytes) !== crc32(frame.subarray(0, -checksumBytes)))
    return null;
  try {
    return Envelope.decode(frame);
  } catch {
    return null;
  }
}

/** Cuts a stream into frames. It holds only bytes that have arrived, whatever a length claims. */
export class FrameSplitter {
  private pieces: Buffer[] = [];
  private heldBytes = 0;
  private neededBytes = lengthBytes;

  /** False if a length is past the limit, after which nothing in the stream can be trusted. */
  push(chunk: Buffer, onFrame: (frame: Buffer) => void): boolean {
    this.pieces.push(chunk);
    this.heldBytes += chunk.length;
    if (this.heldBytes < this.neededBytes) return true;
    const bytes = this.pieces.length === 1 ? chunk : Buffer.concat(this.pieces);
    let offset = 0;
    for (;;) {
      const hasLength = bytes.length - offset >= lengthBytes;
      this.neededBytes = lengthBytes + (hasLength ? bytes.readUInt32LE(offset) : 0);
      if (this.neededBytes > frameBytesMax) return false;
      if (bytes.length - offset < this.neededBytes) break;
      onFrame(bytes.subarray(offset + lengthBytes, offset + this.neededBytes));
      offset += this.neededBytes;
    }
    this.heldBytes = bytes.length - offset;
    this.pieces = this.heldBytes > 0 ? [bytes.subarray(offset)] : [];
    return true;
  }
}
