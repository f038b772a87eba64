const wireTypes = { varint: 0, bits64: 1, delimited: 2, bits32: 5 } as const;
const varintBytesMax = 10;

export const noBytes: Uint8Array = Buffer.alloc(0);

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/**
 * Reads protobuf for the generated code, which fixes these names. It stands in for that of `@bufbuild/protobuf`,
 * which takes each 64-bit number through a BigInt and its text. Each method throws on bytes that are cut short.
 */
export class BinaryReader {
  pos = 0;
  readonly len: number;
  private readonly buffer: Buffer;

  constructor(bytes: Uint8Array) {
    this.buffer = asBuffer(bytes);
    this.len = bytes.length;
  }

  /** Of a longer number, the low 32 bits. */
  uint32(): number {
    const first = this.byte();
    return first < 0x80 ? first : this.restOfUint32(first);
  }

  int32(): number {
    return this.uint32() | 0;
  }

  sint32(): number {
    const zigzag = this.uint32();
    return (zigzag >>> 1) ^ -(zigzag & 1);
  }

  uint64(): number {
    const first = this.byte();
    return first < 0x80 ? first : exact((first & 0x7f) + 0x80 * this.varint(varintBytesMax - 1));
  }

  /** The sign is taken off first, as twice the largest exact number is not exact. */
  sint64(): number {
    const first = this.byte();
    const half = ((first & 0x7f) >> 1) + (first < 0x80 ? 0 : 0x40 * this.varint(varintBytesMax - 1));
    return (first & 1) === 0 ? exact(half) : -exact(half + 1);
  }

  bool(): boolean {
    return this.varint(varintBytesMax) !== 0;
  }

  double(): number {
    return this.buffer.readDoubleLE(this.take(8));
  }

  /** A view, and no copy. */
  bytes(): Uint8Array {
    const start = this.take(this.uint32());
    return this.buffer.subarray(start, this.pos);
  }

  string(): string {
    const start = this.take(this.uint32());
    return this.buffer.toString(undefined, start, this.pos);
  }

  skip(wireType: number): void {
    if (wireType === wireTypes.varint) this.varint(varintBytesMax);
    else if (wireType === wireTypes.bits64) this.take(8);
    else if (wireType === wireTypes.delimited) this.take(this.uint32());
    else if (wireType === wireTypes.bits32) this.take(4);
    else throw new RangeError(`a field has the unknown wire type ${wireType}`);
  }

  private restOfUint32(first: number): number {
    let value = first & 0x7f;
    for (let shift = 7; shift < 7 * varintBytesMax; shift += 7) {
      const byte = this.byte();
      if (shift < 32) value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value >>> 0;
    }
    throw endlessNumber();
  }

  private varint(bytesMax: number): number {
    let value = 0;
    for (let count = 0, scale = 1; count < bytesMax; count++, scale *= 0x80) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw endlessNumber();
  }

  private byte(): number {
    if (this.pos >= this.len) throw cutShort();
    return this.buffer[this.pos++] as number;
  }

  /** Moves past so many bytes, and returns where they start. */
  private take(count: number): number {
    const start = this.pos;
    if (count > this.len - start) throw cutShort();
    this.pos += count;
    return start;
  }
}

function exact(value: number): number {
  if (value > Number.MAX_SAFE_INTEGER) throw new RangeError(`a number is above ${Number.MAX_SAFE_INTEGER}`);
  return value;
}

function cutShort(): RangeError {
  return new RangeError('it ends in the middle of a field');
}

function endlessNumber(): RangeError {
  return new RangeError(`a number has more than ${varintBytesMax} bytes`);
}
