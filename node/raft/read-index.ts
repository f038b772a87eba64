/** Reads that arrived together. They may be served once `index` is applied. */
export interface ReadRound {
  readonly round: number;
  readonly index: number;
}

/** ReadIndex (Ongaro's thesis, §6.4), with one round of heartbeats for all the reads that wait. */
export class ReadIndex {
  /** The round that heartbeats carry. */
  round = 0;
  private requested = false;
  private unconfirmed: ReadRound[] = [];

  /** Joins the next round, never one that has left: its replies could be older than the read. */
  request(): number {
    this.requested = true;
    return this.round + 1;
  }

  /** Whether a round began, for which heartbeats must now be sent. */
  begin(commitIndex: number): boolean {
    if (!this.requested) return false;
    this.requested = false;
    this.unconfirmed.push({ round: ++this.round, index: commitIndex });
    return true;
  }

  get isWaiting(): boolean {
    return this.unconfirmed.length > 0;
  }

  takeConfirmed(majorityRound: number): ReadRound[] {
    const confirmed = this.unconfirmed.filter(({ round }) => round <= majorityRound);
    this.unconfirmed = this.unconfirmed.slice(confirmed.length);
    return confirmed;
  }
}
