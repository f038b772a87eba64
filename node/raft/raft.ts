import { isDeepStrictEqual } from 'node:util';
import { isAtLeastAsUpToDate, type LogPosition } from '../../protocol/log-position.js';
import {
  type Append,
  type AppendReply,
  type EntryId,
  type Heartbeat,
  type HeartbeatReply,
  type Member,
  Membership,
  type RaftBody,
  type RaftMessage,
  type VoteReply,
  type VoteRequest,
} from '../../protocol/messages.js';
import { Election } from './election.js';
import { type HardState, unknownIndex } from './hard-state.js';
import { LeaderState } from './leader-state.js';
import { decodeEntry, encodeEntry, type LogEntry } from './log-entry.js';
import { findMember, voterIds } from './membership.js';
import { randomNonce, type RaftOptions } from './options.js';
import { type LogStart, RaftLog } from './raft-log.js';

export interface OutgoingMessage {
  readonly to: string;
  readonly message: RaftMessage;
}

/** What the caller must save and send, like `Ready` in etcd/raft. */
export interface RaftWork {
  /** Null if the hard state has not changed since the last `takeWork`. */
  readonly hardState: HardState | null;
  /** Entries to save. They replace any saved entries from their first index on. */
  readonly entries: readonly LogEntry[];
  readonly send: readonly OutgoingMessage[];
  /**
   * Votes, vote requests and append replies, which may be sent only once this work and all earlier work is synced.
   * Some are addressed to this member itself, so that its own vote and its own log count only once they are durable.
   */
  readonly sendAfterSync: readonly OutgoingMessage[];
}

/** When the leader is unreachable, voters campaign this far apart, so that each has time to finish an election. */
const campaignStaggerTicks = 3;

/** One member of one Raft group. Ticks and messages go in, work comes out, and there is no I/O. */
export class Raft {
  log: RaftLog;
  hardState: HardState;
  leaderId: string | null = null;
  leaderState: LeaderState | null = null;
  /** Whether the leader's latest heartbeat said that this member is caught up. Always true on the leader. */
  isCaughtUp = false;
  /** False while the node is shutting down or cannot write to its disk. The member still votes and follows. */
  isCampaignAllowed = true;
  /**
   * Set once a leader shows that this member's committed entries differ from the majority's, as they can after volumes
   * are rolled back. The caller must then rebuild the member, starting with `discardLog`.
   */
  divergence: { readonly index: number; readonly leaderLast: LogPosition } | null = null;
  /**
   * The voters that have committed an entry which this log lacks, as learned from vote replies since the last leader.
   * The value is true if this member has committed a different entry at that index, so the histories have diverged.
   */
  readonly lacksCommitsOf = new Map<string, boolean>();
  /** The leader echoes this number, which proves that its heartbeat was sent after this member restarted. */
  private readonly lostTailNonce: number;
  private election: Election | null = null;
  private takenHardState: HardState;
  private send: OutgoingMessage[] = [];
  private sendAfterSync: OutgoingMessage[] = [];
  private electionElapsedTicks = 0;
  private electionTimeoutTicks = 0;
  private readonly options: RaftOptions;

  constructor(options: RaftOptions, hardState: HardState, log: RaftLog) {
    this.options = options;
    this.hardState = this.takenHardState = hardState;
    this.log = log;
    this.lostTailNonce = randomNonce(options);
    this.resetElectionTimer();
  }

  get term(): number {
    return this.hardState.term;
  }

  /** `none` is a node outside the membership, or one that has discarded a log and not yet got as far again. */
  get role(): 'leader' | 'candidate' | 'follower' | 'learner' | 'none' {
    if (this.leaderState) return 'leader';
    if (this.election) return 'candidate';
    const self = findMember(this.log.membership, this.options.id);
    if (self === undefined || !isAtLeastAsUpToDate(this.log.last, this.hardState.voteFloor)) return 'none';
    return self.voter ? 'follower' : 'learner';
  }

