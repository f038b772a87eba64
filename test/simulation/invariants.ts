import type { Replica } from '../../node/partition/replica.js';
import type { LogEntry } from '../../node/raft/log-entry.js';
import { isMajority, voterIds } from '../../node/raft/membership.js';
import type { Raft } from '../../node/raft/raft.js';
import type { RaftLog } from '../../node/raft/raft-log.js';
import { isAtLeastAsUpToDate, type LogPosition } from '../../protocol/log-position.js';
import { type Envelope, NodeState, type NodeStatus } from '../../protocol/messages.js';
import type { Machine } from './machine.js';
import type { World } from './world.js';

/** All that has ever been true of one Raft group. */
class Group {
  readonly leaders = new Map<number, string>();
  /** By "index/term". */
  readonly entries = new Map<string, { record: Buffer; previousTerm: number | undefined }>();
  readonly committed: LogEntry[] = [];
  /** The term in which each entry was first seen committed. */
  readonly commitTerms: number[] = [];
  /** What each member has told others. */
  readonly votes = new Map<string, { term: number; candidate: string }>();
  readonly acknowledged = new Map<string, LogPosition>();
}

/** How far one replica has been checked. */
interface CheckedPosition {
  log: RaftLog;
  last: LogPosition;
  commitIndex: number;
  term: number;
  ledTerm: number;
}

export function expectThat(condition: boolean, problem: () => string): asserts condition {
  if (!condition) throw new Error(problem());
}

/** Raft's safety properties (figure 3 of the paper), checked on a node after each of its steps. */
export class Invariants {
  private readonly groups: Group[] = [];
  private readonly checked = new WeakMap<Replica, CheckedPosition>();

  constructor(private readonly world: World) {}

  group(partition: number) {
    return (this.groups[partition] ??= new Group());
  }

  recordVoteOrAck({ fromId, toId, partition, body }: Envelope) {
    if (body?.$case !== 'raft' || this.world.options.breaksRaft) return;
    const { term, body: message } = body.value;
    const { votes, acknowledged } = this.group(partition);
    if (message?.$case === 'appendReply' && message.value.accepted) {
      acknowledged.set(fromId, { term, index: message.value.index });
    }
    if (message?.$case === 'voteReply' && message.value.granted && !message.value.preVote) {
      const earlier = votes.get(fromId);
      expectThat(
        earlier?.term !== term || earlier.candidate === toId,
        () => `${fromId} voted twice in term ${term}`,
      );
      votes.set(fromId, { term, candidate: toId });
    }
  }

  checkDamageReport({ name, damagedId, damagedTailId }: Machine, { id, state, problem }: NodeStatus) {
    if (this.world.options.breaksRaft) return;
    if (state === NodeState.DAMAGED) {
      expectThat(
        id === damagedId || id === damagedTailId,
        () => `${name} took a crash for damage: ${problem}`,
      );
    } else {
      expectThat(id !== damagedId, () => `${name} did not notice that its files are damaged`);
    }
  }

  check(machine: Machine) {
    if (this.world.options.breaksRaft) return;
    const member = machine.node?.member;
    for (const replica of member?.replicas ?? []) {
      const { raft } = replica;
      const group = this.group(replica.partition);
      const where = () => `${machine.name}, partition ${replica.partition}`;
      let seen = this.checked.get(replica);
      if (seen === undefined) checkVotesAndAcksPersisted(group, machine, raft, where);
      // A rebuild would mend the replica, and so hide the bug that made it differ.
      expectThat(
        !replica.lastRebuild && !replica.checker.disputed,
        () =>
          `replicas of partition ${replica.partition} differ: ${machine.name}, ${replica.lastRebuild?.reason}`,
      );
      if (seen?.log !== raft.log) {
        seen = { log: raft.log, last: raft.log.start, commitIndex: 0, term: seen?.term ?? 0, ledTerm: 0 };
        this.checked.set(replica, seen);
        checkStart(group, raft.log, where);
      }
      expectThat(raft.term >= seen.term, () => `the term of ${where()} went back`);
      seen.term = raft.term;
      if (raft.leaderState) checkLeader({ group, raft, seen, where }, member!.id);
      if (raft.log.last !== seen.last) checkLogMatching({ group, raft, seen, where });
      const committedBefore = group.committed.length;
      if (raft.log.commitIndex !== seen.commitIndex) checkCommitted({ group, raft, seen, where });
      if (group.committed.length > committedBefore) this.checkNoStaleMemberCanWin(replica.partition);
      expectThat(
        replica.state.appliedIndex <= raft.log.commitIndex,
        () => `${where()} applied past its commit`,
      );
    }
  }

