/** Reads a stream in pieces of the sizes that the caller asks for, whatever the sizes of the stream's own chunks. */
export class ByteReader {
  private buffered: Uint8Array = new Uint8Array();
  private readonly chunks: AsyncIterator<Uint8Array>;

  constructor(stream: AsyncIterable<Uint8Array>) {
    this.chunks = stream[Symbol.asyncIterator]();
  }

  /** Returns fewer bytes than asked for only at the end of the stream. */
  async read(count: number): Promise<Buffer> {
    const pieces: Uint8Array[] = [];
    for (let missing = count; missing > 0;) {
      if (this.buffered.length === 0) {
        const next = await this.chunks.next();
        if (next.done) break;
        this.buffered = next.value;
      }
      const piece = this.buffered.subarray(0, missing);
      this.buffered = this.buffered.subarray(piece.length);
      missing -= piece.length;
      pieces.push(piece);
    }
    return Buffer.concat(pieces);
  }

  /** Lets the stream free what it holds, if it has not been read to its end. */
  async close(): Promise<void> {
    await this.chunks.return?.();
  }
}
