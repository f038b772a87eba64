import type { LeaderClaim, PartitionStatus } from '../../protocol/messages.js';
import type { Replica } from '../partition/replica.js';
import { findMember, idOf } from '../raft/membership.js';

export function partitionStatus(replica: Replica, hasLeader: boolean): PartitionStatus {
  const { raft, leading, checker } = replica;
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
    lostTail: raft.lostTail ? { ...raft.lostTail, termId: 0 } : undefined,
    voteFloor: { ...raft.hardState.voteFloor, termId: 0 },
    lacksCommitsOf: [...raft.lacksCommitsOf.keys()],
    divergence: divergenceOf(replica) ?? '',
    isDisputed: checker.disputed !== undefined,
    digest: checker.own,
    installedIndex: replica.installedIndex,
    lastRebuild: replica.lastRebuild,
    storedListGeneration: replica.state.nodeList.generation,
    members: leading ? members : [],
    convergedGeneration: leading?.membershipReconciler.convergedGeneration ?? 0,
  };
}

/** Explains why a replica has stopped serving because it differs from other replicas. Returns null if it has not. */
export function divergenceOf({ raft, checker, isRebuilding, lastRebuild }: Replica): string | null {
  if (isRebuilding) return `${lastRebuild?.reason}, so it is being rebuilt`;
  if (checker.disputed) {
    return `its state at entry ${checker.disputed.entry?.index} differs from another's, and no majority agrees`;
  }
  const rivals = [...raft.lacksCommitsOf].flatMap(([id, hasOtherHistory]) =>
    hasOtherHistory ? (findMember(raft.log.membership, id)?.node?.name ?? id) : [],
  );
  return rivals.length > 0 ? `it has committed other entries than ${rivals.sort().join(' and ')}` : null;
}

/** Returns what a leader announces about its partition in gossip, or null if the replica is not the leader. */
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
