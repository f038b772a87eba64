import { crc32 } from 'node:zlib';
import type { LogPosition } from '../../protocol/log-position.js';
import { asBuffer } from '../../protocol/wire/binary-reader.js';
import { BinaryWriter } from '../../protocol/wire/binary-writer.js';

// A kind is stored as its position in this list, so the order must not change.
const kinds = ['termStart', 'membership', 'command'] as const;
export type EntryKind = (typeof kinds)[number];

export interface EntryFields extends LogPosition {
  /**
   * The leader's `LogClock` when it appended the entry. It is not a date, and stands still while there is no leader.
   */
  readonly timeMs: number;
  readonly kind: EntryKind;
  readonly payload: Uint8Array;
}

export interface LogEntry extends EntryFields {
  /** A record is the encoded entry with its checksum. The same bytes go to disk and to each follower. */
  readonly record: Buffer;
}

const offsets = { checksum: 0, length: 4, index: 8, term: 14, timeMs: 20, kind: 26, payload: 27 } as const;
/** The width of the index, the term and the time. Six bytes is the most that a Buffer reads as a plain number. */
const counterBytes = 6;

/** An entry's content: its bytes, or a writer that has encoded them and has yet to be finished, which saves a copy. */
export type Payload = Uint8Array | BinaryWriter;

export function encodeEntry(fields: Omit<EntryFields, 'payload'> & { readonly payload: Payload }): LogEntry {
  const { index, term, timeMs, kind, payload } = fields;
  const record = Buffer.allocUnsafe(offsets.payload + payload.byteLength);
  record.writeUInt32LE(record.length, offsets.length);
  record.writeUIntLE(index, offsets.index, counterBytes);
  record.writeUIntLE(term, offsets.term, counterBytes);
  record.writeUIntLE(timeMs, offsets.timeMs, counterBytes);
  record.writeUInt8(kinds.indexOf(kind), offsets.kind);
  if (payload instanceof BinaryWriter) payload.finishInto(record, offsets.payload);
  else record.set(payload, offsets.payload);
  record.writeUInt32LE(crc32(record.subarray(offsets.length)), offsets.checksum);
  return { index, term, timeMs, kind, payload: record.subarray(offsets.payload), record };
}

/** Decodes the record at the start of `bytes`. Returns null if the record is truncated or corrupt. */
export function decodeEntry(bytes: Uint8Array): LogEntry | null {
  if (bytes.byteLength < offsets.payload) return null;
  const buffer = asBuffer(bytes);
  const length = buffer.readUInt32LE(offsets.length);
  if (length < offsets.payload || length > buffer.length) return null;
  const record = length === buffer.length ? buffer : buffer.subarray(0, length);
  if (record.readUInt32LE(offsets.checksum) !== crc32(record.subarray(offsets.length))) return null;
  const kind = kinds[record.readUInt8(offsets.kind)];
  if (kind === undefined) return null;
  return {
    index: record.readUIntLE(offsets.index, counterBytes),
    term: record.readUIntLE(offsets.term, counterBytes),
    timeMs: record.readUIntLE(offsets.timeMs, counterBytes),
    kind,
    payload: record.subarray(offsets.payload),
    record,
  };
}

export function checksumOf({ record }: LogEntry): number {
  return record.readUInt32LE(offsets.checksum);
}
