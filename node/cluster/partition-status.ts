import type { LeaderClaim, PartitionStatus } from '../../protocol/messages.js';
import type { Replica } from '../partition/replica.js';
import { findMember, idOf } from '../raft/membership.js';

export function partitionStatus(replica: Replica, hasLeader: boolean): PartitionStatus {
  const { raft, leaderComponents, checker } = replica;
  const members = raft.log.membership.members.map((member) => ({
    id: idOf(member),
    name: member.node?.name ?? '',
    voter: member.voter,
    caughtUp: leaderComponents?.leaderState.isCaughtUp(idOf(member)) ?? false,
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
    isRestoring: replica.state.restore.isInProgress,
    // A `termId` of 0 means unknown. Raft keeps only the index and the term of these two positions.
    lostTail: raft.lostTail ? { ...raft.lostTail, termId: 0 } : undefined,
    voteFloor: { ...raft.hardState.voteFloor, termId: 0 },
    lacksCommitsOf: [...raft.lacksCommitsOf.keys()],
    divergence: divergenceOf(replica) ?? '',
    isDisputed: checker.disputed !== undefined,
    digest: checker.ownDigest,
    installedIndex: replica.installedIndex,
    protocolVersion: replica.state.protocolVersion,
    lastRebuild: replica.lastRebuild,
    storedListGeneration: replica.state.nodeList.generation,
    members: leaderComponents ? members : [],
    convergedGeneration: leaderComponents?.membershipReconciler.convergedGeneration ?? 0,
  };
}

/** Explains why a replica has stopped serving because it differs from other replicas. Returns null if it has not. */
export function divergenceOf({ raft, checker, isRebuilding, lastRebuild }: Replica): string | null {
  if (isRebuilding) return `${lastRebuild?.reason}, so it is being rebuilt`;
  if (checker.disputed) {
    return `its state at entry ${checker.disputed.entry?.index} differs from another's, and no majority agrees`;
  }
  const divergedNames = [...raft.lacksCommitsOf].flatMap(([id, hasOtherHistory]) =>
    hasOtherHistory ? (findMember(raft.log.membership, id)?.node?.name ?? id) : [],
  );
  return divergedNames.length > 0
    ? `it has committed other entries than ${divergedNames.sort().join(' and ')}`
    : null;
}

/** Returns what a leader announces about its partition in gossip, or null if the replica is not the leader. */
export function leaderClaim({ partition, raft, leaderComponents, state }: Replica): LeaderClaim | null {
  if (leaderComponents === null) return null;
  return {
    partition,
    term: raft.term,
    // 0 while the membership may yet change, so that no node discards its replica on the strength of `memberIds`.
    commitIndex: leaderComponents.leaderState.canChangeMembers ? raft.log.commitIndex : 0,
    memberIds: raft.log.membership.members.map(idOf),
    hosted: Object.fromEntries(state.primitives.hosted),
  };
}
