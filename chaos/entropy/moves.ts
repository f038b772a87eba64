// Each entropy fault, made of the calls that a test has.
import type { Member } from '../../protocol/member.js';
import type { Random } from '../../protocol/random.js';
import type { NodeRecord } from '../drivers/driver.js';
import type { Cluster } from '../testing/cluster.js';
import { crashFault } from '../testing/effects.js';
import type { Disruption, EntropyFault, Stress } from './plan.js';

export interface Move {
  /** Whom it hits. */
  readonly victims: string;
  /** Returns its undo. */
  apply(): Promise<() => Promise<void>>;
}

export interface MoveSetting {
  readonly cluster: Cluster;
  readonly random: Random;
  readonly onJoin: (member: Member) => void;
}

export async function chooseMove(fault: EntropyFault, setting: MoveSetting): Promise<Move> {
  const nodes = setting.random.shuffle(await setting.cluster.rig.site.nodes());
  return 'load' in fault ? stress(fault, nodes, setting) : disruption(fault, nodes, setting);
}

function disruption({ name }: Disruption, nodes: NodeRecord[], setting: MoveSetting): Move {
  const { cluster } = setting;
  const { network } = cluster;
  const [first, second] = nodes as [NodeRecord, NodeRecord | undefined];
  switch (name) {
    case 'crash_random':
      return { victims: first.name, apply: () => crash(cluster, nodes, [first]) };
    case 'restart':
      return { victims: 'all', apply: () => crash(cluster, nodes, nodes) };
    case 'partition_random':
      return { victims: `${first.name}, ${second?.name}`, apply: () => network.partition(first, second) };
    case 'isolate_random':
      return { victims: first.name, apply: () => network.partitionIsolate(first) };
    case 'partition_halves':
      return { victims: 'all', apply: () => network.partitionHalves() };
    case 'partition_bridge':
      return { victims: `bridged by ${first.name}`, apply: () => network.partitionBridge(first) };
    case 'resize':
      return { victims: 'one server in, one out', apply: () => resize(first, setting) };
  }
}

/** Through the supervisors, so that the nodes come back by themselves if this process dies. */
async function crash(
  { rig }: Cluster,
  nodes: NodeRecord[],
  victims: NodeRecord[],
): Promise<() => Promise<void>> {
  const undo = await rig.faults.afflict(nodes, victims, crashFault);
  return async () => {
    await undo();
    await rig.control.waitForStart(victims);
  };
}

async function resize(
  { version }: NodeRecord,
  { cluster, random, onJoin }: MoveSetting,
): Promise<() => Promise<void>> {
  onJoin((await cluster.addNode({ version, trace: true })).record.member);
  return async () => cluster.removeNode(random.pick(await cluster.servers()));
}

function stress({ load, scope }: Stress, nodes: NodeRecord[], { cluster }: MoveSetting): Move {
  const victim = scope === 'random' ? nodes[0] : undefined;
  const apply = (): Promise<() => Promise<void>> =>
    load.resource === 'network'
      ? cluster.network.delay(victim, { latency: load.latencyMs, jitter: Math.min(10, load.latencyMs) })
      : cluster.stress(victim, { [load.resource]: load.workers });
  return { victims: victim?.name ?? 'all', apply };
}
