// Decides the next step from the observed nodes towards the desired cluster, with no I/O. The operator and
// `atomix dev` both follow this plan.
import { type NodeInfo, type NodeList, NodeState, type NodeStatus } from '../protocol/messages.js';
import { placePartition } from '../protocol/placement.js';
import type {
  ClusterGoal,
  ObservedNodes,
  ClusterStep,
  ClusterBootstrapRecord,
  WaitReason,
} from './cluster-goal.js';
import { divergencesOf, hasMajorityWithout, leadersOf } from './cluster-health.js';
import { planRecovery, planSalvageOfAll } from './recovery-plan.js';

export function planCluster(goal: ClusterGoal, observed: ObservedNodes): ClusterStep {
  if (observed.record === null) return planRecord(goal, observed);
  const { clusterId } = observed.record;
  // A node's `clusterId` is empty until it has joined a cluster.
  const foreign = observed.nodes.find((node) => node.clusterId !== '' && node.clusterId !== clusterId);
  if (foreign) {
    return wait('ForeignNode', `${foreign.name} holds the data of another cluster. Move its volume away.`);
  }
  const members = observed.nodes.filter((node) => node.state === NodeState.MEMBER && node.nodeList);
  return members.length === 0
    ? planBootstrap(goal, observed.record, observed.nodes)
    : planMembers(goal, observed);
}

function planRecord(goal: ClusterGoal, { nodes, newClusterId }: ObservedNodes): ClusterStep {
  const { replicationFactor, declaredOnly, nodeNames } = goal;
  const used = nodes.find((node) => node.clusterId !== '');
  const settings = { replicationFactor, declaredOnly };
  if (used) return { kind: 'record', record: { clusterId: used.clusterId, ...settings, founders: [] } };
  const blank = nodeNames.flatMap((name) => nodes.find((node) => node.name === name && isBlank(node)) ?? []);
  // A node that has not answered may hold data, so every node must report that it is blank.
  if (blank.length < nodeNames.length) return waitForNodes(nodeNames, blank);
  const record = { clusterId: newClusterId, ...settings, founders: blank.map(infoOf) };
  if (!goal.awaitsRestore) return { kind: 'record', record };
  // A node of release 0.1.0 would ignore the request to wait, and serve an empty cluster.
  if (blank.some((node) => node.protocolVersion === undefined))
    return wait('ImageTooOld', 'Release 0.1.0 cannot start from a backup. Use a later image.');
  return { kind: 'record', record: { ...record, awaitsRestore: true } };
}

function planBootstrap(
  goal: ClusterGoal,
  record: ClusterBootstrapRecord,
  nodes: readonly NodeStatus[],
): ClusterStep {
  const { clusterId, replicationFactor, declaredOnly, founders, awaitsRestore } = record;
  const founder = nodes.find((node) => isBlank(node) && founders.some(({ id }) => id === node.id));
  if (founder) {
    const { clientCount = 0, partitionCount } = goal;
    const list = { generation: 1, replicationFactor, declaredOnly, clientCount, nodes: [...founders] };
    const founding = { clusterId, partitionCount, founders: list, awaitsRestore };
    return { kind: 'found', node: founder.name, founding };
  }
  if (goal.nodeNames.some((name) => !nodes.some((node) => node.name === name))) {
    return waitForNodes(goal.nodeNames, nodes);
  }
  const salvage = planSalvageOfAll(goal, nodes);
  if (salvage) return salvage;
  const damage = nodes
    .filter((node) => node.problem !== '')
    .map((node) => ` On ${node.name}, ${node.problem}.`);
  return wait(
    'DataLost',
    `No node has whole data of this cluster, and an empty one will not be passed off as it.${damage.join('')} ` +
      'Put the volumes back, or delete the cluster and its volumes, start anew and restore a backup.',
  );
}

