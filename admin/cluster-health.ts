import { NodeState, type NodeStatus, type PartitionStatus } from '../protocol/messages.js';

export interface LedPartition {
  readonly leader: NodeStatus;
  readonly status: PartitionStatus;
}

/** For each partition, the report of its leader in the latest term, or null if none of these nodes leads it. */
export function leadersOf(nodes: readonly NodeStatus[]): (LedPartition | null)[] {
  const partitionCount = Math.max(0, ...nodes.map((node) => node.partitions.length));
  return Array.from({ length: partitionCount }, (_, partition) => {
    const claims = nodes.flatMap((leader) => {
      const status = leader.partitions[partition];
      return status?.role === 'leader' ? [{ leader, status }] : [];
    });
    return claims.sort((a, b) => b.status.term - a.status.term)[0] ?? null;
  });
}

/** A sentence for each replica that serves nothing because it differs from others. */
export function divergencesOf(nodes: readonly NodeStatus[]): string[] {
  return nodes.flatMap(({ name, partitions }) =>
    partitions
      .filter(({ divergence }) => divergence !== '')
      .map(({ partition, divergence }) => `${name} differs in partition ${partition}: ${divergence}.`),
  );
}

/** A sentence for each replica that was found to differ, at that date or later, and was rebuilt. */
export function rebuildsOf(nodes: readonly NodeStatus[], sinceEpochMs: number): string[] {
  return nodes.flatMap(({ name, partitions }) =>
    partitions.flatMap(({ partition, lastRebuild }) => {
      if (lastRebuild === undefined || lastRebuild.atEpochMs < sinceEpochMs) return [];
      const date = new Date(lastRebuild.atEpochMs).toISOString();
      return `${name} set its copy of partition ${partition} aside at ${date}, because ${lastRebuild.reason}.`;
    }),
  );
}

/** What keeps a node from doing its whole part, or null. */
export function nodeProblem(node: NodeStatus, leaders: readonly (LedPartition | null)[]): string | null {
  if (node.state === NodeState.DAMAGED) return node.problem;
  if (node.state !== NodeState.MEMBER) return 'it is not in the cluster yet';
  const failing = node.partitions.find((partition) => partition.storageProblem !== '');
  if (failing) return `it cannot write to its disk (${failing.storageProblem})`;
  const diverged = node.partitions.find((partition) => partition.divergence !== '');
  if (diverged) return `in partition ${diverged.partition}, ${diverged.divergence}`;
  const inDoubt = node.partitions.find(({ lostTail, role }) => lostTail && role !== 'none');
  if (inDoubt)
    return `it has lost the end of its log of partition ${inDoubt.partition}, and has yet to catch up`;
  if (!node.ready) return 'it is catching up, or stopping';
  for (const [partition, led] of leaders.entries()) {
    if (led === null && node.partitions[partition]?.role !== 'none')
      return `partition ${partition} has no leader`;
    const member = led?.status.members.find(({ id }) => id === node.id);
    if (member && !(member.voter && member.caughtUp)) return `it is behind in partition ${partition}`;
  }
  return null;
}
