// A cluster is resized, and its nodes stop in order and start in any order. No acknowledged flow may be lost.
// Some runs first put the volumes back from snapshots, which excuses the loss of the flows from before that.
import { flowRule, type FlowTable } from '../../client/index.js';
import { AtomixError } from '../../protocol/errors.js';
import { Random } from '../support/random.js';
import { connectClient } from './client.js';
import { ReconcileDriver } from './reconcile-driver.js';
import { expectThat } from './invariants.js';
import type { Machine } from './machine.js';
import { SimProcess } from './scheduler.js';
import { World } from './world.js';

const devices = ['a', 'b', 'c'];
/** Longer than the machines' dates are apart, which the docs ask for. */
const restoreMs = 1_300_000;
const longTimeout = { timeoutMs: 120_000 };

export async function simulateFlowRestarts(seed: number, onTrace?: (line: string) => void) {
  const setup = new Random(~seed);
  const rollsBack = setup.chance(0.3);
  const world = new World({ seed, machineCount: 5, breaksRaft: rollsBack, onTrace });
  const sizes = setup.pick([[3, 5], [3, 5], [1, 5], [2, 4], [3, 5, 4], [5, 3], [3]]);
  const goal = { nodeCount: sizes[0]!, partitionCount: 3, replicationFactor: setup.pick([1, 3, 3]) };
  const settings = { backups: setup.pick([0, 1, 2]), backupPeriodMs: setup.pick([250, 2_000]) };
  world.trace('setup', { ...goal, ...settings, sizes, rollsBack });
  const driver = new ReconcileDriver(world, goal);
  const simulation = new FlowRestartSimulation(world, driver, `flows-${setup.int(0, 99)}`);
  await world.scheduler.run(Promise.race([simulation.run(sizes, settings, rollsBack), driver.run()]));
  return { steps: world.scheduler.steps, counts: world.counts };
}

class FlowRestartSimulation {
  private readonly acknowledged: ReturnType<typeof flowRule>[] = [];
  private lastPort = 0;
  private clientProcess!: SimProcess;

  constructor(
    private readonly world: World,
    private readonly driver: ReconcileDriver,
    private readonly name: string,
  ) {}

  async run(sizes: readonly number[], settings: Parameters<FlowTable['configure']>[0], rollsBack: boolean) {
    const { world, driver } = this;
    for (const machine of world.machines) machine.start();
    let table = await this.openTable();
    await table.configure(settings, longTimeout);
    for (const nodeCount of sizes) {
      driver.changeGoal({ nodeCount });
      await this.waitForConvergence();
      await this.addFlows(table);
    }
    for (const machine of world.machines.slice(driver.desiredMachines.length)) await this.stop(machine);
    if (rollsBack) table = await this.rollBack(table);
    await this.stopAll(table);
    await this.startAll();
    driver.changeGoal();
    await this.waitForConvergence();
    await this.expectNoLoss();
    world.count('flows kept through restarts');
  }

  private async openTable() {
    this.clientProcess = new SimProcess(this.world.scheduler);
    const atomix = await connectClient(this.world, this.clientProcess, {
      timeoutMs: 1_500,
      connectTimeoutMs: 60_000,
    });
    return atomix.flowTable(this.name, longTimeout);
  }

  /** One volume is newer than the rest and comes back last, so it has flows of terms that the log has yet to reach. */
  private async rollBack(table: FlowTable) {
    const { world, driver } = this;
    world.count('fault rollBackFlows');
    await this.stopAll(table);
    const [newest, ...older] = this.shuffled() as [Machine, ...Machine[]];
    const copies = older.map(({ volume }) => volume.copy());
    for (let restarts = world.random.int(1, 3); restarts > 0; restarts--) {
      await this.startAll();
      await this.addFlows(table);
      await this.stopAll(table);
    }
    for (const [position, machine] of older.entries()) machine.volume = copies[position]!;
    this.acknowledged.length = 0;
    this.clientProcess.alive = false;
    await world.controlProcess.sleep(restoreMs);

    for (const machine of older) machine.start();
    await world.controlProcess.sleep(8_000);
    newest.start();
    driver.changeGoal();
    await this.waitForConvergence();
    const reopened = await this.openTable();
    await this.addFlows(reopened, longTimeout);
    return reopened;
  }

  /** Writes go on between the stops, so the nodes that stop last have the best copies. */
  private async stopAll(table: FlowTable) {
    const { random } = this.world;
    const order = random.chance(0.5) ? this.driver.desiredMachines : this.shuffled();
    for (const machine of order) {
      await this.stop(machine);
      if (random.chance(0.7)) await this.addFlows(table);
    }
  }

  /** Some nodes stop again before the rest have started, and come back last. */
  private async startAll() {
    const { random, controlProcess } = this.world;
    const waiting = random.chance(0.3) ? this.driver.desiredMachines.toReversed() : this.shuffled();
    for (let stopsLeft = random.int(0, 3); waiting.length > 0;) {
      const machine = waiting.shift()!;
      this.world.trace(`starting ${machine.name}`);
      machine.start();
      await this.world.until(`${machine.name} to start`, () => machine.node !== null);
      await controlProcess.sleep(random.pick([1, 1_500, 6_000]));
      if (stopsLeft === 0 || !random.chance(0.5)) continue;
      stopsLeft--;
      const victim = random.pick(this.driver.desiredMachines.filter(({ node }) => node !== null));
      await this.stop(victim);
      waiting.push(victim);
    }
  }

  private async stop(machine: Machine) {
    this.world.trace(`stopping ${machine.name}`);
    let hasStopped = false;
    machine.post((node) => void node.stop().then(() => (hasStopped = true)));
    await this.world.until(`${machine.name} to stop`, () => hasStopped);
    machine.kill();
  }

  private shuffled() {
    const ranked = this.driver.desiredMachines.map((machine) => ({
      machine,
      rank: this.world.random.next(),
    }));
    return ranked.sort((a, b) => a.rank - b.rank).map(({ machine }) => machine);
  }

  private waitForConvergence() {
    return this.world.until('the cluster to converge', () => this.driver.hasConverged, 120_000);
  }

  private async addFlows(table: FlowTable, options = {}) {
    const add = async (deviceId: string) => {
      const rule = flowRule({ deviceId, appId: 1, priority: 1, selector: { inPort: ++this.lastPort } });
      try {
        await table.device(deviceId).add(rule, options);
        this.acknowledged.push(rule);
      } catch (error) {
        if (!(error instanceof AtomixError)) throw error;
      }
    };
    await Promise.all(devices.map(add));
  }

  private async expectNoLoss() {
    const table = await this.openTable();
    expectThat(this.acknowledged.length > 0, () => 'no flow was acknowledged');
    for (const rule of this.acknowledged) {
      const entry = await table.device(rule.deviceId).getFlowEntry(rule, longTimeout);
      expectThat(entry !== null, () => `the acknowledged flow ${rule.id} of ${rule.deviceId} is lost`);
    }
  }
}