  /** Leader completeness, a step early: a member without the newest committed entry must be unable to win. */
  private checkNoStaleMemberCanWin(partition: number) {
    const newest = this.group(partition).committed.at(-1)!;
    const rafts = new Map<string, Raft>();
    for (const { node } of this.world.machines) {
      if (node?.member) rafts.set(node.member.id, node.member.replicas[partition]!.raft);
    }
    for (const [id, { log, role }] of rafts) {
      if (containsEntry(log, newest) || role === 'none' || role === 'learner') continue;
      const wouldVote = (voter: Raft | undefined) =>
        voter !== undefined &&
        isAtLeastAsUpToDate(log.last, voter.log.last) &&
        isAtLeastAsUpToDate(log.last, voter.hardState.voteFloor);
      const isCertain = ({ hardState: { lostTail } }: Raft) =>
        !lostTail || isAtLeastAsUpToDate(log.last, lostTail);
      const voters = voterIds(log.membership);
      const canWin =
        voters.every((voter) => wouldVote(rafts.get(voter))) ||
        isMajority(voters, (voter) => wouldVote(rafts.get(voter)) && isCertain(rafts.get(voter)!));
      expectThat(
        !canWin,
        () =>
          `entry ${newest.index} of partition ${partition} is committed, yet ${id} could be elected without it`,
      );
    }
  }
}

interface ReplicaCheck {
  readonly group: Group;
  readonly raft: Raft;
  readonly seen: CheckedPosition;
  readonly where: () => string;
}

function containsEntry(log: RaftLog, { index, term }: LogPosition) {
  return index <= log.start.index || log.termAt(index) === term;
}

function checkVotesAndAcksPersisted(
  group: Group,
  machine: Machine,
  { hardState, log }: Raft,
  where: () => string,
) {
  const { id } = machine.node!.member!;
  const vote = group.votes.get(id);
  if (vote && hardState.term <= vote.term) {
    const isKept = hardState.term === vote.term && hardState.votedFor === vote.candidate;
    expectThat(isKept, () => `${where()} restarted without its vote of term ${vote.term}`);
  }
  const acknowledged = group.acknowledged.get(id);
  if (acknowledged && hardState.term <= acknowledged.term) {
    const isInDoubt =
      id === machine.damagedTailId &&
      hardState.lostTail &&
      isAtLeastAsUpToDate(hardState.lostTail, acknowledged);
    const isKept = isInDoubt || Math.max(log.last.index, hardState.voteFloor.index) >= acknowledged.index;
    expectThat(
      isKept,
      () => `${where()} restarted without entry ${acknowledged.index}, which it had acknowledged`,
    );
  }
}

function checkStart(group: Group, { start }: RaftLog, where: () => string) {
  const isCommitted = start.index === 0 || group.committed[start.index - 1]?.term === start.term;
  expectThat(isCommitted, () => `${where()} has a snapshot at entry ${start.index}, which is not committed`);
}

function checkLeader({ group, raft, seen, where }: ReplicaCheck, id: string) {
  const { log, term } = raft;
  // Otherwise this change and an earlier leader's uncommitted one could each have a majority of their own.
  const hasChangedMembers = log.membershipIndex > log.commitIndex && log.termAt(log.membershipIndex) === term;
  expectThat(
    !hasChangedMembers || log.termAt(log.commitIndex) === term,
    () => `${where()} changed members before it had committed in its term`,
  );
  if (seen.ledTerm === raft.term) {
    expectThat(containsEntry(raft.log, seen.last), () => `${where()} overwrote its own log while it led`);
    return;
  }
  seen.ledTerm = raft.term;
  expectThat(!group.leaders.has(raft.term), () => `${where()} is the second leader of term ${raft.term}`);
  group.leaders.set(raft.term, id);
  const owed = group.committed[group.commitTerms.findLastIndex((term) => term < raft.term)];
  expectThat(
    !owed || containsEntry(raft.log, owed),
    () => `${where()} leads without committed entry ${owed?.index}`,
  );
}

function checkLogMatching({ group, raft: { log }, seen, where }: ReplicaCheck) {
  const firstNew = log.termAt(seen.last.index) === seen.last.term ? seen.last.index + 1 : log.start.index + 1;
  for (const { index, term, record } of log.slice(firstNew, Infinity)) {
    const entry = { record, previousTerm: log.termAt(index - 1) };
    const known = group.entries.get(`${index}/${term}`) ?? entry;
    group.entries.set(`${index}/${term}`, known);
    const isSame = known.previousTerm === entry.previousTerm && known.record.equals(record);
    expectThat(isSame, () => `${where()} has another entry ${index} of term ${term}`);
  }
  seen.last = log.last;
}

function checkCommitted({ group, raft, seen, where }: ReplicaCheck) {
  const { log } = raft;
  expectThat(log.commitIndex > seen.commitIndex, () => `the commit index of ${where()} went back`);
  for (let index = Math.max(seen.commitIndex, log.start.index) + 1; index <= log.commitIndex; index++) {
    const entry = log.entryAt(index)!;
    const known = (group.committed[index - 1] ??= entry);
    group.commitTerms[index - 1] ??= raft.term;
    expectThat(known.term === entry.term, () => `${where()} committed another entry at ${index}`);
  }
  seen.commitIndex = log.commitIndex;
}
