import type { EntryId } from '../../protocol/messages.js';

/**
 * - `replicate`: entries are sent without waiting for replies, inside a window.
 * - `probe`: one append at a time looks for the last entry that both logs share.
 * - `snapshot`: the entries it needs are gone, so it waits for a snapshot.
 */
type Mode = 'replicate' | 'probe' | 'snapshot';

/** What a leader knows about one other member. */
export class Progress {
  mode: Mode = 'probe';
  /** It has synced this entry and all before it. */
  matchIndex = 0;
  nextIndex: number;
  /** An append is due: to probe, or to learn whether earlier ones were lost. */
  checkDue = true;
  readRound = 0;
  lostTailNonce = 0;
  /** An entry that it has committed and the leader's log lacks. Only volumes that went back in time cause that. */
  conflict: EntryId | null = null;
  hasReplied = false;
  silentTicks = 0;
  /** Since it last acknowledged an entry that it was owed. */
  stalledTicks = 0;

  constructor(nextIndex: number) {
    this.nextIndex = nextIndex;
  }

  tick(): void {
    this.silentTicks++;
    this.stalledTicks = this.matchIndex < this.nextIndex - 1 ? this.stalledTicks + 1 : 0;
  }

  heard(): void {
    this.hasReplied = true;
    this.silentTicks = 0;
  }

  accepted(index: number): void {
    if (index > this.matchIndex) {
      this.matchIndex = index;
      this.stalledTicks = 0;
    }
    if (index < this.nextIndex - 1) return;
    this.mode = 'replicate';
    this.nextIndex = index + 1;
  }

  rejected(previousIndex: number, possibleMatchIndex: number): void {
    const answersProbe = this.mode === 'probe' && previousIndex === this.nextIndex - 1;
    if (this.mode !== 'replicate' && !answersProbe) return;
    // A late rejection lowers the match without need, which costs one probe and is always safe.
    this.matchIndex = Math.min(this.matchIndex, possibleMatchIndex);
    this.probeAt(possibleMatchIndex);
  }

  probeAt(index: number): void {
    this.mode = 'probe';
    this.nextIndex = index + 1;
    this.checkDue = true;
  }
}
