// What to do about partitions that have lost a majority of their volumes.
import { NodeState, type NodeStatus, type PartitionStatus } from '../../protocol/messages.js';
import { clusterAnnotations } from '../../protocol/resources/annotations.js';
import type { ClusterGoal, ClusterStep } from './cluster-plan.js';

interface Copy {
  readonly node: NodeStatus;
  readonly status: PartitionStatus;
}

/** Null unless one of these partitions can never elect a leader again. */
export function planRecovery(
  goal: ClusterGoal,
  nodes: readonly NodeStatus[],
  leaderless: readonly number[],
): ClusterStep | null {
  // A node that is silent may have the best copy.
  if (goal.nodeNames.some((name) => !nodes.some((node) => node.name === name))) return null;
  const lost = leaderless.filter((partition) => hasLostQuorum(copiesOf(nodes, partition), nodes));
  const [chosen, ...others] = lost[0] === undefined ? [] : copiesOf(nodes, lost[0]);
  if (chosen === undefined) return null;

  // The list changes once the lost members are replaced, so a request that is left standing never acts again.
  const generation = Math.max(...nodes.map(({ nodeList }) => nodeList?.generation ?? 0));
  const token = `${chosen.node.clusterId.slice(0, 8)}-${generation}`;
  if (goal.recoveryToken !== token) {
    const message =
      `Partition ${lost.join(', ')} has lost a majority of its volumes. Put them back, or go on from the survivors, ` +
      `which may lose acknowledged writes, with the annotation ${clusterAnnotations.recover}=${token}.`;
    return { kind: 'wait', reason: 'QuorumLost', message };
  }
  const next = others.find(({ status }) => status.lastIndex > 0) ?? chosen;
  const { partition, lastIndex, lastTerm } = next.status;
  const request = { partition, nodeId: next.node.id, lastIndex, lastTerm, isChosen: next === chosen };
  return { kind: 'recover', node: next.node.name, request };
}

/** The most complete first. */
function copiesOf(nodes: readonly NodeStatus[], partition: number): Copy[] {
  const copies = nodes.flatMap((node) => {
    const status = node.state === NodeState.MEMBER ? node.partitions[partition] : undefined;
    return status ? [{ node, status }] : [];
  });
  return copies.sort(
    (a, b) => b.status.lastTerm - a.status.lastTerm || b.status.lastIndex - a.status.lastIndex,
  );
}

/** Each voter must be accounted for. One that is only out of reach could come back, and form a second majority. */
function hasLostQuorum(copies: readonly Copy[], nodes: readonly NodeStatus[]): boolean {
  const voters = copies[0]?.status.voters ?? [];
  const isAccountedFor = voters.every(({ name }) =>
    nodes.some((node) => node.name === name && !isStarting(node)),
  );
  const survivors = voters.filter(({ id }) =>
    copies.some(({ node, status }) => node.id === id && canVote(status, copies)),
  );
  const mayYetJoin = nodes.some(
    (node) => node.state === NodeState.BLANK && voters.some(({ id }) => id === node.id),
  );
  return voters.length > 0 && isAccountedFor && !mayYetJoin && survivors.length <= voters.length / 2;
}

/** One without a copy still votes for a member that has one. */
function canVote({ role }: PartitionStatus, copies: readonly Copy[]): boolean {
  return role !== 'none' || copies.some(({ status }) => status.lastIndex > 0);
}

/** It is opening or closing its files. */
function isStarting({ state, partitions }: NodeStatus): boolean {
  return state === NodeState.MEMBER && partitions.length === 0;
}
