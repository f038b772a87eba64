import { ClusterAdmin } from '../admin/cluster-admin.js';
import { leadersOf, nodeProblem, rebuildsOf } from '../admin/cluster-health.js';
import { GrpcNodeAdmin } from '../admin/node-admin.js';
import { type Verification, verifyReplicas } from '../admin/verify-replicas.js';
import { systemClock } from '../base/clock.js';
import { messageOf } from '../base/errors.js';
import { resolveEndpoint } from '../client/connection/endpoint.js';
import type { NodeStatus } from '../protocol/messages.js';
import { standardPorts } from '../protocol/node-addresses.js';
import { formatTable } from './format.js';

const verifyTimeoutMs = 30_000;

export interface StatusFlags {
  readonly address?: string;
  readonly secretDir?: string;
  readonly verify?: true;
  readonly output: 'table' | 'json';
}

interface StatusReport {
  readonly clusterId: string;
  readonly healthy: boolean;
  readonly restoring: boolean;
  readonly nodes: { name: string; id: string; address: string; problem: string | null }[];
  readonly partitions: {
    partition: number;
    leader: string | null;
    term: number;
    commitIndex: number;
    members: string[];
  }[];
  /** For each replica that was rebuilt because it differed from the others, when that last happened. */
  readonly rebuilds: string[];
  readonly verification?: Verification;
}

export async function status({ address, secretDir, verify, output }: StatusFlags): Promise<void> {
  const { addresses, tls } = resolveEndpoint({ address, secretDir }, standardPorts.peer);
  const entry = new GrpcNodeAdmin(addresses[0] ?? '', tls());
  const first = await entry.status().catch((cause: unknown) => {
    const remedy =
      "Check that the cluster runs, and that the address is a node's peer port: its client port plus one.";
    throw new Error(`cannot reach ${messageOf(cause)}. ${remedy}`, { cause });
  });
  const admins = new Map(
    first.nodeList?.nodes.map((node) => [node.name, new GrpcNodeAdmin(node.peerAddress, tls())]),
  );
  admins.set(first.name, entry);
  const verification =
    verify && (await verifyReplicas(admins, { clock: systemClock, timeoutMs: verifyTimeoutMs }));
  const report = reportOf(first, await ClusterAdmin.observe(admins), verification);
  console.log(output === 'json' ? JSON.stringify(report, null, 2) : formatReport(report));
  if (!report.healthy) process.exitCode = 1;
}

function reportOf(
  first: NodeStatus,
  cluster: ClusterAdmin,
  verification: Verification | undefined,
): StatusReport {
  const leaders = leadersOf(cluster.nodes);
  const nodes = (first.nodeList?.nodes ?? [first]).map(({ name, id, peerAddress }) => {
    const node = cluster.nodes.find((other) => other.name === name);
    const problem = node
      ? nodeProblem(node, leaders)
      : `it does not answer (${cluster.unreachable.get(name)})`;
    return { name, id, address: peerAddress, problem };
  });
  const partitions = leaders.map((led, partition) => ({
    partition,
    leader: led?.leader.name ?? null,
    // Only a leader is asked for these numbers, so they are 0 for a partition that has none.
    term: led?.status.term ?? 0,
    commitIndex: led?.status.commitIndex ?? 0,
    members: led?.status.members.map(({ name, voter }) => (voter ? name : `${name} (learner)`)) ?? [],
  }));
  const restoring = leaders.some((led) => led?.status.isRestoring);
  const healthy =
    !restoring &&
    nodes.every(({ problem }) => problem === null) &&
    leaders.every((led) => led !== null) &&
    (verification?.outcome ?? 'agree') === 'agree';
  // The time 0 asks for every rebuild, however long ago.
  const rebuilds = rebuildsOf(cluster.nodes, 0);
  return { clusterId: first.clusterId, healthy, restoring, nodes, partitions, rebuilds, verification };
}

const verificationMessages: Record<Verification['outcome'], string> = {
  agree: 'The replicas agree.',
  differ: 'The replicas differ.',
  unknown: 'The replicas could not all be compared.',
};

function formatReport({ restoring, nodes, partitions, rebuilds, verification }: StatusReport): string {
  const nodeRows = nodes.map(({ name, id, address, problem }) => [name, id, address, problem ?? 'ready']);
  const partitionRows = partitions.map(({ partition, leader, term, commitIndex, members }) =>
    leader === null ? [partition, 'none'] : [partition, leader, term, commitIndex, members.join(', ')],
  );
  return [
    formatTable([['NODE', 'ID', 'PEER ADDRESS', 'STATE'], ...nodeRows]),
    formatTable([['PARTITION', 'LEADER', 'TERM', 'COMMITTED', 'MEMBERS'], ...partitionRows]),
    ...(restoring ? ['A restore is under way, and the cluster serves nobody.'] : []),
    ...(partitions.length === 0
      ? ['This node does not know the other nodes. Ask another node, with --address.']
      : []),
    ...rebuilds,
    ...(verification ? [`${verificationMessages[verification.outcome]} ${verification.message}`] : []),
  ].join('\n\n');
}