function planMembers(goal: ClusterGoal, observed: ObservedNodes): ClusterStep {
  const { nodes } = observed;
  const leaders = leadersOf(nodes);
  if (leaders.length !== goal.partitionCount) {
    const remedy = `Set partitions to ${leaders.length}, or use empty volumes.`;
    return wait('PartitionCountMismatch', `The stored data has ${leaders.length} partitions. ${remedy}`);
  }
  const leaderless = leaders.flatMap((view, partition) => (view ? [] : [partition]));
  // Partition 0 stores the node list, whose generation rises with each change. A disputed partition serves nothing,
  // because its replicas differ and no state has a majority.
  const listLeader = leaders[0]?.leader;
  const isStopped = leaders.some((view) => view === null || view.status.isDisputed);
  if (isStopped || !listLeader?.nodeList)
    return planRecovery(goal, observed) ?? waitForMajority(nodes, leaderless);

  const listed = listLeader.nodeList;
  const catchUp = listToCatchUp(listLeader);
  if (catchUp) return { kind: 'setNodes', node: listLeader.name, nodeList: catchUp };
  const isConverged = leaders.every((view) => view?.status.convergedGeneration === listed.generation);
  // The list can be outdated, as after a recovery of partition 0. Such a list cannot show which nodes were removed, so
  // it must catch up before any member is reset for being missing from it.
  const isOutdated =
    leaders.some((view) => (view?.status.generation ?? 0) > listed.generation) ||
    nodes.some((node) => hasConflictingList(node, listed));
  const wanted: NodeInfo[] = [];
  for (const name of goal.nodeNames) {
    const node = nodes.find((other) => other.name === name);
    const entry = listed.nodes.find((other) => other.name === name);
    const isListed = listed.nodes.some(({ id }) => id === node?.id);
    const request = { nodeId: node?.id ?? '', generation: listed.generation };
    if (node?.state === NodeState.DAMAGED) {
      const isSafeToReset = leaders.every((view) => view && hasMajorityWithout(view, node));
      if (isSafeToReset) return { kind: 'reset', node: name, request, why: node.problem };
      // Members are matched by id. A volume that comes back under another name is listed again and keeps its data.
    } else if (node?.state === NodeState.MEMBER && !isOutdated && !isListed) {
      const knowsNewerList = (node.nodeList?.generation ?? 0) > listed.generation;
      if (!isConverged || knowsNewerList) return changingMembers;
      return { kind: 'reset', node: name, request, why: 'its data is from before it was removed' };
    }
    // A node that does not answer keeps its entry. Only a blank node with the same name proves that its data is gone.
    const info = node && node.state !== NodeState.DAMAGED ? infoOf(node) : entry;
    if (info === undefined) return waitForNodes([name], []);
    const duplicate = wanted.find(({ id }) => id === info.id);
    if (duplicate) {
      const remedy = 'Start both, and give each a volume of its own or an empty one.';
      return wait('WaitingForNodes', `${duplicate.name} and ${name} stand for the same member. ${remedy}`);
    }
    wanted.push(info);
  }

  const { replicationFactor, declaredOnly, clientCount = 0 } = goal;
  const generation = listed.generation + 1;
  const nodeList = { generation, replicationFactor, declaredOnly, clientCount, nodes: wanted };
  const addsDataPerNode = wanted.length < listed.nodes.length || replicationFactor > listed.replicationFactor;
  const overQuota = addsDataPerNode && !isOutdated ? findNodeOverQuota(nodeList, nodes) : undefined;
  if (overQuota) {
    const remedy = 'Raise its memory limit, remove data, or revert replicas and replicationFactor.';
    return wait('WouldPassQuota', `${overQuota.name} would get more data than its quota allows. ${remedy}`);
  }
  if (isOutdated || !isSameList(listed, nodeList))
    return { kind: 'setNodes', node: listLeader.name, nodeList };
  return isConverged ? { kind: 'converged' } : changingMembers;
}

/**
 * Returns the list to write if partition 0 stores an older node list than the one that the nodes gossip, or else null.
 * That happens when the partition's volumes were restored from earlier copies.
 */
function listToCatchUp({ nodeList, partitions: [status] }: NodeStatus): NodeList | null {
  // A leader that has not yet applied its whole log may only seem to be behind.
  if (!nodeList || !status || status.appliedIndex < status.lastIndex) return null;
  const generation = status.storedListGeneration;
  const isBehind = generation > 0 && generation < nodeList.generation;
  return isBehind ? { ...nodeList, generation: generation + 1 } : null;
}

function waitForMajority(nodes: readonly NodeStatus[], leaderless: readonly number[]): ClusterStep {
  const divergences = divergencesOf(nodes);
  if (divergences.length > 0) {
    const remedy = 'Start every member, so that a majority can decide.';
    return wait('ReplicasDiffer', `${divergences.join(' ')} ${remedy}`);
  }
  const hasLostTail = nodes.some((node) => leaderless.some((index) => node.partitions[index]?.lostTail));
  const remedy = hasLostTail
    ? 'A member has lost the end of its log, so start every member: another may have the missing writes.'
    : 'A majority of its members must be running and connected.';
  return wait('NoLeader', `Partition ${leaderless.join(', ')} has no leader. ${remedy}`);
}

const changingMembers = wait('ChangingMembers', 'The partitions are moving to the wanted nodes.');

/**
 * Finds a node that the new list would take over its quota. It counts the partitions that each node would gain and
 * lose, and assumes that the node's flows stay as they are.
 */
function findNodeOverQuota(list: NodeList, nodes: readonly NodeStatus[]): NodeStatus | undefined {
  const leaders = leadersOf(nodes);
  return nodes.find((node) => {
    const changes = leaders.map((view, partition) => {
      const isPlaced = placePartition(list, partition, leaders.length).some(({ id }) => id === node.id);
      const hasReplica = view?.status.members.some(({ id }) => id === node.id) ?? false;
      return (Number(isPlaced) - Number(hasReplica)) * (view?.status.storedBytes ?? 0);
    });
    const gainedBytes = changes.reduce((sum, bytes) => sum + bytes, 0);
    return gainedBytes > 0 && node.storedBytes + gainedBytes > node.quotaBytes;
  });
}

/**
 * Whether a node has a different list with the same generation. Volumes that were restored from earlier copies can
 * cause that, and gossip then lets neither list replace the other.
 */
function hasConflictingList({ id, nodeList }: NodeStatus, listed: NodeList): boolean {
  const isListed = listed.nodes.some((node) => node.id === id);
  return isListed && nodeList?.generation === listed.generation && !isSameList(nodeList, listed);
}

function isSameList(a: NodeList, b: NodeList): boolean {
  const describe = ({ replicationFactor, declaredOnly, clientCount, nodes }: NodeList): string =>
    JSON.stringify([replicationFactor, declaredOnly, clientCount, nodes.map(infoOf)]);
  return describe(a) === describe(b);
}

function isBlank(node: NodeStatus): boolean {
  return node.state === NodeState.BLANK;
}

function infoOf({ id, name, peerAddress }: NodeInfo): NodeInfo {
  return { id, name, peerAddress };
}

function waitForNodes(names: readonly string[], present: readonly NodeStatus[]): ClusterStep {
  const missing = names.filter((name) => !present.some((node) => node.name === name));
  return wait('WaitingForNodes', `Waiting for ${missing.join(', ')} to start.`);
}

function wait(reason: WaitReason, message: string): ClusterStep {
  return { kind: 'wait', reason, message };
}
