// Allocates the buffers of pages, in a few sizes, and reuses the buffers that pages have given up.

const bufferBytesMin = 64;
/** Between one power of two and the next there are this many sizes, so rounding up wastes about 4%. */
const sizesPerDoubling = 8;
/** Buffers beyond this total are left to the garbage collector, which returns their memory to the allocator. */
const spareBytesMax = 2 * 1024 * 1024;

const spareBuffersBySize = new Map<number, Buffer[]>();
let spareBytes = 0;

/** The size of the buffer for this much content. It leaves room, so that a page is not repacked at every write. */
export function capacityFor(contentBytes: number): number {
  const wantedBytes = Math.max(bufferBytesMin, contentBytes + (contentBytes >> 5));
  const stepBytes = (1 << (31 - Math.clz32(wantedBytes))) / sizesPerDoubling;
  return Math.ceil(wantedBytes / stepBytes) * stepBytes;
}

/** The buffer's content is arbitrary. */
export function allocate(capacityBytes: number): Buffer {
  const spare = spareBuffersBySize.get(capacityBytes)?.pop();
  if (spare === undefined) return Buffer.allocUnsafeSlow(capacityBytes);
  spareBytes -= capacityBytes;
  return spare;
}

/** Gives the buffer up, so that `allocate` may hand it out again. Nothing may refer to the buffer afterwards. */
export function free(buffer: Buffer): void {
  if (buffer.length === 0 || buffer.length > spareBytesMax / 4) return;
  if (spareBytes + buffer.length > spareBytesMax) {
    // The pool of spare buffers is full. Empty it, so that sizes that are no longer in demand do not take up the room.
    spareBuffersBySize.clear();
    spareBytes = 0;
  }
  const spares = spareBuffersBySize.get(buffer.length);
  if (spares) spares.push(buffer);
  else spareBuffersBySize.set(buffer.length, [buffer]);
  spareBytes += buffer.length;
}