  /** The furthest position that this member may have acknowledged and then lost. Null once its log reaches that far. */
  get lostTail(): LogPosition | null {
    return this.isInDoubtAbout(this.log.last) ? (this.hardState.lostTail ?? null) : null;
  }

  tick(): void {
    if (this.leaderState) {
      this.leaderState.tick();
      if (!this.leaderState.hasQuorum) this.becomeFollower(null);
    } else if (++this.electionElapsedTicks >= this.electionTimeoutTicks) {
      this.campaign();
    }
  }

  /**
   * Reports that member `id` refuses connections, as happens when its process dies. If that member is the leader,
   * this member campaigns without waiting for the election timeout. The voters campaign in turn, so as not to
   * split the vote. A false alarm is harmless, because the pre-vote fails while a majority still hears the leader.
   */
  reportUnreachable(id: string): void {
    if (id !== this.leaderId || this.leaderState) return;
    const { electionTicks } = this.options.tuning;
    const others = voterIds(this.log.membership).filter((voter) => voter !== id);
    const turn = Math.max(0, others.indexOf(this.options.id));
    this.electionElapsedTicks = electionTicks;
    this.electionTimeoutTicks = electionTicks + Math.min(electionTicks, 1 + campaignStaggerTicks * turn);
  }

  /** Starts with a pre-vote (Ongaro's thesis, §9.6), so that a member that cannot win does not raise the term. */
  campaign(): void {
    this.becomeFollower(null);
    if (this.canCampaign) this.requestVotes({ preVote: true, transfer: false });
  }

  step(from: string, { term, body }: RaftMessage): void {
    switch (body?.$case) {
      case 'voteRequest':
        return this.handleVoteRequest(from, term, body.value);
      case 'voteReply':
        return this.handleVoteReply(from, term, body.value);
      case 'append':
        if (this.acceptLeader(from, term)) this.handleAppend(from, body.value);
        return;
      case 'heartbeat':
        if (this.acceptLeader(from, term)) this.handleHeartbeat(from, body.value);
        return;
      case 'timeoutNow':
        if (this.acceptLeader(from, term) && this.canCampaign) {
          this.requestVotes({ preVote: false, transfer: true });
        }
        return;
      case 'appendReply':
        return this.leaderStateFor(from, term)?.handleAppendReply(from, body.value);
      case 'heartbeatReply':
        return this.leaderStateFor(from, term)?.handleHeartbeatReply(from, body.value);
      case undefined:
        return;
    }
  }

  /**
   * Follows the sender of a message that only a leader sends. If the sender's term is stale, replies with the current
   * term so that the sender steps down, and returns false.
   */
  acceptLeader(from: string, term: number): boolean {
    if (term < this.term) {
      const value: HeartbeatReply = { readRound: 0, lostTailNonce: 0, needsProbe: false };
      this.post(this.send, from, { $case: 'heartbeatReply', value });
      return false;
    }
    this.adoptTerm(term);
    this.becomeFollower(from);
    return true;
  }

  /** Returns true if the leader's snapshot replaced the log. The caller must then save the snapshot and load it. */
  installSnapshot(from: string, start: LogStart): boolean {
    const offered = new RaftLog(start);
    // If the snapshot lacks entries that this member has committed, the histories have diverged. The snapshot is then
    // ignored, because this member's files must be set aside before anything replaces them.
    const isUsable = !offered.lacks(this.log.committed);
    const isNeeded = isUsable && this.log.lacks(offered.committed);
    if (isNeeded) this.log = offered;
    else if (isUsable) this.log.commitTo(start.index);
    this.acknowledgeCommitted(from);
    return isNeeded;
  }

