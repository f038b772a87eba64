import { AtomixError } from '../../protocol/errors.js';
import type { Stamp, StoredFlow } from '../../protocol/messages.js';
import type { DeviceReplica } from './device-replica.js';
import { notMaster } from './mastery.js';

/** What tells one flow from another. */
export type FlowIdentity = Pick<StoredFlow, 'bucket' | 'key'>;

/** Null leaves the entry as it was. */
export type FlowEdit<Result> = (copy: StoredFlow) => Result | null;

/**
 * One device's flows on one node. A write rejects with `Conflict` on any node but the master, and there resolves when
 * the table's `acknowledge` setting says. What it is given and what it returns are copies.
 */
export class DeviceFlowTable {
  readonly #replica: DeviceReplica;
  readonly #askMaster: () => Promise<StoredFlow[]>;

  constructor(replica: DeviceReplica, askMaster: () => Promise<StoredFlow[]>) {
    this.#replica = replica;
    this.#askMaster = askMaster;
  }

  /** In the local copy. */
  count(): number {
    return this.#replica.buckets.count;
  }

  /** From the local copy. */
  getFlowEntry({ bucket, key }: FlowIdentity): StoredFlow | null {
    const stored = this.#replica.buckets.get(bucket, key);
    return stored ? { ...stored } : null;
  }

  /** From the master, once that is active. */
  getFlowEntries(): Promise<StoredFlow[]> {
    const { mastery, buckets } = this.#replica;
    if (!mastery?.takesCalls) return this.#askMaster();
    return mastery.submit(() =>
      buckets.stamps.flatMap((_, bucket) => buckets.flowsOf(bucket).map((flow) => ({ ...flow }))),
    );
  }

  add(entry: StoredFlow): Promise<void> {
    const copy = { ...entry };
    return this.#write((stamp) => this.#replica.buckets.put(copy, stamp()));
  }

  /** Replaces the stored entry, if there is one and it was not created later. */
  update(entry: StoredFlow): Promise<void>;
  /** Stores the copy that `edit` was given, unless that returns null. Null, without a call, if there is no entry. */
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
      return edit && result;
    });
  }

  /** Gives the stored entry. Null, with nothing removed, if there is none or it was created later. */
  remove({ bucket, key, created }: FlowIdentity & Pick<StoredFlow, 'created'>): Promise<StoredFlow | null> {
    return this.#write((stamp) => {
      const stored = this.getFlowEntry({ bucket, key });
      if (stored === null || created < stored.created) return null;
      this.#replica.buckets.remove(bucket, [key], stamp());
      return stored;
    });
  }

  /** Rejects the queued writes. On an active master it then removes every flow, and elsewhere empties the local copy. */
  purge(): void;
  /** Removes one application's flows. */
  purge(appId: number): Promise<void>;
  purge(appId?: number): Promise<void> | void {
    if (appId !== undefined)
      return this.#write((stamp) => this.#removeWhere((flow) => flow.appId === appId, stamp));
    const { mastery } = this.#replica;
    if (!mastery?.takesCalls) return this.#replica.hollowOut();
    mastery.calls.rejectQueued(
      new AtomixError('Aborted', 'the device was purged before the write could be made.'),
    );
    // If the term ends first, the purge is as much in doubt as any write that nobody waits for.
    this.#write((stamp) => this.#removeWhere(() => true, stamp)).catch(() => undefined);
  }

  /** Flushes nothing. */
  close(): void {
    this.#replica.close();
  }

  #removeWhere(goes: (flow: StoredFlow) => boolean, stamp: () => Stamp): void {
    const { buckets } = this.#replica;
    for (const bucket of buckets.stamps.keys()) {
      const keys = buckets
        .flowsOf(bucket)
        .filter(goes)
        .map(({ key }) => key);
      if (keys.length > 0) buckets.remove(bucket, keys, stamp());
    }
  }

  #write<Result>(work: (stamp: () => Stamp) => Result): Promise<Result> {
    const { mastery, record } = this.#replica;
    return mastery
      ? mastery.submit(() => work(() => mastery.stamp()))
      : Promise.reject(notMaster(record.deviceId));
  }
}
