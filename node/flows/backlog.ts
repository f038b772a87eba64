import { limits } from '../../protocol/limits.js';
import type { BucketUpdate, Stamp } from '../../protocol/messages.js';
import { flowBytes } from '../../protocol/primitives/flows.js';
import type { Buckets, BucketWatcher } from './buckets.js';
import { isSameStamp, stampIn } from './stamps.js';

/** An estimate of the encoded size of a bucket's update, without its flows. */
export const updateOverheadBytes = 40;

/** The room that is left in one message. The last item that is added may take it below zero. */
export interface ByteBudget {
  bytes: number;
}

interface PendingBucket {
  /** The stamp (version) that the other copy is assumed to have for this bucket. */
  readonly base: Stamp;
  /** The changed keys, or null to send the whole bucket. The usual case is a single key, which is not worth a Set. */
  keys: readonly string[] | Set<string> | null;
  /** The total length of `keys`. Past the size of a batch, the keys are dropped and the whole bucket is sent. */
  keyBytes: number;
}

/**
 * The changes to a device's buckets (see `Buckets`) that another copy, a backup node's or the checkpoint on disk, has
 * not been given yet. The backlog holds keys and not flows, so a flow that changes many times is sent only once.
 */
export class Backlog implements BucketWatcher {
  private readonly pending = new Map<number, PendingBucket>();
  private readonly buckets: Buckets;

  constructor(buckets: Buckets) {
    this.buckets = buckets;
    buckets.watchers.add(this);
  }

  get isEmpty(): boolean {
    return this.pending.size === 0;
  }

  onBucketChange(bucket: number, before: Stamp, keys: readonly string[] | null): void {
    let pending = this.pending.get(bucket);
    if (pending === undefined) {
      const isSmall = keys !== null && keys.length <= 1;
      pending = { base: before, keys: isSmall ? keys : [], keyBytes: isSmall ? (keys[0]?.length ?? 0) : 0 };
      this.pending.set(bucket, pending);
      if (isSmall) return;
    }
    if (keys === null || pending.keys === null) return void (pending.keys = null);
    const all = pending.keys instanceof Set ? pending.keys : new Set(pending.keys);
    for (const key of keys) {
      if (!all.has(key)) pending.keyBytes += key.length;
      all.add(key);
    }
    pending.keys = pending.keyBytes > limits.batchBytes ? null : all;
  }

  queueWholeBucket(bucket: number): void {
    this.onBucketChange(bucket, this.buckets.stampOf(bucket), null);
  }

  /**
   * Compares the other copy's digests, which are its actual stamps, with the stamps that it is assumed to have. Queues
   * in full each bucket that differs, and returns true if none does.
   */
  reconcile(digests: readonly number[]): boolean {
    let isAsExpected = true;
    for (const [bucket, stamp] of this.buckets.stamps.entries()) {
      if (isSameStamp(stampIn(digests, bucket), this.pending.get(bucket)?.base ?? stamp)) continue;
      this.queueWholeBucket(bucket);
      isAsExpected = false;
    }
    return isAsExpected;
  }

  /** Removes as many buckets' changes as the budget allows. From then on, the other copy is assumed to have them. */
  take(budget: ByteBudget): BucketUpdate[] {
    const updates: BucketUpdate[] = [];
    for (const [bucket, pending] of this.pending) {
      if (budget.bytes <= 0) break;
      this.pending.delete(bucket);
      updates.push(this.updateOf(bucket, pending, budget));
    }
    return updates;
  }

  clear(): void {
    this.pending.clear();
  }

  close(): void {
    this.buckets.watchers.delete(this);
  }

  private updateOf(bucket: number, { base, keys }: PendingBucket, budget: ByteBudget): BucketUpdate {
    budget.bytes -= updateOverheadBytes + (keys ? 0 : this.buckets.bytesOf(bucket));
    if (keys === null) return this.buckets.fullUpdateOf(bucket);
    const update: BucketUpdate = {
      bucket,
      base,
      stamp: this.buckets.stampOf(bucket),
      puts: [],
      removedKeys: [],
    };
    for (const key of keys) {
      const flow = this.buckets.get(bucket, key);
      if (flow) update.puts.push(flow);
      else update.removedKeys.push(key);
      // The 4 bytes allow for a removed key's tag and length in the message.
      budget.bytes -= flow ? flowBytes(flow) : key.length + 4;
    }
    return update;
  }
}
