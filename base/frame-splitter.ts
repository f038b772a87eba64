/** How a byte stream is divided into frames, each of which is a header followed by a body. */
export interface Framing {
  readonly headerBytes: number;
  readonly frameBytesMax: number;
  /** Reads the body's length from the header at `offset`. */
  bodyBytesAt(bytes: Buffer, offset: number): number;
}

/** Splits a byte stream into frames. It buffers only bytes that have arrived, so a false length allocates nothing. */
export class FrameSplitter {
  private pieces: Buffer[] = [];
  private bufferedBytes = 0;
  private neededBytes = 0;
  private readonly framing: Framing;

  constructor(framing: Framing) {
    this.framing = framing;
  }

  /** Returns false if a frame's length exceeds `frameBytesMax`. The rest of the stream then cannot be trusted. */
  push(chunk: Buffer, onBody: (body: Buffer) => void): boolean {
    const { framing } = this;
    const { headerBytes } = framing;
    this.pieces.push(chunk);
    this.bufferedBytes += chunk.length;
    if (this.bufferedBytes < this.neededBytes) return true;
    const bytes = this.pieces.length === 1 ? chunk : Buffer.concat(this.pieces);
    let offset = 0;
    for (;;) {
      const hasHeader = bytes.length - offset >= headerBytes;
      this.neededBytes = headerBytes + (hasHeader ? framing.bodyBytesAt(bytes, offset) : 0);
      if (this.neededBytes > framing.frameBytesMax) return false;
      if (bytes.length - offset < this.neededBytes) break;
      onBody(bytes.subarray(offset + headerBytes, offset + this.neededBytes));
      offset += this.neededBytes;
    }
    this.bufferedBytes = bytes.length - offset;
    this.pieces = this.bufferedBytes > 0 ? [bytes.subarray(offset)] : [];
    return true;
  }
}
