const initialBufferBytes = 4 * 1024;
const reusableBufferBytesMax = 2 * 1024 * 1024;
/**
 * The bytes reserved for a nested message's length. Protobuf allows padded varints, so only a message of 16 KiB or
 * more has to be moved to make room for its length.
 */
const lengthBytes = 2;
const paddedLengthLimit = 2 ** (7 * lengthBytes);
/** For strings up to this length, a JavaScript loop is faster than a native call. */
const shortTextLength = 48;

/** Byte arrays of at least this size are kept by reference, so that they are copied only once, by `finish`. */
const referencedBytesMin = 4 * 1024;

interface BytesReference {
  /** The offset in the writer's buffer at which `finish` inserts the bytes. */
  position: number;
  readonly bytes: Uint8Array;
}

const finishedBuffer = Buffer.alloc(0);

/** The previous writer's buffer, kept for reuse. Growing a new buffer for each batch costs more than filling it. */
let reusableBuffer: Buffer | null = null;

/**
 * Writes one protobuf message for the generated code, which dictates the public member names. `BinaryReader` explains
 * why we do not use `@bufbuild/protobuf`.
 */
export class BinaryWriter {
  private buffer: Buffer = reusableBuffer ?? Buffer.allocUnsafeSlow(initialBufferBytes);
  private length = 0;
  /** Where each unfinished nested message starts. */
  private readonly starts: number[] = [];
  private readonly references: BytesReference[] = [];

  constructor() {
    // This writer has taken the buffer, so a writer that starts before this one finishes must not use it too.
    reusableBuffer = null;
  }

  get byteLength(): number {
    return this.length + this.referencedBytesAfter(0);
  }

  /** The writer cannot be used after this. */
  finish(): Buffer {
    const bytes = Buffer.allocUnsafe(this.byteLength);
    this.finishInto(bytes, 0);
    return bytes;
  }

  /** Like `finish`, but writes the message into `target`, which must have room for `byteLength` bytes at `offset`. */
  finishInto(target: Buffer, offset: number): void {
    const { buffer, length } = this;
    let from = 0;
    let to = offset;
    for (const reference of this.references) {
      to += buffer.copy(target, to, from, reference.position);
      target.set(reference.bytes, to);
      to += reference.bytes.length;
      from = reference.position;
    }
    buffer.copy(target, to, from, length);
    if (buffer.length <= reusableBufferBytesMax) reusableBuffer = buffer;
    this.buffer = finishedBuffer;
  }

  /** Like `finish`, but returns the message in pieces, so that large byte arrays are not copied at all. */
  finishInPieces(): Uint8Array[] {
    const references = this.references.splice(0);
    const ownBytes = this.finish();
    if (references.length === 0) return [ownBytes];
    const pieces: Uint8Array[] = [];
    let from = 0;
    for (const { position, bytes } of references) {
      pieces.push(ownBytes.subarray(from, position), bytes);
      from = position;
    }
    pieces.push(ownBytes.subarray(from));
    return pieces;
  }

  /** Starts a nested message. */
  fork(): this {
    this.reserve(lengthBytes);
    this.length += lengthBytes;
    this.starts.push(this.length);
    return this;
  }

  /** Ends the latest nested message. */
  join(): this {
    const start = this.starts.pop() as number;
    const size = this.length - start + this.referencedBytesAfter(start);
    if (size >= paddedLengthLimit) return this.widen(start, size);
    this.buffer[start - 2] = (size & 0x7f) | 0x80;
    this.buffer[start - 1] = size >> 7;
    return this;
  }

  uint32(value: number): this {
    if (value >>> 0 !== value) throw outOfRange('uint32', value);
    this.reserve(5);
    let rest = value;
    for (; rest > 0x7f; rest >>>= 7) this.buffer[this.length++] = (rest & 0x7f) | 0x80;
    this.buffer[this.length++] = rest;
    return this;
  }

  int32(value: number): this {
    if ((value | 0) !== value) throw outOfRange('int32', value);
    if (value >= 0) return this.uint32(value);
    // Protobuf encodes a negative int32 as a 64-bit number, in ten bytes.
    this.reserve(10);
    for (let count = 0, rest = value; count < 9; count++, rest >>= 7) {
      this.buffer[this.length++] = (rest & 0x7f) | 0x80;
    }
    this.buffer[this.length++] = 1;
    return this;
  }

  sint32(value: number): this {
    if ((value | 0) !== value) throw outOfRange('sint32', value);
    return this.sint64(value);
  }

