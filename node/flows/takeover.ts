import type { OutOfSync, ReplicaAnswer, ReplicaAsk } from '../../protocol/messages.js';
import type { Master } from './follower.js';
import type { Talker } from './lane.js';
import { digestsOf } from './stamps.js';

/** What a node says of its copy of a device. */
export type Copy = Pick<ReplicaAnswer, 'isHollow' | 'outOfSync'>;

/** Fences one other node, and pulls each bucket that it has newer. */
class Source implements Talker {
  isClosed = false;
  /** Null until all of it has been read. */
  copy: Copy | null = null;
  private readonly run: string;
  private readonly master: Master;

  constructor(run: string, master: Master) {
    this.run = run;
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
    this.master.surroundings.lane(this.run, false).wake(this);
  }
}

/**
 * A new master's reading of the other nodes. An in-sync replica has every acknowledged write, and once it is fenced
 * no earlier master can acknowledge another. The rest are read too, for whatever they have that is newer.
 */
export class Takeover {
  private readonly sources = new Map<string, Source>();
  private readonly master: Master;
  private readonly ownCopy: Copy;

  constructor(master: Master, ownCopy: Copy) {
    this.master = master;
    this.ownCopy = ownCopy;
  }

  /** Null until enough has been read. */
  outcome(): 'whole' | 'rebuilt' | null {
    const { record, surroundings } = this.master;
    if (record.activeTerm === 0) return 'whole';
    const { presentRuns, hostRuns } = surroundings;
    const unread = presentRuns.filter((run) => this.read(run) === null);
    const inSyncCopies = record.inSync.map((run) => this.read(run));
    if (unread.some((run) => !surroundings.isSilent(run))) return null;
    if (inSyncCopies.some((copy) => copy !== null && !copy.isHollow)) return 'whole';
    // One that is silent may only be cut off. It is known to be dead once its node has come back, or been removed.
    if (inSyncCopies.includes(null) || unread.length > 0) return null;
    // A node that restarts leaves the in-sync set, and may go down again with the best checkpoint still unread.
    const outOfSync = this.runsLastOutOfSync();
    const awaited = hostRuns.filter((run) => !outOfSync.includes(run) && this.read(run) === null);
    return awaited.length > 0 ? null : 'rebuilt';
  }

  close(): void {
    for (const source of this.sources.values()) source.isClosed = true;
  }

  /** Starts to read the run's copy, if that has not begun. Null until all of it has been read. */
  private read(run: string): Copy | null {
    if (run === this.master.surroundings.run) return this.ownCopy;
    const source = this.sources.get(run) ?? new Source(run, this.master);
    this.sources.set(run, source);
    return source.copy;
  }

  /** Only the newest word among the copies counts, as a run may have caught up since an earlier one. */
  private runsLastOutOfSync(): string[] {
    const copies = [this.ownCopy, ...[...this.sources.values()].map(({ copy }) => copy)];
    const notes: OutOfSync[] = copies.flatMap((copy) => copy?.outOfSync ?? []);
    const newestRevision = Math.max(0, ...notes.map(({ revision }) => revision));
    return notes.filter(({ revision }) => revision === newestRevision).flatMap(({ runs }) => runs);
  }
}