  /** Discards the log of a member that has been removed from the group, or that is about to be rebuilt. */
  discardLog(emptyStart: LogStart): void {
    const { index, term } = this.log.last;
    const ownFloor = isAtLeastAsUpToDate({ index, term }, this.hardState.voteFloor)
      ? { index, term }
      : this.hardState.voteFloor;
    // The member goes on voting as if it still had its log. But a position in a diverged log means nothing to the
    // majority, so a diverged member takes the end of the leader's log as its vote floor instead.
    this.hardState = { ...this.hardState, voteFloor: this.divergence?.leaderLast ?? ownFloor };
    this.divergence = null;
    this.log = new RaftLog(emptyStart);
    this.lacksCommitsOf.clear();
    this.becomeFollower(null);
  }

  /**
   * Appends `command`, then a membership in which this member is the only voter, like etcd's `--force-new-cluster`.
   * This breaks Raft's safety unless every other member has lost or discarded its log.
   */
  forceNewCluster(self: Member, command: Uint8Array): void {
    this.adoptTerm(this.term + 1);
    const membership = Membership.encode({
      generation: this.log.membership.generation,
      members: [self],
    }).finish();
    for (const [kind, payload] of [
      ['command', command],
      ['membership', membership],
    ] as const) {
      const { index, timeMs } = this.log.last;
      this.log.append(encodeEntry({ index: index + 1, term: this.term, timeMs, kind, payload }));
    }
  }

  takeWork(): RaftWork {
    this.leaderState?.flush();
    const entries = this.log.takeUnsaved();
    // The leader counts towards a commit like any other member: only once its own disk has the entries.
    if (this.leaderState && entries.length > 0) this.acknowledge(this.options.id, this.log.last.index);
    const hardState = this.hardState === this.takenHardState ? null : this.hardState;
    const work = { hardState, entries, send: this.send, sendAfterSync: this.sendAfterSync };
    this.takenHardState = this.hardState;
    this.send = [];
    this.sendAfterSync = [];
    return work;
  }

  private get canCampaign(): boolean {
    return this.isCampaignAllowed && (this.role === 'follower' || this.role === 'candidate');
  }

  private requestVotes({ preVote, transfer }: { preVote: boolean; transfer: boolean }): void {
    const term = this.term + 1;
    this.becomeFollower(null);
    if (!preVote) this.hardState = { ...this.hardState, term, votedFor: this.options.id };
    this.election = new Election(preVote);
    const queue = preVote ? this.send : this.sendAfterSync;
    const request = { preVote, transfer, lastIndex: this.log.last.index, lastTerm: this.log.last.term };
    for (const to of voterIds(this.log.membership)) {
      const body: RaftBody =
        to === this.options.id
          ? { $case: 'voteReply', value: this.voteReply(preVote, true, this.log.last) }
          : { $case: 'voteRequest', value: request };
      queue.push({ to, message: { term, body } });
    }
  }

  private handleVoteRequest(from: string, term: number, request: VoteRequest): void {
    const { preVote } = request;
    // A member that hears from a leader ignores vote requests, so that a removed member cannot disrupt the group
    // (Ongaro's thesis, §4.2.3). The exception is an election that the leader itself asked for.
    const hasActiveLeader =
      this.leaderId !== null && this.electionElapsedTicks < this.options.tuning.electionTicks;
    if (hasActiveLeader && !request.transfer) return;
    if (!preVote) this.adoptTerm(term);

    const candidateLog = { index: request.lastIndex, term: request.lastTerm };
    const isUpToDate =
      isAtLeastAsUpToDate(candidateLog, this.log.last) &&
      isAtLeastAsUpToDate(candidateLog, this.hardState.voteFloor);
    const canVote = term > this.term || (term === this.term && (this.hardState.votedFor ?? from) === from);
    const granted = isUpToDate && canVote;
    const body: RaftBody = { $case: 'voteReply', value: this.voteReply(preVote, granted, candidateLog) };
    if (preVote) {
      this.send.push({ to: from, message: { term: granted ? term : this.term, body } });
      return;
    }
    if (granted) {
      this.hardState = { ...this.hardState, votedFor: from };
      this.becomeFollower(this.leaderId);
    }
    // The reply waits for the sync: a restart that forgot this vote could elect two leaders in one term (§5.2).
    this.post(this.sendAfterSync, from, body);
  }

