// Disasters that Raft cannot ride out: volumes that go back in time, lost majorities, and states that go wrong.
// Writes may be lost here, but only those that each disaster excuses, and the replicas must always end alike.
import { verifyReplicas } from '../../admin/verify-replicas.js';
import { AtomixError, type DistributedSet } from '../../client/index.js';
import { Random } from '../support/random.js';
import { connectClient } from './client.js';
import { damageSealedBytes } from './damage.js';
import { ReconcileDriver } from './reconcile-driver.js';
import { serializeState, caughtUpReplicas } from './final-check.js';
import { expectThat } from './invariants.js';
import type { Machine } from './machine.js';
import { SimProcess } from './scheduler.js';
import { nameInPartition } from './simulate.js';
import { Volume } from './volume.js';
import { World } from './world.js';

export async function simulateVolumes(seed: number, onTrace?: (line: string) => void) {
  const setup = new Random(~seed);
  const nodeCount = setup.pick([3, 3, 3, 5]);
  const tuning = {
    segmentBytes: setup.pick([1_000, 10_000]),
    snapshotAfterBytes: setup.pick([500, 1_000_000]),
    retainedBytes: setup.pick([300, 1_000_000]),
    digestEveryMs: setup.pick([2_000, 300_000]),
  };
  const world = new World({ seed, machineCount: nodeCount, tuning, breaksRaft: true, onTrace });
  const driver = new ReconcileDriver(world, {
    nodeCount,
    partitionCount: setup.pick([1, 1, 2]),
    replicationFactor: 5,
  });
  world.trace('setup', { ...driver.goal, ...tuning });
  await world.scheduler.run(Promise.race([new VolumeSimulation(world, driver).run(), driver.run()]));
  return { steps: world.scheduler.steps, counts: world.counts };
}

class VolumeSimulation {
  /** For each partition, the acknowledged elements that its set must still have. */
  private readonly requiredElements: number[][];
  private lastElement = 0;
  private hasCorruptedState = false;

  private readonly disasters: Record<string, () => Promise<void>> = {
    rollBackOne: () => this.rollBackOne(),
    rollBackAll: () => this.rollBackAll(),
    loseMajority: () => this.loseMajority(),
    damageMajority: () => this.damageMajority(),
    corruptState: () => this.corruptState(),
  };

  constructor(
    private readonly world: World,
    private readonly driver: ReconcileDriver,
  ) {
    this.requiredElements = Array.from({ length: driver.goal.partitionCount }, () => []);
  }

  async run() {
    const { world } = this;
    await this.heal();
    await this.write(world.machines);
    for (let round = 0; round < 2; round++) {
      const name = world.random.pick([...Object.keys(this.disasters), 'rollBackAll']);
      world.trace(`fault ${name}`);
      world.count(`fault ${name}`);
      await this.disasters[name]!();
      await this.checkFinalState();
    }
  }

  /** The rest of the cluster is whole, so nothing may be lost. */
  private async rollBackOne() {
    const { machines, random } = this.world;
    const target = random.pick(machines);
    const copy = target.volume.copy();
    await this.advanceTermsAndWrite();
    await this.heal();
    target.kill();
    target.volume = copy;
    await this.heal();
  }

  /** What came before may be lost. What a majority acknowledges afterwards must outlast the return of the rest. */
  private async rollBackAll() {
    const { machines, random, controlProcess } = this.world;
    const copies = new Map<Machine, Volume>();
    const owedByOldest = this.requiredElements.map((elements) => [...elements]);
    for (const machine of random.shuffle(machines)) {
      copies.set(machine, machine.volume.copy());
      if (random.chance(0.8)) await this.advanceTermsAndWrite();
    }
    await this.stop(machines);
    for (const [machine, copy] of copies) machine.volume = copy;
    this.requiredElements.splice(0, Infinity, ...owedByOldest);

    const first = (random.chance(0.6) ? [...copies.keys()] : random.shuffle(machines)).slice(
      0,
      this.majority,
    );
    for (const machine of first) machine.start();
    await this.write(first);
    if (random.chance(0.5)) {
      // A replica saves the first commit of a term a moment after it learns of it.
      await controlProcess.sleep(500);
      await this.stop(first);
    }
    // With a torn tail beside a copy that differs, no majority can vouch for either history.
    const isInDoubt = () => machines.some(({ replicas }) => replicas.some(({ raft }) => raft.lostTail));
    const needsApproval = () => isInDoubt() && this.driver.offeredToken !== undefined;
    await this.heal(needsApproval);
    if (needsApproval()) await this.approve();
  }

  /** The approval is then left standing. */
  private async loseMajority() {
    const { world } = this;
    const lost = world.random.shuffle(world.machines).slice(0, this.majority);
    await this.stop(lost);
    for (const machine of lost) machine.volume = new Volume(world.random);
    await this.approve();
  }

  /** The damage can be undone, and the survivors are behind, so a recovery that nobody asked for would lose writes. */
  private async damageMajority() {
    const { world, driver } = this;
    const shuffled = world.random.shuffle(world.machines);
    const [damaged, survivors] = [shuffled.slice(0, this.majority), shuffled.slice(this.majority)];
    await this.stop(survivors);
    await this.write(damaged);
    for (const machine of damaged) machine.kill({ powerCut: true });
    const whole = new Map(damaged.map((machine) => [machine, machine.volume.copy()]));
    for (const { volume } of damaged) damageSealedBytes(volume, 0, world.random);

    const stepsBefore = world.counts['recovery step'];
    const token = await this.waitForRecoveryToken(() =>
      expectThat(
        world.counts['recovery step'] === stepsBefore,
        () => 'an approval of an earlier loss was used again',
      ),
    );
    await this.stop(damaged);
    for (const [machine, volume] of whole) machine.volume = volume;
    await this.heal();
    // An approval that comes too late must not be good for the next loss either.
    driver.recoveryToken = token;
  }

