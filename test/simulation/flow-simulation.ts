// Flow tables under the nemesis: clients' calls are checked as an experiment's are, and the replicas must end alike.
import { withoutRebuilt } from '../../chaos/checkers/judge.js';
import { checkLinearizable } from '../../chaos/checkers/linearizability.js';
import { models, type State } from '../../chaos/checkers/models.js';
import type { Call, Note } from '../../chaos/history/history.js';
import { flowCalls } from '../../chaos/workloads/flow-workload.js';
import type { FlowTable } from '../../client/index.js';
import { flowTableType } from '../../node/primitives/flow-table.js';
import { AtomixError } from '../../protocol/errors.js';
import type { DeviceRecord } from '../../protocol/messages.js';
import { Random } from '../support/random.js';
import { connectClient } from './client.js';
import { ReconcileDriver } from './reconcile-driver.js';
import { simulateFlowRestarts } from './flow-restarts.js';
import { expectThat } from './invariants.js';
import type { Machine } from './machine.js';
import { MasterNemesis } from './master-nemesis.js';
import { Nemesis } from './nemesis.js';
import { SimProcess } from './scheduler.js';
import { World } from './world.js';

const chaosMs = 14_000;
/** A rebuild excuses a loss in this simulation, so some seeds go to one in which nothing does. */
const restartsEverySeeds = 4;
const devices = ['a', 'b'];
const name = 'flows';
/** The only flow of a device that is removed and added again. Removing the device counts as deleting the flow. */
const removedKey = 'removed/0';

export async function simulateFlows(seed: number, onTrace?: (line: string) => void) {
  if (seed % restartsEverySeeds === 0) return simulateFlowRestarts(seed, onTrace);
  const setup = new Random(~seed);
  const nodeCount = setup.pick([2, 3, 3, 4, 5, 5]);
  const tuning = { snapshotAfterBytes: setup.pick([2_000, 1_000_000]) };
  const world = new World({ seed, machineCount: Math.max(3, nodeCount), tuning, onTrace });
  const settings = {
    backups: setup.pick([0, 1, 1, 2, 2, 4, 4]),
    backupPeriodMs: setup.pick([500, 2_000]),
    antiEntropyPeriodMs: setup.pick([1_000, 5_000]),
    acknowledge: setup.chance(0.85) ? ('Backups' as const) : ('Master' as const),
  };
  world.trace('setup', { nodeCount, ...settings });
  const driver = new ReconcileDriver(world, {
    nodeCount,
    partitionCount: 1,
    replicationFactor: setup.pick([3, 5]),
  });
  const simulation = new FlowSimulation(world, driver);
  const untap = simulation.interceptRecords();
  await world.scheduler.run(Promise.race([simulation.run(settings), driver.run()])).finally(untap);
  return { steps: world.scheduler.steps, counts: world.counts };
}

class FlowSimulation {
  private readonly calls: Call[] = [];
  private readonly notes: Note[] = [];
  private readonly keys = new Set<string>();
  /** For each device, the last record that any node has seen. */
  private readonly latest = new Map<string, DeviceRecord>();
  /** For each device, the records that the log has had of it while a master was active. */
  private readonly active = new Map<string, DeviceRecord[]>();
  private lines = 0;
  private values = 0;
  private isOver = false;
  private isStrict = true;

  constructor(
    private readonly world: World,
    private readonly driver: ReconcileDriver,
  ) {}

