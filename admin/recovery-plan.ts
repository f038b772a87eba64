// Plans the recovery of partitions that cannot continue without risking acknowledged writes. The user must approve
// each recovery with a token, which identifies the particular loss. A lighter remedy is to salvage a damaged node,
// which restarts it with only its intact partitions. That needs no approval if each partition then has a majority.
import { createHash } from 'node:crypto';
import { isAtLeastAsUpToDate, type LogPosition } from '../protocol/log-position.js';
import { NodeState, type NodeStatus, type PartitionStatus } from '../protocol/messages.js';
import { clusterAnnotations } from '../protocol/resources/annotations.js';
import type { ClusterGoal, ObservedNodes, ClusterStep } from './cluster-goal.js';
import { leadersOf, type LeaderView } from './cluster-health.js';

const lossIdLength = 10;

/** One node's replica of a partition. */
interface ObservedReplica {
  readonly node: NodeStatus;
  readonly status: PartitionStatus;
}

/** The reason why one partition cannot continue, and the next step of its recovery. */
interface Loss {
  readonly partition: number;
  /** Stays the same through all the steps of one recovery, and differs for any later loss. */
  readonly id: string;
  readonly reason: 'QuorumLost' | 'ReplicasDiffer';
  /** Completes a sentence that begins with "Partition N". */
  readonly problem: string;
  readonly step: Extract<ClusterStep, { kind: 'recover' }>;
}

/** Returns a recovery step, or a wait for approval. Returns null unless some partition can never recover by itself. */
export function planRecovery(goal: ClusterGoal, observed: ObservedNodes): ClusterStep | null {
  const { nodes, hasUnreachableNodes } = observed;
  // Every node must have answered, because a missing node may have the most complete copy.
  const isObserved = (name: string): boolean => nodes.some((node) => node.name === name);
  if (hasUnreachableNodes || !goal.nodeNames.every(isObserved) || nodes.some(isStarting)) return null;
  const losses = leadersOf(nodes).flatMap(
    (view, partition) => (view ? findDispute(view) : findLostQuorum(partition, nodes)) ?? [],
  );
  const [first] = losses;
  if (first === undefined) return null;
  // If salvage is not enough, damaged files stay in place until an approval, as a person may be able to repair them.
  if (losses.every(({ partition }) => hasMajorityAfterSalvage(partition, nodes))) {
    const salvage = salvageStep(nodes, (intact) => intact.length > 0);
    if (salvage) return salvage;
  }

  // A token has one id for each partition, so it stays valid for the others while they are recovered one by one.
  const approvedIds = goal.recoveryToken?.split('-') ?? [];
  const approved = losses.find(({ id }) => approvedIds.includes(id));
  // An intact copy on a damaged node may be more complete than any survivor's, so that node comes back first.
  if (approved) return salvageStep(nodes, (intact) => intact.includes(approved.partition)) ?? approved.step;
  const problems = [...new Set(losses.map(({ problem }) => problem))].map((problem) => {
    const partitions = losses.filter((loss) => loss.problem === problem).map(({ partition }) => partition);
    return `${partitions.length > 1 ? 'Each of partitions' : 'Partition'} ${partitions.join(', ')} ${problem}.`;
  });
  const token = losses.map(({ id }) => id).join('-');
  const remedy =
    'Put the right volumes back, or go on from the survivors, which may lose acknowledged writes, ' +
    `with the annotation ${clusterAnnotations.recover}=${token}.`;
  return { kind: 'wait', reason: first.reason, message: [...problems, remedy].join(' ') };
}

/**
 * Plans for a cluster in which every node is damaged or blank. Returns null if no node has an intact partition. No node
 * can say who the voters are, so the goal's count of copies stands in for them.
 */