  /** As bad memory or a bug would. One odd replica is outvoted, and a set that all differ must stop. */
  private async corruptState() {
    const { world, driver } = this;
    const victims = world.random.chance(0.6) ? [world.random.pick(world.machines)] : world.machines;
    this.hasCorruptedState = true;
    for (const [position, { replicas }] of victims.entries())
      replicas[0]!.state.primitives.counterFloor += position + 1;
    const { outcome } = await verifyReplicas(driver.admins, {
      clock: world.controlProcess,
      timeoutMs: 10_000,
    });
    expectThat(outcome === 'differ', () => `replicas that differ were verified as "${outcome}"`);
    if (victims.length === 1) {
      await world.until(
        'the odd replica to be rebuilt',
        () => victims[0]!.replicas[0]!.state.primitives.counterFloor === this.floorOfOthers(victims[0]!),
      );
      return this.heal();
    }
    await this.waitForRecoveryToken();
    const owedBefore = this.requiredElements[0]!.length;
    await this.write(world.machines);
    expectThat(
      this.requiredElements[0]!.length === owedBefore,
      () => 'a partition served while no majority agreed',
    );
    driver.recoveryToken = await this.waitForRecoveryToken();
    await this.heal();
  }

  private floorOfOthers(victim: Machine) {
    return this.world.machines.find((machine) => machine !== victim)!.replicas[0]!.state.primitives
      .counterFloor;
  }

  private get majority() {
    return Math.floor(this.world.machines.length / 2) + 1;
  }

  /** Writes, and now and then an election, so that copies of different ages have different terms. */
  private async advanceTermsAndWrite() {
    const { world } = this;
    for (let elections = world.random.pick([0, 0, 1, 2]); elections > 0; elections--) {
      world.leaderOf(0)?.kill();
      await this.heal();
    }
    await this.write(world.machines);
  }

  private async stop(machines: readonly Machine[]) {
    const { random, controlProcess } = this.world;
    for (const machine of machines) machine.kill({ powerCut: random.chance(0.3) });
    // Messages that are still on their way belong to the time before.
    await controlProcess.sleep(100);
  }

  private async approve() {
    this.driver.recoveryToken = await this.waitForRecoveryToken();
    this.world.count('recovery approved');
    for (const elements of this.requiredElements) elements.length = 0;
    await this.heal();
  }

  private async waitForRecoveryToken(check = () => {}) {
    await this.world.until('a recovery to be offered', () => {
      for (const machine of this.world.machines) machine.start();
      check();
      return this.driver.offeredToken !== undefined;
    });
    return this.driver.offeredToken!;
  }

  private async heal(isStuck = () => false) {
    const { world, driver } = this;
    const sinceMs = world.scheduler.nowMs;
    for (const machine of world.random.shuffle(world.machines)) {
      machine.start();
      await world.controlProcess.sleep(world.random.pick([0, 0, 700]));
    }
    await world.until('the cluster to be healthy', () => driver.healthyAtMs > sinceMs || isStuck());
  }

  /** The machines may refuse to serve. */
  private async write(machines: readonly Machine[]) {
    const count = this.world.random.int(1, 12);
    for (const [partition, owed] of this.requiredElements.entries()) {
      await this.withSet(machines, partition, async (set) => {
        for (let added = 0; added < count; added++) {
          const element = ++this.lastElement;
          await set.add(element);
          owed.push(element);
        }
      }).catch((error: unknown) => expectThat(error instanceof AtomixError, () => String(error)));
    }
  }

  private async withSet(
    machines: readonly Machine[],
    partition: number,
    use: (set: DistributedSet<number>) => Promise<void>,
  ) {
    const process = new SimProcess(this.world.scheduler);
    const options = {
      addresses: machines.map(({ name }) => name),
      discover: false,
      timeoutMs: 3_000,
      sessionTimeoutMs: 2_000,
    };
    try {
      const atomix = await connectClient(this.world, process, options);
      await use(await atomix.set<number>(nameInPartition(partition, this.requiredElements.length)));
    } finally {
      process.alive = false;
    }
  }

  private async checkFinalState() {
    const { world, driver } = this;
    await this.write(world.machines);
    for (const [partition, owed] of this.requiredElements.entries()) {
      await this.withSet(world.machines, partition, async (set) => {
        const elements = await set.toArray();
        const lost = owed.filter((element) => !elements.includes(element));
        expectThat(
          lost.length === 0,
          () => `an acknowledged write is lost: ${lost.join()} of partition ${partition}`,
        );
      });
      await world.until('the replicas to catch up', () => caughtUpReplicas(world, partition) !== null);
      const replicas = caughtUpReplicas(world, partition)!;
      const start = replicas[0]!.raft.log.startAt(replicas[0]!.state.appliedIndex);
      // A digest would find and mend two histories that were joined, and so hide that they were.
      const wasStateOdd = replicas.some(({ lastRebuild }) => lastRebuild?.reason.startsWith('its state'));
      expectThat(
        new Set(replicas.map(({ state }) => serializeState(state, start))).size === 1 &&
          (!wasStateOdd || this.hasCorruptedState),
        () => `replicas of partition ${partition} differ`,
      );
    }
    const { outcome, message } = await verifyReplicas(driver.admins, {
      clock: world.controlProcess,
      timeoutMs: 10_000,
    });
    expectThat(outcome === 'agree', () => `replicas that are alike were not verified: ${message}`);
  }
}
