// A peer message ends in a checksum of all that comes before it, so that a flipped bit cannot reach the log.
import { crc32 } from 'node:zlib';
import { WireType } from '@bufbuild/protobuf/wire';
import { Envelope } from '../../protocol/messages.js';
import { toBuffer } from './framing.js';

const checksumField = 15;
const checksumBytes = 4;

export function encodeFrame(envelope: Envelope): Buffer {
  const frame = toBuffer(Envelope.encode(envelope).tag(checksumField, WireType.Bit32).fixed32(0).finish());
  frame.writeUInt32LE(crc32(frame.subarray(0, -checksumBytes)), frame.length - checksumBytes);
  return frame;
}

/** Null if it is damaged. */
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
