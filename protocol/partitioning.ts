import { createHash } from 'node:crypto';

/** The partition that holds a primitive. Stored data depends on this hash, so it can never change. */
export function partitionOf(name: string, partitionCount: number): number {
  return createHash('sha256').update(name, 'utf8').digest().readUInt32BE(0) % partitionCount;
}