  async run(settings: Parameters<FlowTable['configure']>[0]) {
    const { world, driver } = this;
    this.isStrict = settings.acknowledge === 'Backups';
    for (const machine of world.machines) {
      machine.afterStep = () => this.watchRebuilds(machine);
      machine.start();
    }
    // All but the first client stay with one node each, so that a master that is cut off still gets calls.
    const pins = [
      {},
      ...driver.desiredMachines.map((machine) => ({ addresses: [machine.name], discover: false })),
    ];
    const processes = pins.map(() => new SimProcess(world.scheduler));
    const tables = await Promise.all(
      processes.map(async (process, position) => {
        const options = { timeoutMs: 4_000, connectTimeoutMs: 60_000, ...pins[position] };
        return (await connectClient(world, process, options)).flowTable(name, { timeoutMs: 60_000 });
      }),
    );
    const [table] = tables as [FlowTable];
    await table.configure(settings, { timeoutMs: 60_000 });
    const work = tables.map((own, position) => this.work(own, processes[position]!));
    const nemesis = new Nemesis(world, driver, processes, { meanFaultMs: [300, 2_500, 6_000] });
    const masterNemesis = new MasterNemesis(world, 'a');
    const [general, moves, masterFaults] = [
      () => nemesis.run(chaosMs),
      () => this.moveMasters(table, chaosMs),
      () => masterNemesis.run(chaosMs),
    ];
    // Other faults tend to interrupt those aimed at the master, so some runs have only the latter.
    const troubles = world.random.pick([
      [general, moves],
      [general, moves],
      [general, moves, masterFaults],
      [masterFaults],
    ]);
    await Promise.all(troubles.map((trouble) => trouble()));
    nemesis.heal();
    driver.changeGoal();
    this.isOver = true;

    await this.waitForConvergence();
    await Promise.all(work);
    const { read } = flowCalls(table, this.recorder(), () => 0);
    for (const key of this.keys) {
      for (let tries = 0; !(await read(key)); tries++)
        expectThat(tries < 20, () => `${key} cannot be read after the heal`);
    }
    for (let tries = 0; !(await this.removeDevice(table)); tries++)
      expectThat(tries < 20, () => 'a device cannot be removed after the heal');
    await this.waitForConvergence();
    await world.until(
      'every copy of the removed device to be gone',
      () => this.isRemovedEverywhere(),
      60_000,
    );
    if (this.isStrict) this.check();
  }

  private async work(table: FlowTable, process: SimProcess) {
    const { random, scheduler } = this.world;
    const { read, writes } = flowCalls(table, this.recorder(), () => ++this.values);
    while (!this.isOver) {
      const usualKey = `${random.pick(devices)}/${Math.floor(scheduler.nowMs / 1_500) + random.int(0, 2)}`;
      const key = random.chance(0.1) ? removedKey : usualKey;
      this.keys.add(key);
      const removals = key === removedKey ? [() => this.removeDevice(table)] : [];
      await random.pick([read, ...writes, ...removals])(key);
      await process.sleep(random.exponential(150));
    }
  }

  private removeDevice(table: FlowTable) {
    return this.recorder().call('removeDevice', [removedKey], async () => {
      if (await table.removeDevice('removed')) this.world.count('device removed');
      return [];
    });
  }

  private isRemovedEverywhere() {
    const copies = this.driver.desiredMachines.map((machine) => this.hostOn(machine)?.devices.get('removed'));
    return copies.every((copy) => copy === undefined || copy.replica.isAbsent);
  }

  private async moveMasters(table: FlowTable, forMs: number) {
    const { random, controlProcess, scheduler, machines } = this.world;
    const meanGapMs = random.pick([700, 3_000]);
    for (const endMs = scheduler.nowMs + forMs; scheduler.nowMs < endMs;) {
      await controlProcess.sleep(Math.min(endMs - scheduler.nowMs + 1, random.exponential(meanGapMs)));
      const move = table.device(random.pick(devices)).moveTo(random.pick(machines).name);
      move.then(() => this.world.count('master moved'), ignoreAtomixError);
    }
  }

  private recorder(): Parameters<typeof flowCalls>[1] {
    const { world } = this;
    return {
      call: async (kind, [key, ...input], make) => {
        const start = {
          process: 0,
          function: kind,
          isRead: kind === 'read',
          key,
          input,
          line: ++this.lines,
          startMs: world.scheduler.nowMs,
        };
        const call: Call = { ...start, outcome: 'unknown', output: [], endLine: Infinity, endMs: Infinity };
        this.calls.push(call);
        try {
          Object.assign(call, { output: await make(), outcome: 'ok' });
        } catch (error) {
          ignoreAtomixError(error);
          call.outcome = (error as AtomixError).code === 'OutcomeUnknown' ? 'unknown' : 'fail';
        }
        Object.assign(call, { endLine: ++this.lines, endMs: world.scheduler.nowMs });
        world.count(`flow call ${call.outcome}`);
        world.trace('call', call);
        return call.outcome === 'ok';
      },
    };
  }

  /** Nodes may skip revisions, so these are taken from the state machines. Returns its undo. */
  interceptRecords() {
    const machine = Object.getPrototypeOf(flowTableType.create()) as {
      store: (record: DeviceRecord) => void;
    };
    const { store } = machine;
    const { active } = this;
    machine.store = function (record) {
      const earlier = active.get(record.deviceId) ?? [];
      const isNew = record.revision > (earlier.at(-1)?.revision ?? 0);
      if (isNew && record.activeTerm === record.term) active.set(record.deviceId, [...earlier, record]);
      store.call(this, record);
    };
    return () => void (machine.store = store);
  }

