import type { OutOfSync, ReplicaAnswer, ReplicaAsk } from '../../protocol/messages.js';
import type { Master } from './follower.js';
import type { Talker } from './lane.js';
import { digestsOf } from './stamps.js';

/** What a node reports about its copy of a device. */
export type Copy = Pick<ReplicaAnswer, 'isHollow' | 'outOfSync'>;

/** Fences one other node, and pulls each bucket of which that node has a newer version. */
class Source implements Talker {
  isClosed = false;
  /** Null until the node's whole copy has been read. */
  copy: Copy | null = null;
  private readonly incarnation: string;
  private readonly master: Master;

  constructor(incarnation: string, master: Master) {
    this.incarnation = incarnation;
    this.master = master;
    this.wake();
  }

  ask(): ReplicaAsk {
    const { record, clock, buckets } = this.master;
    const { deviceId, term } = record;
    return {
      deviceId,
      term,
      clock: clock.step(),
      pull: digestsOf(buckets.stamps),
      updates: [],
      wantsDigests: false,
      revision: 0,
    };
  }

  hear(answer: ReplicaAnswer): void {
    if (this.isClosed) return;
    for (const update of answer.updates) this.master.buckets.apply(update);
    if (answer.hasMore) this.wake();
    else if (answer.isAccepted) this.copy = { isHollow: answer.isHollow, outOfSync: answer.outOfSync };
    this.master.onAnswer(answer);
  }

  private wake(): void {
    this.master.surroundings.lane(this.incarnation, false).wake(this);
  }
}

/**
 * Reads the other nodes' copies of a device for a new master. An in-sync replica has every acknowledged write, and once
 * that replica is fenced, no earlier master can acknowledge another. The other nodes are read too, in case they have
 * newer buckets.
 */
export class Takeover {
  private readonly sources = new Map<string, Source>();
  private readonly master: Master;
  private readonly ownCopy: Copy;

  constructor(master: Master, ownCopy: Copy) {
    this.master = master;
    this.ownCopy = ownCopy;
  }

  /**
   * Returns 'whole' if the master now has every acknowledged write, 'rebuilt' if no in-sync copy was left and the
   * master has the best of the remaining copies, and null if more must be read.
   */
  outcome(): 'whole' | 'rebuilt' | null {
    const { record, surroundings } = this.master;
    if (record.activeTerm === 0) return 'whole';
    const { presentIncarnations, hostIncarnations } = surroundings;
    const unread = presentIncarnations.filter((incarnation) => this.read(incarnation) === null);
    const inSyncCopies = record.inSync.map((incarnation) => this.read(incarnation));
    if (unread.some((incarnation) => !surroundings.isSilent(incarnation))) return null;
    if (inSyncCopies.some((copy) => copy !== null && !copy.isHollow)) return 'whole';
    // A silent node may only be cut off. Its incarnation is known to be dead once the node restarts or is removed.
    if (inSyncCopies.includes(null) || unread.length > 0) return null;
    // A node that restarts leaves the in-sync set, and may go down again before its checkpoint is read. That checkpoint
    // may be the best, so wait for every host that is not known to have been out of sync.
    const outOfSync = this.runsLastOutOfSync();
    const awaited = hostIncarnations.filter(
      (incarnation) => !outOfSync.includes(incarnation) && this.read(incarnation) === null,
    );
    return awaited.length > 0 ? null : 'rebuilt';
  }

  close(): void {
    for (const source of this.sources.values()) source.isClosed = true;
  }

  /** Starts reading the incarnation's copy, unless that has begun. Returns null until the whole copy has been read. */
  private read(incarnation: string): Copy | null {
    if (incarnation === this.master.surroundings.incarnation) return this.ownCopy;
    const source = this.sources.get(incarnation) ?? new Source(incarnation, this.master);
    this.sources.set(incarnation, source);
    return source.copy;
  }

  /** Only the reports with the newest revision count, as an incarnation may have caught up since an older report. */
  private runsLastOutOfSync(): string[] {
    const copies = [this.ownCopy, ...[...this.sources.values()].map(({ copy }) => copy)];
    const notes: OutOfSync[] = copies.flatMap((copy) => copy?.outOfSync ?? []);
    const newestRevision = Math.max(0, ...notes.map(({ revision }) => revision));
    return notes
      .filter(({ revision }) => revision === newestRevision)
      .flatMap(({ incarnations }) => incarnations);
  }
}