  private voteReply(preVote: boolean, isGranted: boolean, candidateLog: LogPosition): VoteReply {
    const isInDoubt = this.isInDoubtAbout(candidateLog);
    return {
      preVote,
      granted: isGranted && !isInDoubt,
      grantedInDoubt: isGranted && isInDoubt,
      committed: this.log.committed,
    };
  }

  /** Whether a log that ends at `last` could lack an entry that this member acknowledged and then lost. */
  private isInDoubtAbout(last: LogPosition): boolean {
    const { lostTail } = this.hardState;
    return lostTail !== undefined && !isAtLeastAsUpToDate(last, lostTail);
  }

  private handleVoteReply(from: string, term: number, reply: VoteReply): void {
    const { election, log } = this;
    const { preVote, granted, grantedInDoubt, committed } = reply;
    if (election === null) return;
    if (committed && log.lacks(committed)) this.lacksCommitsOf.set(from, committed.index <= log.commitIndex);
    else this.lacksCommitsOf.delete(from);
    if (!granted && !grantedInDoubt) return this.adoptTerm(term);
    if (election.preVote !== preVote || term !== (preVote ? this.term + 1 : this.term)) return;
    // Do not count a voter whose committed entries this log lacks. After volumes are rolled back to older copies, a log
    // can have the later term, and so get the vote, and still lack committed entries.
    if (this.lacksCommitsOf.has(from)) return;
    election.grant(from, grantedInDoubt);
    if (!election.isWon(voterIds(log.membership))) return;
    if (preVote) this.requestVotes({ preVote: false, transfer: false });
    else this.becomeLeader();
  }

  private handleAppend(from: string, append: Append): void {
    const previous = {
      index: append.previousIndex,
      term: append.previousTerm,
      termId: append.previousTermId,
    };
    if (previous.index < this.log.commitIndex) return this.acknowledgeCommitted(from);
    if (this.log.lacks(previous)) return this.rejectAppend(from, previous);
    const entries: LogEntry[] = [];
    for (const record of append.records) {
      const entry = decodeEntry(record);
      // The record was corrupted in transit. The leader gets no reply, and sends the entries again.
      if (entry?.index !== previous.index + entries.length + 1) return;
      entries.push(entry);
    }
    this.log.merge(entries);
    const matchIndex = previous.index + entries.length;
    this.log.commitTo(Math.min(append.commitIndex, matchIndex));
    this.acknowledge(from, matchIndex);
  }

  private handleHeartbeat(from: string, heartbeat: Heartbeat): void {
    const { commitIndex, committed, conflict, lastIndex, readRound } = heartbeat;
    const leaderLast = { index: lastIndex, term: this.term };
    // Check the leader's commit index against this log before trusting it. A member that has lost or discarded entries
    // since it acknowledged them may hold different entries at those indexes. `committed` names the entry at that
    // index. Version 0.1.0 does not send it, and its term is 0 if the leader no longer knows the term.
    const hasCommittedEntry = committed
      ? committed.term !== 0 && !this.log.lacks(committed)
      : commitIndex <= this.log.last.index && this.lostTail === null;
    if (hasCommittedEntry) this.log.commitTo(commitIndex);
    if (conflict && isDeepStrictEqual(conflict, this.log.committed)) {
      this.divergence = { index: conflict.index, leaderLast };
    }
    if (this.isLostTailUnbounded && heartbeat.lostTailNonce === this.lostTailNonce) {
      const { voteFloor } = this.hardState;
      const hasLostLog = voteFloor.term === this.term && voteFloor.index === unknownIndex;
      this.hardState = {
        ...this.hardState,
        lostTail: leaderLast,
        voteFloor: hasLostLog ? leaderLast : voteFloor,
      };
    }
    const lostTailNonce = this.isLostTailUnbounded ? this.lostTailNonce : 0;
    const needsProbe = commitIndex > 0 && !hasCommittedEntry;
    this.isCaughtUp = heartbeat.caughtUp && !needsProbe;
    // A leader of version 0.1.0 does not report where its log ends, so it cannot bound the lost tail. Raising the term
    // forces an election instead, and the first entry of the new term ends the doubt.
    if (lostTailNonce !== 0 && !committed) this.adoptTerm(this.term + 1);
    this.post(this.send, from, { $case: 'heartbeatReply', value: { readRound, lostTailNonce, needsProbe } });
  }

