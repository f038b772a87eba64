/** The reads that one round of heartbeats confirms. They may be served once `index` is applied. */
export interface ReadRound {
  readonly round: number;
  readonly index: number;
}

/** ReadIndex (Ongaro's thesis, §6.4), with one round of heartbeats for all the reads that wait. */
export class ReadIndex {
  /** The number of the latest round, which every heartbeat carries. */
  round = 0;
  private requested = false;
  private unconfirmed: ReadRound[] = [];

  /** Returns the next round. A read must not join a round already sent, whose replies could be older than the read. */
  request(): number {
    this.requested = true;
    return this.round + 1;
  }

  /** Begins a round if any read has asked for one. If this returns true, the caller must send heartbeats. */
  begin(commitIndex: number): boolean {
    if (!this.requested) return false;
    this.requested = false;
    this.unconfirmed.push({ round: ++this.round, index: commitIndex });
    return true;
  }

  get isWaiting(): boolean {
    return this.unconfirmed.length > 0;
  }

  /** Removes and returns the rounds up to `majorityRound`, which is the latest round that a majority has answered. */
  takeConfirmed(majorityRound: number): ReadRound[] {
    const confirmed = this.unconfirmed.filter(({ round }) => round <= majorityRound);
    this.unconfirmed = this.unconfirmed.slice(confirmed.length);
    return confirmed;
  }
}
