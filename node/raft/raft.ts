import { isDeepStrictEqual } from 'node:util';
import { isAtLeast, type LogPosition } from '../../protocol/log-position.js';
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
import { Leadership } from './leadership.js';
import { decodeEntry, encodeEntry, type LogEntry } from './log-entry.js';
import { findMember, voterIds } from './membership.js';
import { drawNonce, type RaftOptions } from './options.js';
import { type LogStart, RaftLog } from './raft-log.js';

export interface Outgoing {
  readonly to: string;
  readonly message: RaftMessage;
}

export interface RaftWork {
  /** Set if it changed. */
  readonly hardState: HardState | null;
  /** They replace whatever is saved from their first index on. */
  readonly entries: readonly LogEntry[];
  readonly send: readonly Outgoing[];
  /** Promises: they leave only once this work and all before it is synced. Some are to this member itself. */
  readonly sendAfterSync: readonly Outgoing[];
}

/** Time for one candidate's election, before the next tries. */
const ticksPerTurn = 3;

/** One member of one Raft group. Ticks and messages go in, work comes out, and there is no I/O. */
export class Raft {
  log: RaftLog;
  hardState: HardState;
  leaderId: string | null = null;
  leadership: Leadership | null = null;
  /** What the leader last said of this member. */
  caughtUp = false;
  /** False while it stops or cannot write. It still votes and follows. */
  mayCampaign = true;
  /** Set once a leader has shown that this member's committed entries are not the majority's. It must be rebuilt. */
  divergence: { readonly index: number; readonly leaderLast: LogPosition } | null = null;
  /**
   * The voters that have committed an entry which this log lacks, as the campaigns since the last leader have shown.
   * The value is true if this member has committed another entry at that index, so that their histories differ.
   */
  readonly lacksCommitsOf = new Map<string, boolean>();
  private readonly lostTailNonce: number;
  private election: Election | null = null;
  private takenHardState: HardState;
  private send: Outgoing[] = [];
  private sendAfterSync: Outgoing[] = [];
  private quietTicks = 0;
  private timeoutTicks = 0;
  private readonly options: RaftOptions;

  constructor(options: RaftOptions, hardState: HardState, log: RaftLog) {
    this.options = options;
    this.hardState = this.takenHardState = hardState;
    this.log = log;
    this.lostTailNonce = drawNonce(options);
    this.restartTimer();
  }

  get term(): number {
    return this.hardState.term;
  }

  get role(): 'leader' | 'candidate' | 'follower' | 'learner' | 'none' {
    if (this.leadership) return 'leader';
    if (this.election) return 'candidate';
    const self = findMember(this.log.membership, this.options.id);
    if (self === undefined || !isAtLeast(this.log.last, this.hardState.voteFloor)) return 'none';
    return self.voter ? 'follower' : 'learner';
  }

  /** The furthest that entries which it acknowledged and then lost can have reached. Null once its log is past that. */
  get lostTail(): LogPosition | null {
    return this.isInDoubtAbout(this.log.last) ? (this.hardState.lostTail ?? null) : null;
  }

  tick(): void {
    if (this.leadership) {
      this.leadership.tick();
      if (!this.leadership.hasQuorum) this.follow(null);
    } else if (++this.quietTicks >= this.timeoutTicks) {
      this.campaign();
    }
  }

  /**
   * This member takes no connection, as happens the moment its process dies. If it leads, the others need not
   * wait out its silence. They ask in turn, so as not to split the vote, and fail while a majority still hears it.
   */
  suspect(id: string): void {
    if (id !== this.leaderId || this.leadership) return;
    const { electionTicks } = this.options.tuning;
    const others = voterIds(this.log.membership).filter((voter) => voter !== id);
    const turn = Math.max(0, others.indexOf(this.options.id));
    this.quietTicks = electionTicks;
    this.timeoutTicks = electionTicks + Math.min(electionTicks, 1 + ticksPerTurn * turn);
  }

  /** Asks first whether it could win (thesis §9.6), so that a member that cannot raises no term. */
  campaign(): void {
    this.follow(null);
    if (this.canCampaign) this.requestVotes({ preVote: true, transfer: false });
  }

  step(from: string, { term, body }: RaftMessage): void {
    switch (body?.$case) {
      case 'voteRequest':
        return this.stepVoteRequest(from, term, body.value);
      case 'voteReply':
        return this.stepVoteReply(from, term, body.value);
      case 'append':
        if (this.acceptLeader(from, term)) this.stepAppend(from, body.value);
        return;
      case 'heartbeat':
        if (this.acceptLeader(from, term)) this.stepHeartbeat(from, body.value);
        return;
      case 'timeoutNow':
        if (this.acceptLeader(from, term) && this.canCampaign) {
          this.requestVotes({ preVote: false, transfer: true });
        }
        return;
      case 'appendReply':
        return this.leadershipFor(from, term)?.stepAppendReply(from, body.value);
      case 'heartbeatReply':
        return this.leadershipFor(from, term)?.stepHeartbeatReply(from, body.value);
      case undefined:
        return;
    }
  }