  uint64(value: number): this {
    if (value >>> 0 === value) return this.uint32(value);
    if (!Number.isSafeInteger(value) || value < 0) throw outOfRange('uint64', value);
    this.reserve(8);
    let rest = value;
    for (; rest > 0x7f; rest = Math.floor(rest / 0x80)) this.buffer[this.length++] = (rest % 0x80) | 0x80;
    this.buffer[this.length++] = rest;
    return this;
  }

  /** Writes the byte with the sign bit separately, because the whole zigzag value can exceed the safe integers. */
  sint64(value: number): this {
    if (!Number.isSafeInteger(value)) throw outOfRange('sint64', value);
    const half = value < 0 ? -value - 1 : value;
    const low = 2 * (half % 0x40) + Number(value < 0);
    if (half < 0x40) return this.uint32(low);
    this.reserve(1);
    this.buffer[this.length++] = low | 0x80;
    return this.uint64(Math.floor(half / 0x40));
  }

  bool(value: boolean): this {
    return this.uint32(value ? 1 : 0);
  }

  double(value: number): this {
    this.reserve(8);
    this.length = this.buffer.writeDoubleLE(value, this.length);
    return this;
  }

  fixed32(value: number): this {
    this.reserve(4);
    this.length = this.buffer.writeUInt32LE(value, this.length);
    return this;
  }

  bytes(value: Uint8Array): this {
    const size = value.length;
    this.uint32(size);
    if (size >= referencedBytesMin) {
      this.references.push({ position: this.length, bytes: value });
      return this;
    }
    this.reserve(size);
    this.buffer.set(value, this.length);
    this.length += size;
    return this;
  }

  /**
   * Writes a bytes field, unless it is empty. The check is made here so that the generated code reads the field only
   * once, because the field may be a getter that copies bytes.
   */
  bytesUnlessEmpty(tag: number, value: Uint8Array): void {
    if (value.length > 0) this.uint32(tag).bytes(value);
  }

  /** Writes the `value` field. If the message keeps those bytes in `stored`, uses that form and makes no Buffer. */
  valueField(
    tag: number,
    message: { readonly value: Uint8Array; readonly stored?: string | Uint8Array },
  ): void {
    const value = message.stored ?? message.value;
    if (typeof value !== 'string') return this.bytesUnlessEmpty(tag, value);
    if (value.length === 0) return;
    this.uint32(tag).uint32(value.length).reserve(value.length);
    this.length += this.buffer.write(value, this.length, 'latin1');
  }

  string(value: string): this {
    if (value.length <= shortTextLength && this.ascii(value)) return this;
    const size = Buffer.byteLength(value);
    this.uint32(size).reserve(size);
    this.length += this.buffer.write(value, this.length, size);
    return this;
  }

  /** Writes the text if it is all ASCII. Otherwise writes nothing and returns false. */
  private ascii(text: string): boolean {
    this.reserve(1 + text.length);
    const { buffer, length } = this;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code > 0x7f) return false;
      buffer[length + 1 + index] = code;
    }
    buffer[length] = text.length;
    this.length += 1 + text.length;
    return true;
  }

  /** Moves a nested message whose length does not fit in the reserved bytes, and then writes the length. */
  private widen(start: number, size: number): this {
    const extraBytes = Math.ceil((32 - Math.clz32(size)) / 7) - lengthBytes;
    const end = this.length + extraBytes;
    this.reserve(extraBytes);
    this.buffer.copyWithin(start + extraBytes, start, this.length);
    for (const reference of this.references) if (reference.position > start) reference.position += extraBytes;
    this.length = start - lengthBytes;
    this.uint32(size).length = end;
    return this;
  }

  private referencedBytesAfter(start: number): number {
    let bytes = 0;
    for (let index = this.references.length - 1; index >= 0; index--) {
      const reference = this.references[index] as BytesReference;
      if (reference.position <= start) break;
      bytes += reference.bytes.length;
    }
    return bytes;
  }

  private reserve(count: number): void {
    if (this.length + count > this.buffer.length) this.grow(this.length + count);
  }

  private grow(neededBytes: number): void {
    const grown = Buffer.allocUnsafeSlow(Math.max(neededBytes + initialBufferBytes, 2 * this.buffer.length));
    this.buffer.copy(grown, 0, 0, this.length);
    this.buffer = grown;
  }
}

function outOfRange(type: string, value: number): RangeError {
  return new RangeError(`${value} is no ${type}`);
}
