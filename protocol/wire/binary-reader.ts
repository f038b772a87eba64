const wireTypes = { varint: 0, bits64: 1, delimited: 2, bits32: 5 } as const;
const varintBytesMax = 10;

export const noBytes: Uint8Array = Buffer.alloc(0);

/** Makes a Buffer that views existing memory. It skips the argument checks of `subarray` and `Buffer.from`. */
const BufferView = Reflect.get(Buffer, Symbol.species) as new (
  memory: ArrayBufferLike,
  offset: number,
  length: number,
) => Buffer;

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : new BufferView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/**
 * The protobuf reader for the generated code, which dictates the public member names. It replaces the reader of
 * `@bufbuild/protobuf`, which is slow because it converts each 64-bit number through a BigInt and a string.
 * Every method throws if the input is truncated.
 */
export class BinaryReader {
  pos = 0;
  readonly len: number;
  private readonly buffer: Buffer;
  /** The memory behind `buffer`. It is kept because each read of `buffer.buffer` is a native call. */
  private memory: ArrayBufferLike | null = null;

  constructor(bytes: Uint8Array) {
    this.buffer = asBuffer(bytes);
    this.len = bytes.length;
  }

  /** If the encoded number is wider than 32 bits, returns its low 32 bits. */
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
    return first < 0x80 ? first : requireSafeInteger((first & 0x7f) + 0x80 * this.varint(varintBytesMax - 1));
  }

  /** Separates the sign bit first, because the whole zigzag value can exceed `Number.MAX_SAFE_INTEGER`. */
  sint64(): number {
    const first = this.byte();
    const half = ((first & 0x7f) >> 1) + (first < 0x80 ? 0 : 0x40 * this.varint(varintBytesMax - 1));
    return (first & 1) === 0 ? requireSafeInteger(half) : -requireSafeInteger(half + 1);
  }

  bool(): boolean {
    return this.varint(varintBytesMax) !== 0;
  }

  double(): number {
    return this.buffer.readDoubleLE(this.take(8));
  }

  /** Returns a view into the input, without copying. */
  bytes(): Uint8Array {
    const start = this.take(this.uint32());
    this.memory ??= this.buffer.buffer;
    return new BufferView(this.memory, this.buffer.byteOffset + start, this.pos - start);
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
    throw varintTooLongError();
  }

  private varint(bytesMax: number): number {
    let value = 0;
    for (let count = 0, scale = 1; count < bytesMax; count++, scale *= 0x80) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw varintTooLongError();
  }

  private byte(): number {
    if (this.pos >= this.len) throw truncatedError();
    return this.buffer[this.pos++] as number;
  }

  /** Advances by `count` bytes, and returns the offset at which those bytes start. */
  private take(count: number): number {
    const start = this.pos;
    if (count > this.len - start) throw truncatedError();
    this.pos += count;
    return start;
  }
}

function requireSafeInteger(value: number): number {
  if (value > Number.MAX_SAFE_INTEGER) throw new RangeError(`a number is above ${Number.MAX_SAFE_INTEGER}`);
  return value;
}

function truncatedError(): RangeError {
  return new RangeError('it ends in the middle of a field');
}

function varintTooLongError(): RangeError {
  return new RangeError(`a number has more than ${varintBytesMax} bytes`);
}
