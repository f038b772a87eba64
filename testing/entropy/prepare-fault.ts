// Chooses the victims of each entropy fault, and carries the fault out with the same calls that tests use.
import type { Random } from '../../base/random.js';
import type { Workload } from '../../chaos/workloads/workload.js';
import type { Cluster } from '../cluster.js';
import type { NodeRecord } from '../drivers/driver.js';
import { crashFault, damagedTailFault, lostVolumeFault, type NodeFault } from '../effects.js';
import { waitUntilHealthy, waitUntilReady } from '../waits.js';
import type { Disruption, EntropyFault, SlowDisk, Stress } from './plan.js';

type Heal = () => Promise<void>;

export interface PreparedFault {
  /** Describes the affected nodes, for the history. */
  readonly victims: string;
  /** Injects the fault, and returns a function that heals it. */
  inject(): Promise<Heal>;
}

export interface PrepareOptions {
  readonly cluster: Cluster;
  readonly random: Random;
  /** Is told about each server that a resize adds. */
  readonly workload: Workload;
}

export async function prepareFault(fault: EntropyFault, options: PrepareOptions): Promise<PreparedFault> {
  const { cluster, random } = options;
  const nodes = random.shuffle(await cluster.context.location.requireNodes());
  return 'load' in fault ? prepareStress(fault, nodes, cluster) : prepareDisruption(fault, nodes, options);
}

async function prepareDisruption(
  fault: Disruption | SlowDisk,
  nodes: NodeRecord[],
  options: PrepareOptions,
): Promise<PreparedFault> {
  const { cluster } = options;
  const { network } = cluster;
  const [first, second] = nodes as [NodeRecord, NodeRecord | undefined];
  switch (fault.name) {
    case 'crash_random':
      return { victims: first.name, inject: () => crash(cluster, nodes, [first]) };
    case 'restart':
      return { victims: 'all', inject: () => crash(cluster, nodes, nodes) };
    case 'partition_random':
      return { victims: `${first.name}, ${second?.name}`, inject: () => network.partition(first, second) };
    case 'isolate_random':
      return { victims: first.name, inject: () => network.partitionIsolate(first) };
    case 'partition_halves':
      return { victims: 'all', inject: () => network.partitionHalves() };
    case 'partition_bridge':
      return { victims: `bridged by ${first.name}`, inject: () => network.partitionBridge(first) };
    case 'resize':
      return { victims: 'one server in, one out', inject: () => resize(first, options) };
    case 'slow_disk':
      return { victims: first.name, inject: () => cluster.slowDisk(first, { latency: fault.latencyMs }) };
    case 'full_disk':
      return { victims: first.name, inject: () => cluster.fullDisk(first) };
    case 'failing_disk':
      return { victims: first.name, inject: () => cluster.failingDisk(first) };
    case 'damaged_tail':
      return prepareDataLoss(cluster, first, damagedTailFault);
    case 'lost_volume':
      return prepareDataLoss(cluster, first, lostVolumeFault);
  }
}

/** First waits until every replica is intact and up to date, so that the others can repair the destroyed replica. */
async function prepareDataLoss(
  { context }: Cluster,
  victim: NodeRecord,
  fault: NodeFault,
): Promise<PreparedFault> {
  await waitUntilHealthy(context.location, (observed) => observed.redundancyProblem());
  return { victims: victim.name, inject: () => context.control.crashAndDestroy(victim, fault) };
}

/** Has the supervisors kill the nodes, so that the nodes come back by themselves if this process dies. */
async function crash({ context }: Cluster, nodes: NodeRecord[], victims: NodeRecord[]): Promise<Heal> {
  const undo = await context.faults.injectNodeFault(nodes, victims, crashFault);
  return async () => {
    await undo();
    await waitUntilReady(context.location, victims);
  };
}

/** Adds a server. The returned function removes a random server, which restores the cluster's size. */
async function resize({ version }: NodeRecord, { cluster, random, workload }: PrepareOptions): Promise<Heal> {
  workload.addMember((await cluster.addNode({ version, trace: true })).record.member);
  return async () => cluster.removeNode(random.pick(await cluster.servers()));
}

function prepareStress({ load, scope }: Stress, nodes: NodeRecord[], cluster: Cluster): PreparedFault {
  const victim = scope === 'random' ? nodes[0] : undefined;
  const inject = (): Promise<Heal> =>
    load.resource === 'network'
      ? cluster.network.delay(victim, { latency: load.latencyMs, jitter: Math.min(10, load.latencyMs) })
      : cluster.stress(victim, { [load.resource]: load.workers });
  return { victims: victim?.name ?? 'all', inject };
}