  /** For any message that only a leader sends. False if the sender has been deposed, which it is then told. */
  acceptLeader(from: string, term: number): boolean {
    if (term < this.term) {
      const value: HeartbeatReply = { readRound: 0, lostTailNonce: 0, needsProbe: false };
      this.post(this.send, from, { $case: 'heartbeatReply', value });
      return false;
    }
    this.adoptTerm(term);
    this.follow(from);
    return true;
  }

  /** Takes the leader's snapshot. True if it replaced the log; the caller must then save and load it. */
  installSnapshot(from: string, start: LogStart): boolean {
    const offered = new RaftLog(start);
    // A snapshot that lacks this member's committed entries must not replace them before they are set aside.
    const isUsable = !offered.lacks(this.log.committed);
    const isNeeded = isUsable && this.log.lacks(offered.committed);
    if (isNeeded) this.log = offered;
    else if (isUsable) this.log.commitTo(start.index);
    this.acknowledgeCommitted(from);
    return isNeeded;
  }

  /** Discards the log of a member that the group has dropped, or that is to be rebuilt. */
  discardLog(emptyStart: LogStart): void {
    const { index, term } = this.log.last;
    const ownFloor = isAtLeast({ index, term }, this.hardState.voteFloor)
      ? { index, term }
      : this.hardState.voteFloor;
    // Positions in another history mean nothing to the majority, so that member waits for the leader's log instead.
    this.hardState = { ...this.hardState, voteFloor: this.divergence?.leaderLast ?? ownFloor };
    this.divergence = null;
    this.log = new RaftLog(emptyStart);
    this.lacksCommitsOf.clear();
    this.follow(null);
  }

  /**
   * Makes this member the only voter, after one last command, without asking anyone. That breaks Raft's promises
   * unless every other member has lost or discarded its log.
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
    this.leadership?.flush();
    const entries = this.log.takeUnsaved();
    // A leader counts itself like any other member: once its own disk has the entries.
    if (this.leadership && entries.length > 0) this.acknowledge(this.options.id, this.log.last.index);
    const hardState = this.hardState === this.takenHardState ? null : this.hardState;
    const work = { hardState, entries, send: this.send, sendAfterSync: this.sendAfterSync };
    this.takenHardState = this.hardState;
    this.send = [];
    this.sendAfterSync = [];
    return work;
  }

  private get canCampaign(): boolean {
    return this.mayCampaign && (this.role === 'follower' || this.role === 'candidate');
  }

  private requestVotes({ preVote, transfer }: { preVote: boolean; transfer: boolean }): void {
    const term = this.term + 1;
    this.follow(null);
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

  private stepVoteRequest(from: string, term: number, request: VoteRequest): void {
    const { preVote } = request;
    // Thesis §4.2.3: while a leader is heard, nobody else gets a hearing, a removed member least of all.
    const hearsLeader = this.leaderId !== null && this.quietTicks < this.options.tuning.electionTicks;
    if (hearsLeader && !request.transfer) return;
    if (!preVote) this.adoptTerm(term);

    const candidateLog = { index: request.lastIndex, term: request.lastTerm };
    const upToDate =
      isAtLeast(candidateLog, this.log.last) && isAtLeast(candidateLog, this.hardState.voteFloor);
    const isFree = term > this.term || (term === this.term && (this.hardState.votedFor ?? from) === from);
    const granted = upToDate && isFree;
    const body: RaftBody = { $case: 'voteReply', value: this.voteReply(preVote, granted, candidateLog) };
    if (preVote) {
      this.send.push({ to: from, message: { term: granted ? term : this.term, body } });
      return;
    }
    if (granted) {
      this.hardState = { ...this.hardState, votedFor: from };
      this.follow(this.leaderId);
    }
    // A restart that forgot this vote could elect two leaders in one term (§5.2).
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

  /** Whether a log that ends here could lack an entry that this member acknowledged and then lost. */
  private isInDoubtAbout(last: LogPosition): boolean {
    const { lostTail } = this.hardState;
    return lostTail !== undefined && !isAtLeast(last, lostTail);
  }

