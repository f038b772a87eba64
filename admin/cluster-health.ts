import { NodeState, type NodeStatus, type PartitionStatus } from '../protocol/messages.js';

/** A partition's leader, and the partition's status as that leader reports it. */
export interface LeaderView {
  readonly leader: NodeStatus;
  readonly status: PartitionStatus;
}

/** One entry for each partition. The entry is null if the partition has no leader. */
export type Leaders = readonly (LeaderView | null)[];

/** Returns each partition's leader, or null if none of these nodes leads it. If several do, the latest term wins. */
export function leadersOf(nodes: readonly NodeStatus[]): (LeaderView | null)[] {
  const partitionCount = Math.max(0, ...nodes.map((node) => node.partitions.length));
  return Array.from({ length: partitionCount }, (_, partition) => {
    const views = nodes.flatMap((leader) => {
      const status = leader.partitions[partition];
      return status?.role === 'leader' ? [{ leader, status }] : [];
    });
    return views.sort((a, b) => b.status.term - a.status.term)[0] ?? null;
  });
}

/** Returns a sentence for each replica that has stopped serving because it differs from the others. */
export function divergencesOf(nodes: readonly NodeStatus[]): string[] {
  return nodes.flatMap(({ name, partitions }) =>
    partitions
      .filter(({ divergence }) => divergence !== '')
      .map(({ partition, divergence }) => `${name} differs in partition ${partition}: ${divergence}.`),
  );
}

/** Returns a sentence for each replica that was rebuilt because it differed: ever, or since the given Unix time. */
export function rebuildsOf(nodes: readonly NodeStatus[], sinceEpochMs: number = 0): string[] {
  return nodes.flatMap(({ name, partitions }) =>
    partitions.flatMap(({ partition, lastRebuild }) => {
      if (lastRebuild === undefined || lastRebuild.atEpochMs < sinceEpochMs) return [];
      const date = new Date(lastRebuild.atEpochMs).toISOString();
      return `${name} set its copy of partition ${partition} aside at ${date}, because ${lastRebuild.reason}.`;
    }),
  );
}

/** Returns the reason why a node is not fully healthy, or null if it is healthy. */
export function nodeProblem(node: NodeStatus, leaders: Leaders): string | null {
  if (node.state === NodeState.DAMAGED) return node.problem;
  if (node.state !== NodeState.MEMBER) return 'it is not in the cluster yet';
  const failing = node.partitions.find((partition) => partition.storageProblem !== '');
  if (failing) return `it cannot write to its disk (${failing.storageProblem})`;
  const diverged = node.partitions.find((partition) => partition.divergence !== '');
  if (diverged) return `in partition ${diverged.partition}, ${diverged.divergence}`;
  // The role 'none' means that the node is not a member of the partition, so its copy does not matter.
  const withLostTail = node.partitions.find(({ lostTail, role }) => lostTail && role !== 'none');
  if (withLostTail)
    return `it has lost the end of its log of partition ${withLostTail.partition}, and has yet to catch up`;
  if (!node.ready) return 'it is catching up, or stopping';
  for (const [partition, leaderView] of leaders.entries()) {
    if (leaderView === null && node.partitions[partition]?.role !== 'none')
      return `partition ${partition} has no leader`;
    const member = leaderView?.status.members.find(({ id }) => id === node.id);
    if (member && !(member.voter && member.caughtUp)) return `it is behind in partition ${partition}`;
  }
  return null;
}

/** Whether a majority of the partition's voters is caught up, not counting the member with this name or id. */
export function hasMajorityWithout({ status }: LeaderView, absent: { name: string; id?: string }): boolean {
  const voters = status.members.filter(({ voter }) => voter);
  const rest = voters.filter(
    ({ id, name, caughtUp }) => caughtUp && name !== absent.name && id !== absent.id,
  );
  return rest.length > voters.length / 2;
}
