import { partitionOf } from '../../protocol/placement.js';
import { Random } from '../support/random.js';
import { ReconcileDriver } from './reconcile-driver.js';
import { checkFinalState, caughtUpReplicas } from './final-check.js';
import { Nemesis } from './nemesis.js';
import { Workload } from './workload.js';
import { World } from './world.js';

const chaosMs = 12_000;
/** A minute for the cluster, and the longest session timeout for a hold whose client could not say goodbye. */
const recoveryMs = 60_000 + 60_000;

/** One run: a cluster is founded, loaded and attacked, then healed and checked. Throws what it finds. */
export async function simulate(seed: number, onTrace?: (line: string) => void) {
  const setup = new Random(~seed);
  const nodeCount = setup.pick([1, 2, 3, 3, 3, 3, 4, 5, 5]);
  const goal = { nodeCount, partitionCount: setup.pick([1, 1, 2]), replicationFactor: setup.pick([3, 5]) };
  const tuning = {
    appendBytes: setup.pick([1, 1, 4_096]),
    windowBytes: setup.pick([300, 2_000, 100_000]),
    segmentBytes: setup.pick([1_000, 10_000]),
    snapshotAfterBytes: setup.pick([1_000, 5_000, 1_000_000]),
    snapshotChunkBytes: setup.pick([200, 5_000]),
    retainedBytes: setup.pick([300, 3_000, 1_000_000]),
    applyBytes: setup.pick([1, 100_000]),
    digestEveryMs: setup.pick([1_000, 5_000]),
  };
  const world = new World({ seed, machineCount: Math.max(3, nodeCount + setup.int(0, 1)), tuning, onTrace });
  world.trace('setup', { ...goal, ...tuning });
  await world.scheduler.run(runSimulation(world, new ReconcileDriver(world, goal)));
  return { steps: world.scheduler.steps, counts: world.counts };
}

async function runSimulation(world: World, driver: ReconcileDriver) {
  const partitions = [...Array(driver.goal.partitionCount).keys()];
  const workload = new Workload(
    world,
    partitions.map((partition) => nameInPartition(partition, partitions.length)),
  );
  const nemesis = new Nemesis(world, driver, workload.processes);
  for (const machine of world.machines) machine.start();

  let clientsAreDone = false;
  const clients = workload.run().then(() => (clientsAreDone = true));
  const script = async () => {
    await world.controlProcess.sleep(world.random.pick([0, 1_500, 1_500]));
    await nemesis.run(chaosMs);
    nemesis.heal();
    driver.changeGoal();
    workload.stop();
    await world.until(
      'the healed cluster to converge and serve',
      () => {
        // A start that met a failing disk has exited, and a kubelet would try again.
        for (const machine of world.machines) machine.start();
        return (
          clientsAreDone &&
          driver.hasConverged &&
          partitions.every((partition) => caughtUpReplicas(world, partition))
        );
      },
      recoveryMs,
    );
    checkFinalState(world, driver, workload.histories);
  };
  await Promise.race([Promise.all([script(), clients]), driver.run()]);
}

export function nameInPartition(partition: number, partitionCount: number) {
  let suffix = 0;
  while (partitionOf(`map-${suffix}`, partitionCount) !== partition) suffix++;
  return `map-${suffix}`;
}
