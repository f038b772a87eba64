// What to do about partitions that have lost a majority of their volumes.
import { createHash } from 'node:crypto';
import { NodeState, type NodeStatus, type PartitionStatus } from '../../protocol/messages.js';
import { clusterAnnotations } from '../../protocol/resources/annotations.js';
import type { ClusterGoal, ClusterSighting, ClusterStep } from './cluster-plan.js';

interface Copy {
  readonly node: NodeStatus;
  readonly status: PartitionStatus;
}

/** Null unless one of these partitions can never elect a leader again. */
export function planRecovery(
  goal: ClusterGoal,
  { nodes, hasSilentNodes }: ClusterSighting,
  leaderless: readonly number[],
): ClusterStep | null {
  // A node that is silent may have the best copy.
  const isSeen = (name: string): boolean => nodes.some((node) => node.name === name);
  if (hasSilentNodes || !goal.nodeNames.every(isSeen) || nodes.some(isStarting)) return null;
  const lost = leaderless.filter((partition) => hasLostQuorum(copiesOf(nodes, partition), nodes));
  const [chosen, ...others] = lost[0] === undefined ? [] : copiesOf(nodes, lost[0]);
  if (chosen === undefined) return null;

  // Each empty volume brings a new id, so a request that is left standing never acts again.
  const ids = nodes.map(({ id }) => id).sort();
  const token = createHash('sha256').update(ids.join()).digest('hex').slice(0, 10);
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
  // With no copy left these are the founders, who may have been removed long ago.
  const isAccountedFor =
    copies[0]?.status.lastIndex === 0 || voters.every(({ name }) => nodes.some((node) => node.name === name));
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
