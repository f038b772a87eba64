import assert from 'node:assert';
import {
  type AppendReply,
  type Heartbeat,
  type HeartbeatReply,
  Membership,
  type RaftBody,
} from '../../protocol/messages.js';
import { LogClock } from './log-clock.js';
import { encodeEntry, type EntryKind } from './log-entry.js';
import { idOf, isMajority, isSingleChange, majorityValue, voterIds } from './membership.js';
import { drawNonce, type RaftOptions } from './options.js';
import { Progress } from './progress.js';
import type { RaftLog } from './raft-log.js';
import { ReadIndex, type ReadRound } from './read-index.js';

type Send = (to: string, body: RaftBody) => void;

/** All that a member does, and knows, only while it leads. It lives for one term. */
export class Leadership {
  readonly term: number;
  readonly followers = new Map<string, Progress>();
  readonly clock: LogClock;
  /** The last entry on this member's own disk. */
  syncedIndex = 0;
  private voters: string[] = [];
  private readonly reads = new ReadIndex();
  private transfer: { readonly to: string; ticks: number; ordered: boolean } | null = null;
  private ticks = 0;
  private ticksWithoutCommit = 0;
  private readonly options: RaftOptions;
  private readonly log: RaftLog;
  private readonly send: Send;

  constructor(options: RaftOptions, parts: { term: number; log: RaftLog; send: Send }) {
    const { tickMs, electionTicks } = options.tuning;
    this.options = options;
    this.term = parts.term;
    this.log = parts.log;
    this.send = parts.send;
    this.clock = new LogClock({
      startMs: this.log.last.timeMs,
      nowMs: options.nowMs,
      stepMsMax: electionTicks * tickMs,
    });
    this.trackMembers();
    // The nonce makes the entry's checksum, which is the term's id, differ from that of any other leader of this term.
    this.append('termStart', Buffer.from(drawNonce(options).toString(16)));
  }

  /** Until then a leader does not know what is committed (§8), so it neither reads nor changes members. */
  get hasCommittedInTerm(): boolean {
    return this.log.termAt(this.log.commitIndex) === this.term;
  }

  get isTransferring(): boolean {
    return this.transfer !== null;
  }

  get canChangeMembers(): boolean {
    return this.hasCommittedInTerm && this.log.membershipIndex <= this.log.commitIndex && !this.transfer;
  }

  /** Check-quorum: a leader that no longer hears a majority must make way. */
  get hasQuorum(): boolean {
    const patienceTicks = 2 * this.options.tuning.electionTicks;
    return isMajority(this.voters, (id) => (this.followers.get(id)?.silentTicks ?? 0) < patienceTicks);
  }

  isActive(id: string): boolean {
    if (id === this.options.id) return true;
    const progress = this.followers.get(id);
    return progress?.hasReplied === true && progress.silentTicks < this.options.tuning.electionTicks;
  }

  /** Whether a member keeps pace, and has the entry that set the present membership. */
  isCaughtUp(id: string): boolean {
    const progress = this.followers.get(id);
    if (progress === undefined) return id === this.options.id;
    const { electionTicks, windowBytes } = this.options.tuning;
    return (
      this.isActive(id) &&
      progress.mode === 'replicate' &&
      progress.stalledTicks < electionTicks &&
      progress.matchIndex >= this.log.membershipIndex &&
      this.log.bytesBetween(progress.matchIndex, this.log.commitIndex) <= windowBytes
    );
  }

  /** Returns the entry's index. */
  propose(payload: Uint8Array): number {
    return this.append('command', payload);
  }

  changeMembers(next: Membership): void {
    assert(this.canChangeMembers, 'a change of members is under way');
    assert(isSingleChange(this.log.membership, next), 'more than one voter would change');
    assert(voterIds(next).includes(this.options.id), 'a leader hands over before it is removed');
    this.append('membership', Membership.encode(next).finish());
    this.trackMembers();
  }

  /** Thesis §3.10. The caller proposes nothing meanwhile, so that the target can catch up. */
  transferTo(id: string): void {
    assert(this.voters.includes(id) && id !== this.options.id, 'the target is not another voter');
    this.transfer = { to: id, ticks: 0, ordered: false };
  }

  /** Returns the round that will confirm the read. */
  requestRead(): number {
    return this.reads.request();
  }

  takeConfirmedReads(): ReadRound[] {
    if (!this.reads.isWaiting) return [];
    const roundOf = (id: string): number => this.followers.get(id)?.readRound ?? this.reads.round;
    return this.reads.takeConfirmed(majorityValue(this.voters, roundOf));
  }

  tick(): void {
    const { heartbeatTicks, electionTicks } = this.options.tuning;
    this.clock.read();
    this.ticksWithoutCommit = this.log.commitIndex < this.log.last.index ? this.ticksWithoutCommit + 1 : 0;
    this.clock.paused = this.ticksWithoutCommit > electionTicks;
    for (const progress of this.followers.values()) progress.tick();
    if (this.transfer && ++this.transfer.ticks >= electionTicks) this.transfer = null;
    if (++this.ticks % heartbeatTicks === 0) this.sendHeartbeats();
  }

