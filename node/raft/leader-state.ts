import assert from 'node:assert';
import {
  type AppendReply,
  type Heartbeat,
  type HeartbeatReply,
  Membership,
  type RaftBody,
} from '../../protocol/messages.js';
import { LogClock } from './log-clock.js';
import { encodeEntry, type EntryKind, type Payload } from './log-entry.js';
import { idOf, isMajority, isSingleChange, majorityValue, voterIds } from './membership.js';
import { randomNonce, type RaftOptions } from './options.js';
import { Progress } from './progress.js';
import type { RaftLog } from './raft-log.js';
import { ReadIndex, type ReadRound } from './read-index.js';

type Send = (to: string, body: RaftBody) => void;

/** The state and behavior that a member has only while it is the leader. Each instance lives for one term. */
export class LeaderState {
  readonly term: number;
  /**
   * Every other member, including the learners. The leader has no entry, so a failed lookup of a voter means the
   * leader.
   */
  readonly followers = new Map<string, Progress>();
  readonly clock: LogClock;
  /** The index of the last entry that is synced to the leader's own disk. */
  syncedIndex = 0;
  private voters: string[] = [];
  private readonly reads = new ReadIndex();
  /** The leadership transfer that is under way, if any. */
  private transfer: { readonly to: string; ticks: number; hasSentTimeoutNow: boolean } | null = null;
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
    this.syncWithMembership();
    // This entry's checksum is the term id, which replicas compare along with the term number. The nonce makes the id
    // unique even if another leader has used the same term number, which can happen after volumes are rolled back to
    // older copies.
    this.append('termStart', Buffer.from(randomNonce(options).toString(16)));
  }

  /** Until this is true, the leader does not know what is committed (§8), so reads and membership changes wait. */
  get hasCommittedInTerm(): boolean {
    return this.log.termAt(this.log.commitIndex) === this.term;
  }

  get isTransferring(): boolean {
    return this.transfer !== null;
  }

  get canChangeMembers(): boolean {
    return this.hasCommittedInTerm && this.log.membershipIndex <= this.log.commitIndex && !this.transfer;
  }

  /** Check-quorum: a leader that no longer hears from a majority must step down. */
  get hasQuorum(): boolean {
    const timeoutTicks = 2 * this.options.tuning.electionTicks;
    return isMajority(this.voters, (id) => (this.followers.get(id)?.silentTicks ?? 0) < timeoutTicks);
  }

  /** Whether a member has replied within the election timeout, like `RecentActive` in etcd/raft. */
  isActive(id: string): boolean {
    if (id === this.options.id) return true;
    const progress = this.followers.get(id);
    return progress?.hasReplied === true && progress.silentTicks < this.options.tuning.electionTicks;
  }

  /** Whether a member keeps up with the log, and has the entry that set the current membership. */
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
  propose(payload: Payload): number {
    return this.append('command', payload);
  }

  changeMembers(next: Membership): void {
    assert(this.canChangeMembers, 'a change of members is under way');
    assert(isSingleChange(this.log.membership, next), 'more than one voter would change');
    assert(voterIds(next).includes(this.options.id), 'a leader hands over before it is removed');
    this.append('membership', Membership.encode(next).finish());
    this.syncWithMembership();
  }

  /** Leadership transfer (Ongaro's thesis, §3.10). The caller must propose nothing meanwhile, so `id` can catch up. */
  transferTo(id: string): void {
    assert(this.voters.includes(id) && id !== this.options.id, 'the target is not another voter');
    this.transfer = { to: id, ticks: 0, hasSentTimeoutNow: false };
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
    // The clock ignores long gaps between reads, so it must be read on every tick to keep time.
    this.clock.read();
    this.ticksWithoutCommit = this.log.commitIndex < this.log.last.index ? this.ticksWithoutCommit + 1 : 0;
    this.clock.isPaused = this.ticksWithoutCommit > electionTicks;
    for (const progress of this.followers.values()) progress.tick();
    if (this.transfer && ++this.transfer.ticks >= electionTicks) this.transfer = null;
    if (++this.ticks % heartbeatTicks === 0) this.sendHeartbeats();
  }

  handleAppendReply(from: string, reply: AppendReply): void {
    const progress = this.followers.get(from);
    // `committed` names the follower's last committed entry. It is left out if the append has proved that the logs
    // agree.
    if (progress && reply.committed) {
      progress.conflict = this.log.lacks(reply.committed) ? reply.committed : null;
      if (progress.conflict) {
        progress.matchIndex = 0;
        progress.becomeProbe(this.log.last.index);
        // The follower has diverged and will refuse every probe. To avoid a tight loop, the next probe waits for a
        // heartbeat reply.
        progress.isProbeDue = false;
        return;
      }
    }
    if (reply.index > this.log.last.index) return;
    progress?.recordReply();
    if (!reply.accepted) {
      const hint = { index: reply.hintIndex, term: reply.hintTerm };
      progress?.recordRejected(reply.index, this.log.lastPossibleMatch(hint));
      return;
    }
    // The leader sends itself a reply when its own disk has synced the entries.
    if (from === this.options.id) this.syncedIndex = Math.max(this.syncedIndex, reply.index);
    progress?.recordAccepted(reply.index);
    this.advanceCommit();
  }

  handleHeartbeatReply(from: string, reply: HeartbeatReply): void {
    const progress = this.followers.get(from);
    if (progress === undefined) return;
    progress.recordReply();
    progress.readRound = Math.max(progress.readRound, reply.readRound);
    progress.lostTailNonce = reply.lostTailNonce;
    const mayHaveLostAppend = progress.stalledTicks >= this.options.tuning.heartbeatTicks;
    if (progress.mode === 'probe' || mayHaveLostAppend || reply.needsProbe) progress.isProbeDue = true;
  }

  /** Sends everything that has built up since the last call, so that one message carries many entries or reads. */
  flush(): void {
    for (const [id, progress] of this.followers) this.replicate(id, progress);
    if (this.hasCommittedInTerm && this.reads.begin(this.log.commitIndex)) this.sendHeartbeats();
    const { transfer } = this;
    if (
      transfer?.hasSentTimeoutNow === false &&
      this.followers.get(transfer.to)?.matchIndex === this.log.last.index
    ) {
      transfer.hasSentTimeoutNow = true;
      this.send(transfer.to, { $case: 'timeoutNow', value: {} });
    }
  }

  private append(kind: EntryKind, payload: Payload): number {
    const index = this.log.last.index + 1;
    this.log.append(encodeEntry({ index, term: this.term, timeMs: this.clock.read(), kind, payload }));
    return index;
  }

  /**
   * Makes `followers` and `voters` match the membership. A removed member is sent nothing more, not even the entry
   * that removes it. It would act on that entry at once and stop campaigning, although a later leader could still
   * overwrite the entry. It learns of its removal from gossip instead (see `Replica.discardIfRemoved`).
   */
  private syncWithMembership(): void {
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
    // An entry of an earlier term can still be overwritten, even if a majority has it (§5.4.2, figure 8).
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
    // A probe carries one entry, which saves a round trip in the usual case that the probe is accepted.
    // In `replicate` mode the append is empty, and only checks whether earlier appends were lost.
    if (progress.isProbeDue) this.sendAppend(id, progress, progress.mode === 'probe' ? 1 : 0);
  }

  private sendAppend(id: string, progress: Progress, bytesMax: number): void {
    const previousIndex = progress.nextIndex - 1;
    const previousTerm = this.log.termAt(previousIndex);
    assert(previousTerm !== undefined, 'the entry before the next is not in memory');
    const records = this.log.slice(progress.nextIndex, bytesMax).map((entry) => entry.record);
    if (progress.mode === 'replicate') progress.nextIndex += records.length;
    progress.isProbeDue = false;
    const { commitIndex } = this.log;
    const previousTermId = this.log.idAt(previousIndex).termId;
    this.send(id, {
      $case: 'append',
      value: { previousIndex, previousTerm, previousTermId, commitIndex, records },
    });
  }

  private sendHeartbeats(): void {
    for (const [id, progress] of this.followers) {
      // Beyond `matchIndex`, the follower's entries may differ from the leader's, so it must not commit them.
      const commitIndex = Math.min(this.log.commitIndex, progress.matchIndex);
      const value: Heartbeat = {
        commitIndex,
        committed: this.log.idAt(commitIndex),
        lastIndex: this.log.last.index,
        readRound: this.reads.round,
        caughtUp: this.isCaughtUp(id),
        lostTailNonce: progress.lostTailNonce,
        // Report a conflict only after a commit in this term has proved that a majority shares the leader's history.
        conflict: (this.hasCommittedInTerm && progress.conflict) || undefined,
      };
      this.send(id, { $case: 'heartbeat', value });
    }
  }
}