  private hostOn(machine: Machine) {
    return machine.node?.member?.flows.hosts[0];
  }

  /** A rebuild excuses a loss, so it must itself be justified: every replica that was last in sync has to be dead. */
  private watchRebuilds(machine: Machine) {
    for (const { replica } of this.hostOn(machine)?.devices.values() ?? []) {
      const { record } = replica;
      const before = this.latest.get(record.deviceId);
      if (record.revision <= (before?.revision ?? 0)) continue;
      this.latest.set(record.deviceId, record);
      this.world.trace('record', record);
      const rebuildsBefore = before?.firstTerm === record.firstTerm ? (before?.rebuilds ?? 0) : 0;
      if (record.rebuilds > rebuildsBefore) this.noteRebuild(record);
    }
  }

  private noteRebuild({ deviceId, master, rebuilds }: DeviceRecord) {
    const { world } = this;
    const holders = this.active.get(deviceId)?.findLast((record) => record.rebuilds < rebuilds)?.inSync;
    expectThat(holders !== undefined, () => `${deviceId} was rebuilt before it was ever active`);
    // One that the cluster has dropped counts as dead, though its process may run on.
    const serving = world.machines.filter(({ node }) =>
      node?.member?.nodeList.nodes.some(({ id }) => id === node.member?.id),
    );
    const alive = holders.filter((incarnation) =>
      serving.some((machine) => machine.node?.member?.flows.incarnation === incarnation),
    );
    world.count('flows rebuilt');
    if (!world.counts['fault resize']) {
      expectThat(
        alive.length === 0,
        () => `${master} rebuilt ${deviceId} while the in-sync ${alive.join()} lived`,
      );
    }
    const timeMs = world.scheduler.nowMs;
    // The master answers nothing before it has seen this record itself.
    this.notes.push({
      type: 'info',
      function: 'rebuilt',
      process: 0,
      primitive: name,
      timeMs,
      line: ++this.lines,
      value: [deviceId, timeMs],
    });
  }

  private waitForConvergence() {
    const { world, driver } = this;
    return world.until(
      'the replicas of each device to be alike, and the others to have none',
      () => {
        for (const machine of world.machines) machine.start();
        return driver.hasConverged && devices.every((id) => !this.latest.has(id) || this.hasConverged(id));
      },
      120_000,
    );
  }

  private hasConverged(deviceId: string) {
    const hosts = this.driver.desiredMachines.map((machine) => this.hostOn(machine));
    const replicas = hosts.map((host) => host?.devices.get(deviceId)?.replica);
    const master = replicas.find((replica) => replica?.masterTerm?.phase === 'active');
    if (!master || replicas.some((replica) => replica?.record.revision !== master.record.revision))
      return false;
    const { inSync, successor } = master.record;
    const contentOf = ({ buckets }: typeof master) =>
      JSON.stringify(
        buckets.stamps.map((stamp, bucket) => [
          stamp,
          buckets
            .flowsOf(bucket)
            .map(({ key, body }) => key + body)
            .sort(),
        ]),
      );
    if (successor !== '' || inSync.length !== Math.min(hosts.length, hosts[0]!.settings.backups + 1))
      return false;
    const content = contentOf(master);
    return replicas.every((replica) =>
      replica!.isListed ? contentOf(replica!) === content : replica!.buckets.count === 0,
    );
  }

  private check() {
    const history = withoutRebuilt({ name, kind: 'FlowTable', calls: this.calls, notes: this.notes });
    const flow = models.FlowTable!;
    // Each removal leaves a state of its own. The search linearizes a call that changes nothing at once, which would be
    // wrong for a removal that fits any state.
    const valueOf = (state: State) => (typeof state === 'string' ? null : state);
    const model: typeof flow = {
      initial: null,
      nextState(state, call) {
        if (call.function === 'removeDevice') return `removed in line ${call.line}`;
        return call.isRead ? state : flow.nextState(valueOf(state), call);
      },
      matchesResult: (state, call) =>
        call.function === 'removeDevice' || flow.matchesResult(valueOf(state), call),
    };
    for (const { message, proof } of checkLinearizable(history, model, { steps: 1e7 })) {
      throw new Error([message, ...proof].join('\n'));
    }
  }
}

function ignoreAtomixError(error: unknown) {
  if (!(error instanceof AtomixError)) throw error;
}