  stepAppendReply(from: string, reply: AppendReply): void {
    const progress = this.followers.get(from);
    if (progress && reply.committed) {
      progress.conflict = this.log.lacks(reply.committed) ? reply.committed : null;
      if (progress.conflict) {
        progress.matchIndex = 0;
        progress.probeAt(this.log.last.index);
        // The next probe waits for a heartbeat's reply, as probing at once would never end.
        progress.checkDue = false;
        return;
      }
    }
    if (reply.index > this.log.last.index) return;
    progress?.heard();
    if (!reply.accepted) {
      const hint = { index: reply.hintIndex, term: reply.hintTerm };
      progress?.rejected(reply.index, this.log.lastPossibleMatch(hint));
      return;
    }
    if (from === this.options.id) this.syncedIndex = Math.max(this.syncedIndex, reply.index);
    progress?.accepted(reply.index);
    this.advanceCommit();
  }

  stepHeartbeatReply(from: string, reply: HeartbeatReply): void {
    const progress = this.followers.get(from);
    if (progress === undefined) return;
    progress.heard();
    progress.readRound = Math.max(progress.readRound, reply.readRound);
    progress.lostTailNonce = reply.lostTailNonce;
    const mayHaveLostAppend = progress.stalledTicks >= this.options.tuning.heartbeatTicks;
    if (progress.mode === 'probe' || mayHaveLostAppend || reply.needsProbe) progress.checkDue = true;
  }

  /** Sends what has piled up since the last call, so that one message carries many entries and reads. */
  flush(): void {
    for (const [id, progress] of this.followers) this.replicate(id, progress);
    if (this.hasCommittedInTerm && this.reads.begin(this.log.commitIndex)) this.sendHeartbeats();
    const { transfer } = this;
    if (transfer?.ordered === false && this.followers.get(transfer.to)?.matchIndex === this.log.last.index) {
      transfer.ordered = true;
      this.send(transfer.to, { $case: 'timeoutNow', value: {} });
    }
  }

  private append(kind: EntryKind, payload: Uint8Array): number {
    const index = this.log.last.index + 1;
    this.log.append(encodeEntry({ index, term: this.term, timeMs: this.clock.read(), kind, payload }));
    return index;
  }

  /** A removed member is sent nothing more, so it never holds its own removal while that can be undone. */
  private trackMembers(): void {
    const others = this.log.membership.members.map(idOf).filter((id) => id !== this.options.id);
    for (const id of this.followers.keys()) {
      if (!others.includes(id)) this.followers.delete(id);
    }
    for (const id of others) {
      if (!this.followers.has(id)) this.followers.set(id, new Progress(this.log.last.index + 1));
    }
    this.voters = voterIds(this.log.membership);
  }

  private advanceCommit(): void {
    const index = majorityValue(this.voters, (id) => this.followers.get(id)?.matchIndex ?? this.syncedIndex);
    if (index <= this.log.commitIndex) return;
    // An entry of an earlier term can still be overwritten, even on a majority (§5.4.2, figure 8).
    if (this.log.termAt(index) !== this.term) return;
    this.log.commitTo(index);
    this.ticksWithoutCommit = 0;
  }

  private replicate(id: string, progress: Progress): void {
    if (progress.nextIndex <= this.log.start.index) progress.mode = 'snapshot';
    if (progress.mode === 'snapshot') return;
    const { appendBytes, windowBytes } = this.options.tuning;
    const hasRoom = (): boolean =>
      this.log.bytesBetween(progress.matchIndex, progress.nextIndex - 1) < windowBytes;
    while (progress.mode === 'replicate' && progress.nextIndex <= this.log.last.index && hasRoom()) {
      this.sendAppend(id, progress, appendBytes);
    }
    // A probe usually guesses right, and then the one entry that it carries saves a round trip.
    if (progress.checkDue) this.sendAppend(id, progress, progress.mode === 'probe' ? 1 : 0);
  }

  private sendAppend(id: string, progress: Progress, bytesMax: number): void {
    const previousIndex = progress.nextIndex - 1;
    const previousTerm = this.log.termAt(previousIndex);
    assert(previousTerm !== undefined, 'the entry before the next is not in memory');
    const records = this.log.slice(progress.nextIndex, bytesMax).map((entry) => entry.record);
    if (progress.mode === 'replicate') progress.nextIndex += records.length;
    progress.checkDue = false;
    const { commitIndex } = this.log;
    const previousTermId = this.log.idAt(previousIndex).termId;
    this.send(id, {
      $case: 'append',
      value: { previousIndex, previousTerm, previousTermId, commitIndex, records },
    });
  }

  private sendHeartbeats(): void {
    for (const [id, progress] of this.followers) {
      // Past its match, a follower's log may hold entries that are not ours.
      const commitIndex = Math.min(this.log.commitIndex, progress.matchIndex);
      const value: Heartbeat = {
        commitIndex,
        committed: this.log.idAt(commitIndex),
        lastIndex: this.log.last.index,
        readRound: this.reads.round,
        caughtUp: this.isCaughtUp(id),
        lostTailNonce: progress.lostTailNonce,
        // A commit in this term is the proof that a majority has the leader's history.
        conflict: (this.hasCommittedInTerm && progress.conflict) || undefined,
      };
      this.send(id, { $case: 'heartbeat', value });
    }
  }
}
