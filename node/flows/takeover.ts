import type { OutOfSync, ReplicaAnswer, ReplicaAsk } from '../../protocol/messages.js';
import type { Master } from './replica-tracker.js';
import type { AskSender } from './replication-stream.js';
import { digestsOf } from './stamps.js';

/**
 * What a node reports about its copy of a device. A hollow copy was purged on that node and has not been refilled, so
 * it may lack acknowledged writes. `outOfSync` lists the nodes that were out of sync while this copy was in sync, and
 * so had no acknowledged write that it lacks.
 */
export type CopyStatus = Pick<ReplicaAnswer, 'isHollow' | 'outOfSync'>;

/** Fences one other node, so that it refuses earlier masters, and pulls each bucket of flows that is newer there. */
class CopyReader implements AskSender {
  isClosed = false;
  /** Null until the node's whole copy has been read. */
  copy: CopyStatus | null = null;
  private readonly incarnation: string;
  private readonly master: Master;

  constructor(incarnation: string, master: Master) {
    this.incarnation = incarnation;
    this.master = master;
    this.scheduleSend();
  }

  nextAsk(): ReplicaAsk {
    const { record, clock, buckets } = this.master;
    const { deviceId, term } = record;
    return {
      deviceId,
      term,
      clock: clock.increment(),
      // The versions of the master's own buckets. A pull ignores `revision`.
      pull: digestsOf(buckets.stamps),
      updates: [],
      wantsDigests: false,
      revision: 0,
    };
  }

  handleAnswer(answer: ReplicaAnswer): void {
    if (this.isClosed) return;
    const { buckets, record } = this.master;
    for (const update of answer.updates) {
      // Ignore buckets from before the device's first term. A device can be removed and added again under the same id,
      // and a node that has yet to hear of the removal still has the earlier device's flows.
      if ((update.stamp?.term ?? 0) >= (record.firstTerm ?? 0)) buckets.apply(update);
    }
    if (answer.hasMore) this.scheduleSend();
    else if (answer.isAccepted) this.copy = { isHollow: answer.isHollow, outOfSync: answer.outOfSync };
    this.master.onAnswer(answer);
  }

  private scheduleSend(): void {
    // The `false` picks the peer's stream that is not urgent, so that the pull delays no write.
    this.master.context.streamTo(this.incarnation, false).schedule(this);
  }
}

/**
 * Reads the other nodes' copies of a device for a new master. An in-sync replica has every acknowledged write, and once
 * that replica is fenced, no earlier master can acknowledge another. The other nodes are read too, in case they have
 * newer buckets.
 */
export class Takeover {
  private readonly readers = new Map<string, CopyReader>();
  private readonly master: Master;
  private readonly ownCopy: CopyStatus;

  constructor(master: Master, ownCopy: CopyStatus) {
    this.master = master;
    this.ownCopy = ownCopy;
  }

  /**
   * Returns 'whole' if the master now has every acknowledged write, 'rebuilt' if no in-sync copy was left and the
   * master has the best of the remaining copies, and null if more must be read.
   */
  outcome(): 'whole' | 'rebuilt' | null {
    const { record, context } = this.master;
    // No master of this device has ever taken a write, so there is nothing to read.
    if (record.activeTerm === 0) return 'whole';
    // The hosts are all the nodes that have joined the table, whether up or down. The present ones have a session.
    const { presentIncarnations, hostIncarnations } = context;
    const unread = presentIncarnations.filter((incarnation) => this.read(incarnation) === null);
    const inSyncCopies = record.inSync.map((incarnation) => this.read(incarnation));
    if (unread.some((incarnation) => !context.isSilent(incarnation))) return null;
    if (inSyncCopies.some((copy) => copy !== null && !copy.isHollow)) return 'whole';
    // A silent node may only be cut off. Its incarnation is known to be dead once the node restarts or is removed.
    if (inSyncCopies.includes(null) || unread.length > 0) return null;
    // A node that restarts leaves the in-sync set, and may go down again before its checkpoint is read. That checkpoint
    // may be the best, so wait for every node of the table that is not known to have been out of sync.
    const outOfSync = this.latestOutOfSyncIncarnations();
    const awaited = hostIncarnations.filter(
      (incarnation) => !outOfSync.includes(incarnation) && this.read(incarnation) === null,
    );
    return awaited.length > 0 ? null : 'rebuilt';
  }

  close(): void {
    for (const reader of this.readers.values()) reader.isClosed = true;
  }

  /** Starts reading the incarnation's copy, unless that has begun. Returns null until the whole copy has been read. */
  private read(incarnation: string): CopyStatus | null {
    if (incarnation === this.master.context.incarnation) return this.ownCopy;
    const reader = this.readers.get(incarnation) ?? new CopyReader(incarnation, this.master);
    this.readers.set(incarnation, reader);
    return reader.copy;
  }

  /**
   * Each report names the revision of the device's record at which it was made. Only the reports with the newest
   * revision count, as an incarnation may have caught up since an older report.
   */
  private latestOutOfSyncIncarnations(): string[] {
    const copies = [this.ownCopy, ...[...this.readers.values()].map(({ copy }) => copy)];
    const reports: OutOfSync[] = copies.flatMap((copy) => copy?.outOfSync ?? []);
    const newestRevision = Math.max(0, ...reports.map(({ revision }) => revision));
    return reports
      .filter(({ revision }) => revision === newestRevision)
      .flatMap(({ incarnations }) => incarnations);
  }
}