  private stepVoteReply(from: string, term: number, reply: VoteReply): void {
    const { election, log } = this;
    const { preVote, granted, grantedInDoubt, committed } = reply;
    if (election === null) return;
    if (committed && log.lacks(committed)) this.lacksCommitsOf.set(from, committed.index <= log.commitIndex);
    else this.lacksCommitsOf.delete(from);
    if (!granted && !grantedInDoubt) return this.adoptTerm(term);
    if (election.preVote !== preVote || term !== (preVote ? this.term + 1 : this.term)) return;
    // After volumes went back in time, a log with a later term can still lack what the others have committed since.
    if (this.lacksCommitsOf.has(from)) return;
    election.grant(from, grantedInDoubt);
    if (!election.isWon(voterIds(log.membership))) return;
    if (preVote) this.requestVotes({ preVote: false, transfer: false });
    else this.lead();
  }

  private stepAppend(from: string, append: Append): void {
    const previous = {
      index: append.previousIndex,
      term: append.previousTerm,
      termId: append.previousTermId,
    };
    if (previous.index < this.log.commitIndex) return this.acknowledgeCommitted(from);
    if (this.log.lacks(previous)) return this.reject(from, previous);
    const entries: LogEntry[] = [];
    for (const record of append.records) {
      const entry = decodeEntry(record);
      // Spoiled on the way. The leader will notice the silence and send it again.
      if (entry?.index !== previous.index + entries.length + 1) return;
      entries.push(entry);
    }
    this.log.merge(entries);
    const matchIndex = previous.index + entries.length;
    this.log.commitTo(Math.min(append.commitIndex, matchIndex));
    this.acknowledge(from, matchIndex);
  }

  private stepHeartbeat(from: string, heartbeat: Heartbeat): void {
    const { commitIndex, committed, conflict, lastIndex, readRound } = heartbeat;
    const leaderLast = { index: lastIndex, term: this.term };
    // A member that has lost or discarded entries since it acknowledged them may have other ones at those indexes.
    const isHeld = committed
      ? committed.term !== 0 && !this.log.lacks(committed)
      : commitIndex <= this.log.last.index && this.lostTail === null;
    if (isHeld) this.log.commitTo(commitIndex);
    if (conflict && isDeepStrictEqual(conflict, this.log.committed)) {
      this.divergence = { index: conflict.index, leaderLast };
    }
    if (this.isLostTailUnbounded && heartbeat.lostTailNonce === this.lostTailNonce) {
      this.hardState = { ...this.hardState, lostTail: leaderLast };
    }
    const lostTailNonce = this.isLostTailUnbounded ? this.lostTailNonce : 0;
    const needsProbe = commitIndex > 0 && !isHeld;
    this.caughtUp = heartbeat.caughtUp && !needsProbe;
    // A leader of version 0.1.0 cannot say where its log ends. An entry of a later term ends the doubt as well.
    if (lostTailNonce !== 0 && !committed) this.adoptTerm(this.term + 1);
    this.post(this.send, from, { $case: 'heartbeatReply', value: { readRound, lostTailNonce, needsProbe } });
  }

  /** Whether only the present term's leader can say how far the lost entries reached. */
  private get isLostTailUnbounded(): boolean {
    const { lostTail } = this.hardState;
    return lostTail?.term === this.term && lostTail.index === unknownIndex;
  }

  /** The leadership that a reply is for, if it still stands. A later term in a member's reply ends it. */
  private leadershipFor(from: string, term: number): Leadership | null {
    if (this.leadership?.followers.has(from)) this.adoptTerm(term);
    return term === this.term ? this.leadership : null;
  }

  private acknowledge(to: string, index: number): void {
    const value: AppendReply = { accepted: true, index, hintIndex: 0, hintTerm: 0, committed: undefined };
    this.post(this.sendAfterSync, to, { $case: 'appendReply', value });
  }

  /** Committed entries are never replaced, so the leader is told where they end, and checks that it has them. */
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

  private reject(to: string, previous: EntryId): void {
    const { log } = this;
    // Terms give no hint between two histories that have used the same term's number.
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
    this.follow(null);
  }

  private follow(leaderId: string | null): void {
    if (leaderId !== this.leaderId) {
      this.caughtUp = false;
      this.lacksCommitsOf.clear();
    }
    const keepsTimeout = leaderId !== null && leaderId === this.leaderId;
    this.leaderId = leaderId;
    this.leadership = null;
    this.election = null;
    if (keepsTimeout) this.quietTicks = 0;
    else this.restartTimer();
  }

  private lead(): void {
    this.follow(this.options.id);
    this.caughtUp = true;
    const send = (to: string, body: RaftBody): void => this.post(this.send, to, body);
    this.leadership = new Leadership(this.options, { term: this.term, log: this.log, send });
  }

  private restartTimer(): void {
    const { electionTicks } = this.options.tuning;
    this.quietTicks = 0;
    this.timeoutTicks = electionTicks + Math.floor(this.options.random() * electionTicks);
  }

  private post(queue: Outgoing[], to: string, body: RaftBody): void {
    queue.push({ to, message: { term: this.term, body } });
  }
}
