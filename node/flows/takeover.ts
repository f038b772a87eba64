import type { ReplicaAnswer, ReplicaAsk } from '../../protocol/messages.js';
import type { Master } from './follower.js';
import type { Talker } from './lane.js';
import { digestsOf } from './stamps.js';

/** Fences one other node, and pulls each bucket that it has newer. */
class Source implements Talker {
  isClosed = false;
  state: 'unread' | 'read' | 'hollow' = 'unread';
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
    else if (answer.isAccepted) this.state = answer.isHollow ? 'hollow' : 'read';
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
  private readonly isHollow: boolean;

  constructor(master: Master, isHollow: boolean) {
    this.master = master;
    this.isHollow = isHollow;
  }

  /** Null until enough has been read. */
  outcome(): 'whole' | 'rebuilt' | null {
    const { record, surroundings } = this.master;
    if (record.activeTerm === 0) return 'whole';
    const { run: own, presentRuns } = surroundings;
    for (const run of [...presentRuns, ...record.inSync]) {
      if (run !== own && !this.sources.has(run)) this.sources.set(run, new Source(run, this.master));
    }
    const ownState = this.isHollow ? 'hollow' : 'read';
    const stateOf = (run: string): Source['state'] => this.sources.get(run)?.state ?? ownState;
    const unread = presentRuns.filter((run) => stateOf(run) === 'unread');
    if (unread.some((run) => !surroundings.isSilent(run))) return null;
    if (record.inSync.some((run) => stateOf(run) === 'read')) return 'whole';
    // One that is silent may only be cut off. It is known to be dead once its node has come back, or been removed.
    const mayLive = record.inSync.some((run) => stateOf(run) === 'unread');
    return mayLive || unread.length > 0 ? null : 'rebuilt';
  }

  close(): void {
    for (const source of this.sources.values()) source.isClosed = true;
  }
}
