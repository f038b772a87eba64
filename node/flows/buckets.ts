import { AtomixError } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { BucketUpdate, Stamp, StoredFlow } from '../../protocol/messages.js';
import { bucketCount, flowBytes } from '../../protocol/primitives/flows.js';
import { zeroStamp, isNewer, isSameStamp } from './stamps.js';

export interface BucketWatcher {
  /** `keys` are the keys that changed, or null if the whole bucket was replaced. */
  onBucketChange(bucket: number, before: Stamp, keys: readonly string[] | null): void;
}

const noKeys: readonly string[] = [];

/**
 * One node's copy of one device's flows, divided by flow id into a fixed number of buckets. Copies are compared bucket
 * by bucket, by the stamp (version) of each bucket's latest change. A stored flow is never changed in place, so
 * messages can share it.
 */
export class Buckets {
  readonly stamps: Stamp[] = Array<Stamp>(bucketCount).fill(zeroStamp);
  readonly watchers = new Set<BucketWatcher>();
  count = 0;
  bytes = 0;
  private flows: (Map<string, StoredFlow> | undefined)[] = [];
  private readonly sizes = new Uint32Array(bucketCount);

  stampOf(bucket: number): Stamp {
    return this.stamps[bucket] ?? zeroStamp;
  }

  bytesOf(bucket: number): number {
    return this.sizes[bucket] ?? 0;
  }

  get(bucket: number, key: string): StoredFlow | undefined {
    return this.flows[bucket]?.get(key);
  }

  flowsOf(bucket: number): StoredFlow[] {
    return [...(this.flows[bucket]?.values() ?? [])];
  }

  fullUpdateOf(bucket: number): BucketUpdate {
    return {
      bucket,
      stamp: this.stampOf(bucket),
      base: undefined,
      puts: this.flowsOf(bucket),
      removedKeys: [],
    };
  }

  put(flow: StoredFlow, stamp: Stamp): void {
    const { bucket, key } = flow;
    const replaced = this.get(bucket, key);
    if (
      this.bytesOf(bucket) + flowBytes(flow) - (replaced ? flowBytes(replaced) : 0) >
      limits.flowBucketBytes
    ) {
      const limit = `each of a device's ${bucketCount} buckets holds ${limits.flowBucketBytes} bytes of flows`;
      throw new AtomixError(
        'LimitExceeded',
        `${limit}, and this flow's is full. Remove some, or vary the low bits of their ids.`,
      );
    }
    this.set(flow);
    this.recordChange(bucket, stamp, [key]);
  }

  remove(bucket: number, keys: readonly string[], stamp: Stamp): void {
    for (const key of keys) this.delete(bucket, key);
    this.recordChange(bucket, stamp, keys);
  }

  /** A new master gives every bucket its own stamp, so that its copy outranks whatever an earlier master wrote. */
  restamp(stamp: Stamp): void {
    for (const bucket of this.stamps.keys()) this.recordChange(bucket, stamp, noKeys);
  }

  /** Used when a checkpoint is newer than the Raft log, because its stamps would otherwise outrank future writes. */
  lowerTermsTo(termMax: number): void {
    for (const [bucket, { term, time }] of this.stamps.entries()) {
      if (term > termMax) this.recordChange(bucket, { term: termMax, time }, noKeys);
    }
  }

  /**
   * Applies the update if it is newer than the local bucket, and otherwise ignores it. Returns false if a newer update
   * cannot be applied, because its base is not the local bucket's stamp.
   */
  apply(update: BucketUpdate): boolean {
    return !isNewer(update.stamp ?? zeroStamp, this.stampOf(update.bucket)) || this.overwrite(update);
  }

  /** Applies the update even if it is older. Returns false if its base is not the local bucket's stamp. */
  overwrite({ bucket, stamp = zeroStamp, base, puts, removedKeys }: BucketUpdate): boolean {
    // `base` is the stamp that the update builds on. An update without one holds the whole bucket.
    if (base && !isSameStamp(base, this.stampOf(bucket))) return false;
    for (const key of base ? removedKeys : [...(this.flows[bucket]?.keys() ?? [])]) this.delete(bucket, key);
    for (const flow of puts) this.set(flow);
    this.recordChange(bucket, stamp, base ? [...removedKeys, ...puts.map(({ key }) => key)] : null);
    return true;
  }

  /** Empties every bucket, without notifying the watchers. */
  reset(): void {
    this.stamps.fill(zeroStamp);
    this.sizes.fill(0);
    this.flows = [];
    this.count = this.bytes = 0;
  }

  private set(flow: StoredFlow): void {
    const flows = (this.flows[flow.bucket] ??= new Map<string, StoredFlow>());
    const replaced = flows.get(flow.key);
    if (replaced) this.updateTotals(replaced, -1);
    flows.set(flow.key, flow);
    this.updateTotals(flow, 1);
  }

  private delete(bucket: number, key: string): void {
    const removed = this.get(bucket, key);
    if (!removed) return;
    this.flows[bucket]?.delete(key);
    this.updateTotals(removed, -1);
  }

  private updateTotals(flow: StoredFlow, sign: 1 | -1): void {
    this.count += sign;
    this.bytes += sign * flowBytes(flow);
    this.sizes[flow.bucket] = this.bytesOf(flow.bucket) + sign * flowBytes(flow);
  }

  private recordChange(bucket: number, stamp: Stamp, keys: readonly string[] | null): void {
    for (const watcher of this.watchers) watcher.onBucketChange(bucket, this.stampOf(bucket), keys);
    this.stamps[bucket] = stamp;
  }
}