export function planSalvageOfAll(goal: ClusterGoal, nodes: readonly NodeStatus[]): ClusterStep | null {
  const salvage = salvageStep(nodes, (intact) => intact.length > 0);
  const copyCount = Math.min(goal.replicationFactor, goal.nodeNames.length);
  const keepsMajority = (_: unknown, partition: number): boolean => {
    // A blank node counts as a lost copy, because nothing shows whether it had one.
    const possiblyLost = nodes.filter((node) => !node.intactPartitions.includes(partition));
    return possiblyLost.length < copyCount / 2;
  };
  const token = lossIdOf(nodes.map(({ id, damageId }) => damageId || id).toSorted());
  const isHarmless = Array.from({ length: goal.partitionCount }).every(keepsMajority);
  if (salvage === null || isHarmless || goal.recoveryToken === token) return salvage;
  const damage = nodes.flatMap(({ name, problem }) => (problem === '' ? [] : `On ${name}, ${problem}.`));
  const remedy = `Repair the files, or keep only the intact partitions, with the annotation ${clusterAnnotations.recover}=${token}.`;
  return { kind: 'wait', reason: 'QuorumLost', message: [...damage, remedy].join(' ') };
}

/** Whether a majority of the voters still have every entry that they acknowledged, counting salvageable nodes. */
function hasMajorityAfterSalvage(partition: number, nodes: readonly NodeStatus[]): boolean {
  const voters = replicasOf(nodes, partition)[0]?.status.voters ?? [];
  const whole = nodes.filter(({ id, intactPartitions, partitions }) => {
    const { lastIndex = 0, lostTail } = partitions[partition] ?? {};
    const isWhole = intactPartitions.includes(partition) || (lastIndex > 0 && !lostTail);
    return isWhole && voters.some((voter) => voter.id === id);
  });
  return whole.length > voters.length / 2;
}

/** Returns the step that brings back the first damaged node whose list of intact partitions passes `isWanted`. */
function salvageStep(
  nodes: readonly NodeStatus[],
  isWanted: (intact: number[]) => boolean,
): ClusterStep | null {
  const node = nodes.find(({ intactPartitions }) => isWanted(intactPartitions));
  if (node === undefined) return null;
  return { kind: 'salvage', node: node.name, request: { damageId: node.damageId }, why: node.problem };
}

/** Finds replicas with the same log but different states. Nothing shows which is right, so it offers the leader's. */
function findDispute({ leader, status }: LeaderView): Loss | null {
  const { partition, digest, isDisputed } = status;
  if (!isDisputed || digest === undefined) return null;
  const { hash: digestHash, entry } = digest;
  // `digestHash` names the state to keep. When it is set, the node ignores the log position and `isChosen`.
  const request = { partition, nodeId: leader.id, lastIndex: 0, lastTerm: 0, isChosen: true, digestHash };
  return {
    partition,
    id: lossIdOf([partition, entry?.index, entry?.termId, digestHash]),
    reason: 'ReplicasDiffer',
    problem: `has replicas whose states differ, with no majority for any. The survivor would be ${leader.name}`,
    step: { kind: 'recover', node: leader.name, request },
  };
}

function findLostQuorum(partition: number, nodes: readonly NodeStatus[]): Loss | null {
  const replicas = replicasOf(nodes, partition);
  const [chosen, ...others] = replicas;
  if (chosen === undefined || !isEveryVoterAccountedFor(chosen, nodes)) return null;
  if (replicas.some((candidate) => canWinElection(candidate, replicas))) return null;

  // The other copies are set aside one at a time. The chosen copy goes last, and becomes the only voter.
  const next = others.find(({ status }) => status.lastIndex > 0) ?? chosen;
  const { lastIndex, lastTerm } = next.status;
  const isChosen = next === chosen;
  // An empty `digestHash` asks for a recovery from a lost quorum, and not from a dispute.
  const request = { partition, nodeId: next.node.id, lastIndex, lastTerm, isChosen, digestHash: '' };
  // These facts make the id differ for a later loss: a recovery lengthens the chosen log, an empty volume has a new
  // node id, and each new case of damage has a new damage id.
  const volumeIds = nodes.map(({ id, damageId }) => damageId || id).sort();
  return {
    partition,
    id: lossIdOf([partition, lastPositionOf(chosen), volumeIds]),
    ...causeOfLoss(replicas),
    step: { kind: 'recover', node: next.node.name, request },
  };
}