  /** Whether the lost tail is of the current term and its end is unknown. Only this term's leader can bound it. */
  private get isLostTailUnbounded(): boolean {
    const { lostTail } = this.hardState;
    return lostTail?.term === this.term && lostTail.index === unknownIndex;
  }

  /** Returns the leader state if this member still leads in the reply's term. A later term makes it step down. */
  private leaderStateFor(from: string, term: number): LeaderState | null {
    if (this.leaderState?.followers.has(from)) this.adoptTerm(term);
    return term === this.term ? this.leaderState : null;
  }

  private acknowledge(to: string, index: number): void {
    const value: AppendReply = { accepted: true, index, hintIndex: 0, hintTerm: 0, committed: undefined };
    this.post(this.sendAfterSync, to, { $case: 'appendReply', value });
  }

  /** Tells the leader where this member's committed entries end. They are never replaced, so the leader checks them. */
  private acknowledgeCommitted(to: string): void {
    const { committed } = this.log;
    const value: AppendReply = {
      accepted: true,
      index: committed.index,
      hintIndex: 0,
      hintTerm: 0,
      committed,
    };
    this.post(this.sendAfterSync, to, { $case: 'appendReply', value });
  }

  private rejectAppend(to: string, previous: EntryId): void {
    const { log } = this;
    // If the terms match but the entries do not, two diverged histories have used the same term number. Terms then
    // say nothing about where the logs agree, so the hint falls back to the commit index.
    const isTermReused = log.termAt(previous.index) === previous.term;
    const hintIndex = isTermReused ? log.commitIndex : log.lastPossibleMatch(previous);
    const hintTerm = log.termAt(hintIndex) ?? 0;
    const value: AppendReply = {
      accepted: false,
      index: previous.index,
      hintIndex,
      hintTerm,
      committed: log.committed,
    };
    this.post(this.sendAfterSync, to, { $case: 'appendReply', value });
  }

  private adoptTerm(term: number): void {
    if (term <= this.term) return;
    this.hardState = { ...this.hardState, term, votedFor: null };
    this.becomeFollower(null);
  }

  /** Ends any campaign or term as leader, records who leads (null if unknown), and restarts the election timer. */
  private becomeFollower(leaderId: string | null): void {
    if (leaderId !== this.leaderId) {
      this.isCaughtUp = false;
      this.lacksCommitsOf.clear();
    }
    const keepsTimeout = leaderId !== null && leaderId === this.leaderId;
    this.leaderId = leaderId;
    this.leaderState = null;
    this.election = null;
    if (keepsTimeout) this.electionElapsedTicks = 0;
    else this.resetElectionTimer();
  }

  private becomeLeader(): void {
    this.becomeFollower(this.options.id);
    this.isCaughtUp = true;
    const send = (to: string, body: RaftBody): void => this.post(this.send, to, body);
    this.leaderState = new LeaderState(this.options, { term: this.term, log: this.log, send });
  }

  private resetElectionTimer(): void {
    const { electionTicks } = this.options.tuning;
    this.electionElapsedTicks = 0;
    this.electionTimeoutTicks = electionTicks + Math.floor(this.options.random() * electionTicks);
  }

  private post(queue: OutgoingMessage[], to: string, body: RaftBody): void {
    queue.push({ to, message: { term: this.term, body } });
  }
}
