// The wire format of a peer link. The sender writes `peerHello`, and then starts TLS if the cluster uses it.
// Length-prefixed frames follow, from the sender to the receiver only.
import { crc32 } from 'node:zlib';
import type { Framing } from '../../base/frame-splitter.js';
import { Envelope } from '../../protocol/messages.js';
import { BinaryWriter } from '../../protocol/wire/binary-writer.js';

/** Neither HTTP/2 nor TLS starts with the byte 'A', so the peer port can also serve the gRPC admin service. */
export const peerHello: Buffer = Buffer.from('ATXPEER1');
/** The receiver sends this byte to show that it is reading. Its only other reply is a refusal: a zero and a reason. */
export const peerAck: Buffer = Buffer.from([1]);

export const lengthBytes = 4;
export const peerFraming: Framing = {
  headerBytes: lengthBytes,
  frameBytesMax: 8 * 1024 * 1024,
  bodyBytesAt: (bytes, offset) => bytes.readUInt32LE(offset),
};
/** The protobuf tag of the checksum: field 15, with the wire type of a fixed32. */
const checksumTag = (15 << 3) | 5;
const checksumBytes = 4;

/**
 * Encodes a frame with its length prefix, in pieces so that log entries are not copied for each follower. The frame
 * ends in a checksum, so a flipped bit cannot reach the Raft log.
 */
export function encodeFrame(envelope: Envelope): Uint8Array[] {
  // The two zeros reserve room for the length and the checksum, which are filled in below.
  const writer = Envelope.encode(envelope, new BinaryWriter().fixed32(0)).uint32(checksumTag).fixed32(0);
  const frameBytes = writer.byteLength - lengthBytes;
  const pieces = writer.finishInPieces();
  const [first, last] = [pieces[0], pieces.at(-1)] as [Buffer, Buffer];
  first.writeUInt32LE(frameBytes, 0);
  let checksum = 0;
  for (const piece of pieces) {
    const covered = piece.subarray(
      piece === first ? lengthBytes : 0,
      piece === last ? -checksumBytes : undefined,
    );
    checksum = crc32(covered, checksum);
  }
  last.writeUInt32LE(checksum, last.length - checksumBytes);
  return pieces;
}

/** Decodes a frame whose length prefix has been removed. Returns null if the frame is damaged. */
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
