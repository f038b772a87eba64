import type { EntryId } from '../../protocol/messages.js';

/**
 * - `replicate`: the leader sends entries without waiting for replies, up to `windowBytes`.
 * - `probe`: the leader sends one append at a time, to find the last entry that both logs share.
 * - `snapshot`: the follower needs entries that the leader no longer has in memory, so it is sent a snapshot.
 */
type ProgressMode = 'replicate' | 'probe' | 'snapshot';

/** What a leader knows about one follower or learner. */
export class Progress {
  mode: ProgressMode = 'probe';
  /** The follower has synced the entries up to and including this index. */
  matchIndex = 0;
  nextIndex: number;
  /** Whether to send an append even without new entries: as a probe, or to learn whether earlier appends were lost. */
  isProbeDue = true;
  /** The latest `ReadIndex` round that the follower has answered. */
  readRound = 0;
  /**
   * Nonzero while a follower that has lost the end of its log asks where the leader's log ends. Heartbeats echo the
   * number, which proves to the follower that they were sent after its restart.
   */
  lostTailNonce = 0;
  /** An entry that the follower has committed and the leader lacks. Only a rollback of volumes causes this. */
  conflict: EntryId | null = null;
  hasReplied = false;
  silentTicks = 0;
  /** How long the follower has had entries in flight without acknowledging any of them. */
  stalledTicks = 0;

  constructor(nextIndex: number) {
    this.nextIndex = nextIndex;
  }

  tick(): void {
    this.silentTicks++;
    this.stalledTicks = this.matchIndex < this.nextIndex - 1 ? this.stalledTicks + 1 : 0;
  }

  recordReply(): void {
    this.hasReplied = true;
    this.silentTicks = 0;
  }

  recordAccepted(index: number): void {
    if (index > this.matchIndex) {
      this.matchIndex = index;
      this.stalledTicks = 0;
    }
    if (index < this.nextIndex - 1) return;
    this.mode = 'replicate';
    this.nextIndex = index + 1;
  }

  recordRejected(previousIndex: number, possibleMatchIndex: number): void {
    const answersProbe = this.mode === 'probe' && previousIndex === this.nextIndex - 1;
    if (this.mode !== 'replicate' && !answersProbe) return;
    // A delayed rejection lowers `matchIndex` needlessly. That costs one probe and is always safe.
    this.matchIndex = Math.min(this.matchIndex, possibleMatchIndex);
    this.becomeProbe(possibleMatchIndex);
  }

  becomeProbe(index: number): void {
    this.mode = 'probe';
    this.nextIndex = index + 1;
    this.isProbeDue = true;
  }
}
