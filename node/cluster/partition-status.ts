import type { LeaderClaim, PartitionStatus } from '../../protocol/messages.js';
import type { Replica } from '../partition/replica.js';
import { idOf } from '../raft/membership.js';

export function partitionStatus(replica: Replica, hasLeader: boolean): PartitionStatus {
  const { raft, leading } = replica;
  const members = raft.log.membership.members.map((member) => ({
    id: idOf(member),
    name: member.node?.name ?? '',
    voter: member.voter,
    caughtUp: leading?.leadership.isCaughtUp(idOf(member)) ?? false,
  }));
  return {
    partition: replica.partition,
    role: raft.role,
    term: raft.term,
    commitIndex: raft.log.commitIndex,
    appliedIndex: replica.state.appliedIndex,
    storageProblem: replica.store.problem ?? '',
    hasLeader,
    lastIndex: raft.log.last.index,
    lastTerm: raft.log.last.term,
    voters: raft.log.membership.members.flatMap(({ node, voter }) => (voter && node ? [node] : [])),
    generation: raft.log.membership.generation,
    storedBytes: replica.state.primitives.bytes,
    isRestoring: replica.state.restore.isUnderWay,
    members: leading ? members : [],
    convergedGeneration: leading?.steward.convergedGeneration ?? 0,
  };
}

export function leaderClaim({ partition, raft, leading, state }: Replica): LeaderClaim | null {
  if (leading === null) return null;
  return {
    partition,
    term: raft.term,
    commitIndex: leading.leadership.canChangeMembers ? raft.log.commitIndex : 0,
    memberIds: raft.log.membership.members.map(idOf),
    hosted: Object.fromEntries(state.primitives.hosted),
  };
}
