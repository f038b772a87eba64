import { AtomixError } from '../../protocol/errors.js';
import type { Stamp, StoredFlow } from '../../protocol/messages.js';
import type { DeviceReplica } from './device-replica.js';
import { notMaster } from './master-term.js';

/** The fields that identify a flow within its device. */
export type FlowIdentity = Pick<StoredFlow, 'bucket' | 'key'>;

/** Changes a copy of a stored flow in place. Returning null discards the copy and leaves the stored flow as it was. */
export type FlowEdit<Result> = (copy: StoredFlow) => Result | null;

/**
 * Reads and writes one device's flows on one node. On any node but the master, a write rejects with `Conflict`. On the
 * master, the table's `acknowledge` setting decides when a write resolves. Flows are copied on the way in and out.
 */
export class DeviceFlowTable {
  readonly #replica: DeviceReplica;
  readonly #readFromMaster: () => Promise<StoredFlow[]>;

  constructor(replica: DeviceReplica, readFromMaster: () => Promise<StoredFlow[]>) {
    this.#replica = replica;
    this.#readFromMaster = readFromMaster;
  }

  /** Counts the flows in this node's copy. */
  count(): number {
    return this.#replica.buckets.count;
  }

  /** Reads from this node's copy. */
  getFlowEntry({ bucket, key }: FlowIdentity): StoredFlow | null {
    return this.#replica.buckets.get(bucket, key) ?? null;
  }

  /** Reads from the master. If the master is still taking the device over, the read waits until it has finished. */
  getFlowEntries(): Promise<StoredFlow[]> {
    const { masterTerm, buckets } = this.#replica;
    if (!masterTerm?.acceptsCalls) return this.#readFromMaster();
    return masterTerm.submit(() => buckets.stamps.flatMap((_, bucket) => buckets.flowsOf(bucket)));
  }

  add(entry: StoredFlow): Promise<void> {
    const copy = { ...entry };
    return this.#write((stamp) => this.#replica.buckets.put(copy, stamp()));
  }

  /** Replaces the stored entry, unless there is none or it was created later than `entry`. */
  update(entry: StoredFlow): Promise<void>;
  /**
   * Passes a copy of the stored entry to `edit`, and stores the copy unless `edit` returns null. If there is no such
   * entry, resolves to null without calling `edit`.
   */
  update<Result>(rule: FlowIdentity, edit: FlowEdit<Result>): Promise<Result | null>;
  update(given: StoredFlow, edit?: FlowEdit<unknown>): Promise<unknown> {
    const entry = { ...given };
    const replace = (copy: StoredFlow): unknown =>
      entry.created >= copy.created ? Object.assign(copy, entry) : null;
    return this.#write((stamp) => {
      const copy = this.getFlowEntry(entry);
      const result = (copy && (edit ?? replace)(copy)) ?? null;
      if (copy && result !== null)
        this.#replica.buckets.put({ ...copy, bucket: entry.bucket, key: entry.key }, stamp());
      // Without `edit`, this is the first overload, which resolves to nothing.
      return edit && result;
    });
  }

  /** Returns the removed entry. Removes nothing and returns null if the entry is absent or was created later. */
  remove({ bucket, key, created }: FlowIdentity & Pick<StoredFlow, 'created'>): Promise<StoredFlow | null> {
    return this.#write((stamp) => {
      const stored = this.getFlowEntry({ bucket, key });
      if (stored === null || created < stored.created) return null;
      this.#replica.buckets.remove(bucket, [key], stamp());
      return stored;
    });
  }

  /**
   * On a master that takes calls, rejects the queued writes and then removes every flow. On any other node, empties
   * only that node's own copy.
   */
  purge(): void;
  /** Removes one application's flows. */
  purge(appId: number): Promise<void>;
  purge(appId?: number): Promise<void> | void {
    if (appId !== undefined)
      return this.#write((stamp) => this.#removeWhere((flow) => flow.appId === appId, stamp));
    const { masterTerm } = this.#replica;
    if (!masterTerm?.acceptsCalls) return this.#replica.purgeLocalCopy();
    masterTerm.calls.rejectQueued(
      new AtomixError('Aborted', 'the device was purged before the write could be made.'),
    );
    // Nobody waits for this write. If the term ends first, its outcome is unknown, like that of any unconfirmed write.
    this.#write((stamp) => this.#removeWhere(() => true, stamp)).catch(() => undefined);
  }

  /** Closes the replica without sending or saving its pending changes. */
  close(): void {
    this.#replica.close();
  }

  #removeWhere(shouldRemove: (flow: StoredFlow) => boolean, stamp: () => Stamp): void {
    const { buckets } = this.#replica;
    for (const bucket of buckets.stamps.keys()) {
      const keys = buckets
        .flowsOf(bucket)
        .filter(shouldRemove)
        .map(({ key }) => key);
      if (keys.length > 0) buckets.remove(bucket, keys, stamp());
    }
  }

  /** Runs `work` on the master. `stamp` gives the new version for each bucket (part of the flows) that it changes. */
  #write<Result>(work: (stamp: () => Stamp) => Result): Promise<Result> {
    const { masterTerm, record } = this.#replica;
    return masterTerm
      ? masterTerm.submit(() => work(() => masterTerm.stamp()))
      : Promise.reject(notMaster(record.deviceId));
  }
}