function causeOfLoss(replicas: readonly ObservedReplica[]): Pick<Loss, 'reason' | 'problem'> {
  if (replicas.some(({ status }) => status.lacksCommitsOf.length > 0 && status.divergence !== '')) {
    const problem = 'has replicas with different histories, and no majority has any one';
    return { reason: 'ReplicasDiffer', problem };
  }
  const namesWithLostTail = replicas.filter(({ status }) => status.lostTail).map(({ node }) => node.name);
  const problem =
    namesWithLostTail.length === 0
      ? 'has lost a majority of its volumes'
      : `has no majority of whole copies, as the end of the log was lost on ${namesWithLostTail.join(' and ')}`;
  return { reason: 'QuorumLost', problem };
}

function lossIdOf(facts: readonly unknown[]): string {
  return createHash('sha256').update(JSON.stringify(facts)).digest('hex').slice(0, lossIdLength);
}

/** Returns the partition's copies, with the most up-to-date log first. */
function replicasOf(nodes: readonly NodeStatus[], partition: number): ObservedReplica[] {
  const replicas = nodes.flatMap((node) => {
    const status = node.state === NodeState.MEMBER ? node.partitions[partition] : undefined;
    return status ? [{ node, status }] : [];
  });
  return replicas.sort(
    (a, b) => b.status.lastTerm - a.status.lastTerm || b.status.lastIndex - a.status.lastIndex,
  );
}

/** Recovery must wait for a voter that is only unreachable, because it could come back and form a second majority. */
function isEveryVoterAccountedFor({ status }: ObservedReplica, nodes: readonly NodeStatus[]): boolean {
  const { voters, lastIndex } = status;
  const mayYetJoin = nodes.some(
    (node) => node.state === NodeState.BLANK && voters.some(({ id }) => id === node.id),
  );
  // If no copy has any entries, the voters are the cluster's first nodes, which may have been removed long ago.
  const areAllObserved =
    lastIndex === 0 || voters.every(({ name }) => nodes.some((node) => node.name === name));
  return voters.length > 0 && areAllObserved && !mayYetJoin;
}

/** Whether this copy could win an election. It counts votes by the rules of node/raft/election.ts. */
function canWinElection(candidate: ObservedReplica, replicas: readonly ObservedReplica[]): boolean {
  // `lacksCommitsOf` lists the voters that have committed entries which the candidate lacks. A voter's `voteFloor` is
  // where its log once ended, and its `lostTail` is how far the entries that it has lost may have reached.
  const { role, voters, lacksCommitsOf } = candidate.status;
  if (role !== 'follower' && role !== 'candidate') return false;
  const isUpToDateWith = (position: LogPosition | undefined): boolean =>
    !position || isAtLeastAsUpToDate(lastPositionOf(candidate), position);
  const granting = replicas.filter(
    (replica) =>
      voters.some(({ id }) => id === replica.node.id) &&
      isUpToDateWith(lastPositionOf(replica)) &&
      isUpToDateWith(replica.status.voteFloor) &&
      !lacksCommitsOf.includes(replica.node.id),
  );
  // The vote of a member with a lost tail is in doubt. It counts only if every voter agrees, because then no member
  // has an entry that the candidate lacks.
  const certain = granting.filter(({ status }) => isUpToDateWith(status.lostTail));
  return granting.length === voters.length || certain.length > voters.length / 2;
}

function lastPositionOf({ status }: ObservedReplica): LogPosition {
  return { index: status.lastIndex, term: status.lastTerm };
}

/** A member reports no partitions while it is opening or closing its files. */
function isStarting({ state, partitions }: NodeStatus): boolean {
  return state === NodeState.MEMBER && partitions.length === 0;
}
