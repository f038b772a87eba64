// A stamp is the version of a bucket, which is one part of a device's flows. It holds the term of the master that last
// changed the bucket, and a Lamport time.
import type { Stamp } from '../../protocol/messages.js';

/** The stamp of a bucket that has never been written. */
export const zeroStamp: Stamp = { term: 0, time: 0 };

/** Compares terms first, because a deposed master's clock may be far ahead of the next master's. */
export function isNewer(a: Stamp, b: Stamp): boolean {
  return a.term > b.term || (a.term === b.term && a.time > b.time);
}

export function isSameStamp(a: Stamp, b: Stamp): boolean {
  return a.term === b.term && a.time === b.time;
}

/** Flattens the buckets' stamps for a message: term, time, term, time, and so on. These digests are not hashes. */
export function digestsOf(stamps: readonly Stamp[]): number[] {
  const digests: number[] = [];
  for (const { term, time } of stamps) digests.push(term, time);
  return digests;
}

export function stampIn(digests: readonly number[], bucket: number): Stamp {
  return { term: digests[2 * bucket] ?? 0, time: digests[2 * bucket + 1] ?? 0 };
}

export class LamportClock {
  private time = 0;

  increment(): number {
    return ++this.time;
  }

  witness(time: number): void {
    this.time = Math.max(this.time, time) + 1;
  }
}
