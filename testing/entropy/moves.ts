// Chooses the victims of each entropy fault, and carries the fault out with the same calls that tests use.
import type { Random } from '../../base/random.js';
import type { Member } from '../../protocol/node-addresses.js';
import type { Cluster } from '../cluster.js';
import type { NodeRecord } from '../drivers/driver.js';
import { crashFault, damagedTailFault, lostVolumeFault, type NodeFault } from '../effects.js';
import { waitUntilHealthy } from '../waits.js';
import type { Disruption, EntropyFault, SlowDisk, Stress } from './plan.js';

export interface Move {
  /** Describes the affected nodes, for the history. */
  readonly victims: string;
  /** Injects the fault, and returns a function that heals it. */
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

async function disruption(
  fault: Disruption | SlowDisk,
  nodes: NodeRecord[],
  setting: MoveSetting,
): Promise<Move> {
  const { cluster } = setting;
  const { network } = cluster;
  const [first, second] = nodes as [NodeRecord, NodeRecord | undefined];
  switch (fault.name) {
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
    case 'slow_disk':
      return { victims: first.name, apply: () => cluster.slowDisk(first, { latency: fault.latencyMs }) };
    case 'full_disk':
      return { victims: first.name, apply: () => cluster.fullDisk(first) };
    case 'failing_disk':
      return { victims: first.name, apply: () => cluster.failingDisk(first) };
    case 'damaged_tail':
      return destruction(cluster, first, damagedTailFault);
    case 'lost_volume':
      return destruction(cluster, first, lostVolumeFault);
  }
}

/** First waits until every replica is intact and up to date, so that the others can repair the destroyed replica. */
async function destruction({ rig }: Cluster, victim: NodeRecord, fault: NodeFault): Promise<Move> {
  await waitUntilHealthy(rig.site, (observed) => observed.redundancyProblem());
  return { victims: victim.name, apply: () => rig.control.crashAndDestroy(victim, fault) };
}

/** Has the supervisors kill the nodes, so that the nodes come back by themselves if this process dies. */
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

/** Adds a server. The returned function removes a random server, which restores the cluster's size. */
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
