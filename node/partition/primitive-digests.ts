// The digest of each primitive in a backup. A leader computes it from its own state, and the check of a stored backup
// computes it again from what it has loaded.
import { createHash } from 'node:crypto';
import { type PrimitiveDigest, SnapshotChunk } from '../../protocol/messages.js';

export class PrimitiveHasher {
  private readonly hash = createHash('sha256');
  private readonly name: string;

  constructor({ name, kind }: { name: string; kind: string }) {
    this.name = name;
    this.hash.update(`${kind}\n`);
  }

  add(page: Uint8Array): void {
    this.hash.update(`${page.length}:`).update(page);
  }

  finish(): PrimitiveDigest {
    return { name: this.name, sha256: this.hash.digest('hex') };
  }
}

/** Hashes each primitive in a frozen state (a partition as it was at one moment), as the state's chunks are read. */
export class ChunkDigester {
  private current: PrimitiveHasher | null = null;

  /** Returns the digests of the primitives that are complete with this chunk. */
  add({ bytes, last }: { bytes: Uint8Array; last: boolean }): PrimitiveDigest[] {
    const complete: PrimitiveHasher[] = [];
    for (const { part } of SnapshotChunk.decode(bytes).parts) {
      if (part?.$case === 'primitivePage') this.current?.add(part.value);
      if (part?.$case !== 'primitive') continue;
      if (this.current) complete.push(this.current);
      this.current = new PrimitiveHasher(part.value);
    }
    if (last && this.current) complete.push(this.current);
    return complete.map((hasher) => hasher.finish());
  }
}
