// The format of a log segment file: a sequence of frames. A frame is one group commit: a header, then log records
// (encoded entries). Each frame is synced before the next is written, so a crash can tear only the last frame.
// When no more records are waiting, an empty frame is written to mark the frame before it as synced. The next real
// frame overwrites that mark.
import { crc32 } from 'node:zlib';
import { decodeEntry, type LogEntry } from '../raft/log-entry.js';
import { DamageError, formatVersion } from './format.js';

const magic = Buffer.from([0x41, 0x54, 0x58, formatVersion]);
const headerBytes = 12;

export interface SegmentInfo {
  readonly name: string;
  /** Seeds each header's checksum, so that neither a user's value nor a stale disk block is mistaken for a frame. */
  readonly salt: number;
  /** At least this many bytes were synced, so a bad frame before this offset is damage and not a torn write. */
  readonly syncedBytes: number;
}

export interface SegmentContents {
  readonly entries: LogEntry[];
  /** The offsets of the last intact frame that has records. */
  readonly lastFrame: { readonly start: number; readonly end: number };
  /** The size of the unreadable end of the file. A crash may have torn it, or it may have been damaged after a sync. */
  readonly unreadableBytes: number;
}

export function encodeFrame(salt: number, offset: number, entries: readonly LogEntry[]): Buffer[] {
  const records = entries.map((entry) => entry.record);
  const bodyBytes = records.reduce((sum, record) => sum + record.length, 0);
  const header = Buffer.allocUnsafe(headerBytes);
  magic.copy(header);
  header.writeUInt32LE(bodyBytes, 4);
  header.writeUInt32LE(headerChecksum(salt, offset, bodyBytes), 8);
  return [header, ...records];
}

export function parseSegment(path: string, info: SegmentInfo, bytes: Buffer): SegmentContents {
  const entries: LogEntry[] = [];
  let lastFrame = { start: 0, end: 0 };
  let offset = 0;
  for (;;) {
    const frame = parseFrame(info.salt, bytes, offset);
    if (frame === null) break;
    for (const entry of frame.entries) entries.push(entry);
    if (frame.entries.length > 0) lastFrame = { start: offset, end: frame.end };
    offset = frame.end;
  }
  if (offset < info.syncedBytes) {
    throw new DamageError(path, `it can be read up to byte ${offset} of ${info.syncedBytes}`);
  }
  if (hasHeaderAfter(info.salt, bytes, offset)) {
    throw new DamageError(path, `the frame at byte ${offset} is bad, and it is not the last`);
  }
  return { entries, lastFrame, unreadableBytes: bytes.length - offset };
}

function parseFrame(
  salt: number,
  bytes: Buffer,
  offset: number,
): { entries: LogEntry[]; end: number } | null {
  const end = frameEnd(salt, bytes, offset);
  if (end === null || end > bytes.length) return null;
  const entries: LogEntry[] = [];
  for (let position = offset + headerBytes; position < end;) {
    const entry = decodeEntry(bytes.subarray(position, end));
    if (entry === null) return null;
    entries.push(entry);
    position += entry.record.length;
  }
  return { entries, end };
}

/** Returns the end of the frame that starts at `offset`, or null if there is no valid header there. */
function frameEnd(salt: number, bytes: Buffer, offset: number): number | null {
  if (offset + headerBytes > bytes.length) return null;
  if (magic.compare(bytes, offset, offset + magic.length) !== 0) return null;
  const bodyBytes = bytes.readUInt32LE(offset + 4);
  const isValid = bytes.readUInt32LE(offset + 8) === headerChecksum(salt, offset, bodyBytes);
  return isValid ? offset + headerBytes + bodyBytes : null;
}

function hasHeaderAfter(salt: number, bytes: Buffer, offset: number): boolean {
  for (let at = bytes.indexOf(magic, offset + 1); at !== -1; at = bytes.indexOf(magic, at + 1)) {
    if (frameEnd(salt, bytes, at) !== null) return true;
  }
  return false;
}

function headerChecksum(salt: number, offset: number, bodyBytes: number): number {
  const covered = Buffer.allocUnsafe(8);
  covered.writeUInt32LE(offset, 0);
  covered.writeUInt32LE(bodyBytes, 4);
  return crc32(covered, salt);
}
