import { AtomixError } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { BucketUpdate, Stamp, StoredFlow } from '../../protocol/messages.js';
import { bucketCount, flowBytes } from '../../protocol/primitives/flows.js';
import { OrderedStore } from '../store/ordered-store.js';
import {
  concat,
  FieldReader,
  packBytes,
  packNumber,
  packText,
  type StoredBytes,
  type StoredValue,
  unpackText,
} from '../store/stored-bytes.js';
import { zeroStamp, isNewer, isSameStamp } from './stamps.js';

export interface BucketWatcher {
  /** `keys` are the keys that changed, or null if the whole bucket was replaced. */
  onBucketChange(bucket: number, before: Stamp, keys: readonly string[] | null): void;
}

const noKeys: readonly string[] = [];

/**
 * One node's copy of one device's flows, divided by flow id into a fixed number of buckets. Copies are compared bucket
 * by bucket, by the stamp (version) of each bucket's latest change.
 */
export class Buckets {
  readonly stamps: Stamp[] = Array<Stamp>(bucketCount).fill(zeroStamp);
  readonly watchers = new Set<BucketWatcher>();
  /** The sum of `flowBytes` over all flows. */
  bytes = 0;
  private readonly flows = new OrderedStore();
  private readonly sizes = new Uint32Array(bucketCount);

  get count(): number {
    return this.flows.size;
  }

  get memoryBytes(): number {
    return this.flows.bytes;
  }

  stampOf(bucket: number): Stamp {
    return this.stamps[bucket] ?? zeroStamp;
  }

  bytesOf(bucket: number): number {
    return this.sizes[bucket] ?? 0;
  }

  get(bucket: number, key: string): StoredFlow | undefined {
    const packed = this.flows.get(storeKeyOf(bucket, key));
    return packed === undefined ? undefined : unpackFlow(bucket, key, packed);
  }

  flowsOf(bucket: number): StoredFlow[] {
    const flows: StoredFlow[] = [];
    if (this.bytesOf(bucket) === 0) return flows;
    for (const { key, value } of this.flows.records(storeKeyOf(bucket, ''))) {
      if (key.charCodeAt(0) !== bucket) break;
      flows.push(unpackFlow(bucket, unpackText(key.slice(1) as StoredBytes), value));
    }
    return flows;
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
    this.set(flow, replaced);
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
    for (const key of base ? removedKeys : this.flowsOf(bucket).map((flow) => flow.key))
      this.delete(bucket, key);
    for (const flow of puts) this.set(flow, this.get(flow.bucket, flow.key));
    this.recordChange(bucket, stamp, base ? [...removedKeys, ...puts.map(({ key }) => key)] : null);
    return true;
  }

  /** Empties every bucket, without notifying the watchers. */
  reset(): void {
    this.stamps.fill(zeroStamp);
    this.sizes.fill(0);
    this.flows.clear();
    this.bytes = 0;
  }

  private set(flow: StoredFlow, replaced: StoredFlow | undefined): void {
    if (replaced) this.updateTotals(replaced, -1);
    // `created` need not be a whole number, so it is kept as text.
    const head = concat(packNumber(flow.appId), packBytes(packText(String(flow.created))));
    this.flows.set(storeKeyOf(flow.bucket, flow.key), head, packText(flow.body));
    this.updateTotals(flow, 1);
  }

  private delete(bucket: number, key: string): void {
    const removed = this.get(bucket, key);
    if (!removed) return;
    this.flows.delete(storeKeyOf(bucket, key));
    this.updateTotals(removed, -1);
  }

  private updateTotals(flow: StoredFlow, sign: 1 | -1): void {
    this.bytes += sign * flowBytes(flow);
    this.sizes[flow.bucket] = this.bytesOf(flow.bucket) + sign * flowBytes(flow);
  }

  private recordChange(bucket: number, stamp: Stamp, keys: readonly string[] | null): void {
    for (const watcher of this.watchers) watcher.onBucketChange(bucket, this.stampOf(bucket), keys);
    this.stamps[bucket] = stamp;
  }
}

function storeKeyOf(bucket: number, key: string): StoredBytes {
  return (String.fromCharCode(bucket) + packText(key)) as StoredBytes;
}

function unpackFlow(bucket: number, key: string, packed: StoredValue): StoredFlow {
  const reader = new FieldReader(packed);
  return {
    key,
    bucket,
    appId: reader.number(),
    created: Number(reader.bytes()),
    body: unpackText(reader.rest()),
  };
}
