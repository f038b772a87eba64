import { asBuffer } from '../../protocol/wire/binary-reader.js';

/**
 * Bytes kept as a Latin-1 string. The string is a copy, so it does not keep alive the batch that the bytes came in.
 * A string also costs only 16 bytes on top of its content, whereas a Buffer costs over 100.
 */
export type StoredBytes = string & { readonly storedBytes: unique symbol };

/** Bytes in whichever form needs no copy. A store gives small values as strings, and large values as arrays. */
export type StoredValue = StoredBytes | Uint8Array;

export function toStored(bytes: StoredValue): StoredBytes {
  return typeof bytes === 'string' ? bytes : (asBuffer(bytes).toString('latin1') as StoredBytes);
}

export function fromStored(stored: StoredValue): Buffer {
  return typeof stored === 'string' ? Buffer.from(stored, 'latin1') : asBuffer(stored);
}

export function sliceValue(value: StoredValue, start: number, end?: number): StoredValue {
  return typeof value === 'string' ? (value.slice(start, end) as StoredBytes) : value.subarray(start, end);
}

export const noStoredBytes = '' as StoredBytes;

export function concat(first: StoredBytes, second: StoredBytes): StoredBytes {
  return (first + second) as StoredBytes;
}

/** Like `slice`, whose result would keep the whole string in memory. */
export function copyOfSlice(bytes: StoredBytes, start: number, end?: number): StoredBytes {
  return toStored(fromStored(bytes.slice(start, end) as StoredBytes));
}

/** Returns the length of the start that both have in common. */
export function sharedLengthOf(first: string, second: string): number {
  let length = 0;
  while (length < first.length && first[length] === second[length]) length++;
  return length;
}

const notAscii = /[^\0-\x7f]/;

/**
 * Encodes a text so that the bytes sort as JavaScript sorts the texts. UTF-8 would not do, because it sorts emoji
 * after U+FFFF. So each UTF-16 unit beyond ASCII takes three bytes, of which the first is beyond ASCII too.
 */
export function packText(text: string): StoredBytes {
  if (!notAscii.test(text)) return text as StoredBytes;
  return text.replace(/[^\0-\x7f]/g, (character) => {
    const unit = character.charCodeAt(0);
    return String.fromCharCode(0x80, unit >> 8, unit & 0xff);
  }) as StoredBytes;
}

export function unpackText(packed: StoredBytes): string {
  if (!packed.includes('\x80')) return packed;
  return packed.replace(/\x80[^]{2}/g, (bytes) =>
    String.fromCharCode((bytes.charCodeAt(1) << 8) | bytes.charCodeAt(2)),
  );
}

/** A packed number starts with this byte, plus its count of digits if positive, or minus that count if negative. */
const zeroMark = 0x40;

/** Encodes a safe integer in one to eight bytes, so that the bytes sort as the numbers do. */
export function packNumber(value: number): StoredBytes {
  let digits = '';
  for (let rest = Math.abs(value); rest > 0; rest = Math.floor(rest / 256)) {
    const digit = rest % 256;
    digits = String.fromCharCode(value < 0 ? 255 - digit : digit) + digits;
  }
  return (String.fromCharCode(zeroMark + Math.sign(value) * digits.length) + digits) as StoredBytes;
}

/** Encodes bytes with their length, so that other fields can follow them. */
export function packBytes(bytes: StoredBytes): StoredBytes {
  return concat(packNumber(bytes.length), bytes);
}

/** Reads back, in order, the fields that were packed into a key or a value. */
export class FieldReader {
  private readonly packed: StoredValue;
  private position = 0;

  constructor(packed: StoredValue) {
    this.packed = packed;
  }

  number(): number {
    const signedCount = this.byte() - zeroMark;
    let magnitude = 0;
    for (let count = Math.abs(signedCount); count > 0; count--) {
      const digit = this.byte();
      magnitude = magnitude * 256 + (signedCount < 0 ? 255 - digit : digit);
    }
    return signedCount < 0 ? -magnitude : magnitude;
  }

  bytes(): StoredBytes {
    const length = this.number();
    return toStored(sliceValue(this.packed, this.position, (this.position += length)));
  }

  rest(): StoredBytes {
    return toStored(this.restUncopied());
  }

  restUncopied(): StoredValue {
    return sliceValue(this.packed, this.position);
  }

  private byte(): number {
    const { packed } = this;
    return typeof packed === 'string'
      ? packed.charCodeAt(this.position++)
      : (packed[this.position++] as number);
  }
}
