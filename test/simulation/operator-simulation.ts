// The operator's plans against real nodes, under random changes of the spec. Its views lag, and it dies between writes.
import { ClusterAdmin } from '../../admin/cluster-admin.js';
import type { ClusterBootstrapRecord } from '../../admin/cluster-goal.js';
import { planReconcile } from '../../operator/cluster/reconcile-plan.js';
import { AtomixError } from '../../protocol/errors.js';
import { connectClient } from './client.js';
import { expectThat } from './invariants.js';
import type { Machine } from './machine.js';
import { World } from './world.js';

const changesMs = 40_000;
const badImage = 'bad';

interface Spec {
  readonly replicas: number;
  readonly replicationFactor: number;
  readonly image: string;
}

interface Pod {
  readonly image: string;
  isReady: boolean;
  isStopping: boolean;
}

export async function simulateOperator(seed: number, onTrace?: (line: string) => void) {
  const world = new World({ seed, machineCount: 5, onTrace });
  await world.scheduler.run(new OperatorSimulation(world).run());
  return { steps: world.scheduler.steps, counts: world.counts };
}

class OperatorSimulation {
  private spec: Spec;
  private founding: ClusterBootstrapRecord | null = null;
  private statefulSet = { replicas: 0, image: '' };
  private readonly pods = new Map<Machine, Pod>();
  private listedCount = 0;
  private readyFor: Spec | null = null;
  private haveFaultsEnded = false;

  constructor(private readonly world: World) {
    this.spec = { replicas: world.random.pick([1, 3, 3, 5]), replicationFactor: 5, image: 'first' };
  }

  run() {
    return Promise.race([this.script(), this.operate(), this.runPods()]);
  }

  private async script() {
    const { world } = this;
    const { random, controlProcess, scheduler } = world;
    await world.until('the first pods', () => this.readyFor === this.spec);
    const counter = await (
      await connectClient(world, controlProcess, { timeoutMs: 600_000 })
    ).counter('count');
    let count = 0;
    const write = async () => {
      while (!this.haveFaultsEnded) {
        const value = await counter.increment().catch((error: unknown) => {
          // It may outlast its session while the only pod has a bad image.
          expectThat(error instanceof AtomixError && error.code === 'OutcomeUnknown', () => String(error));
          return null;
        });
        expectThat(value === null || value > count, () => `the counter went from ${count} to ${value}`);
        count = value ?? count;
        await controlProcess.sleep(500);
      }
    };
    const writing = write();

    for (
      let earlier = this.spec;
      scheduler.nowMs < changesMs;
      await controlProcess.sleep(random.exponential(5_000))
    ) {
      const change = random.pick([
        earlier,
        { replicas: random.int(1, 5) },
        { replicas: random.int(1, 5), image: random.pick([badImage, 'second']) },
        { replicationFactor: random.pick([3, 5]) },
        { image: random.pick([badImage, 'first', 'second']) },
      ]);
      [earlier, this.spec] = [this.spec, { ...this.spec, ...change }];
      world.trace('spec', this.spec);
    }
    if (this.spec.image === badImage) this.spec = { ...this.spec, image: 'first' };
    this.haveFaultsEnded = true;
    await world.until('the cluster to match its spec', () => this.readyFor === this.spec, 180_000);
    await writing;
    expectThat((await counter.get()) >= count, () => 'an acknowledged write is lost');
  }

  private async operate() {
    for (;;) {
      await this.reconcile().catch((error: unknown) => {
        if (!(error instanceof AtomixError)) throw error;
      });
      await this.world.controlProcess.sleep(300);
    }
  }

  /** The reads and writes of one reconcile of the operator, in the same order. */
  private async reconcile() {
    const { world, spec, founding } = this;
    const names = (count: number) => world.machines.slice(0, count).map(({ name }) => name);
    const podNames = names(Math.max(spec.replicas, this.statefulSet.replicas, this.listedCount));
    await this.delayOrCrash();
    const admins = world.machines
      .slice(0, podNames.length)
      .map((machine) => [machine.name, machine.admin(world.controlProcess)] as const);
    const admin = await ClusterAdmin.observe(new Map(admins));
    this.listedCount = Math.max(0, ...admin.nodes.map(({ nodeList }) => nodeList?.nodes.length ?? 0));
    await this.delayOrCrash();
    const seen = new Map(this.pods);
    const pods = [...seen].map(([{ name }, pod]) => ({ ...pod, name, isCurrent: pod.image === spec.image }));
    const goal = { ...spec, nodeNames: names(spec.replicas), partitionCount: 2, declaredOnly: false };
    const view = { record: founding, nodes: admin.nodes, newClusterId: 'simulated', podNames, pods };
    const { step, replicas, podToReplace } = planReconcile(goal, view);

    await this.delayOrCrash();
    this.statefulSet = { replicas, image: spec.image };
    await this.delayOrCrash();
    // The write of the status fails if the spec has changed.
    if (spec !== this.spec) return;
    if (step.kind === 'record') this.founding = step.record;
    const isRolledOut = pods.length === spec.replicas && pods.every((pod) => pod.isCurrent && pod.isReady);
    if (step.kind === 'converged' && isRolledOut) this.readyFor = spec;
    await this.delayOrCrash();
    const target = world.machines.find(({ name }) => name === ('node' in step ? step.node : podToReplace));
    if (step.kind === 'reset') this.expectNoVote(target!, 'was reset');
    if ('node' in step) return admin.applyStep(step);
    if (target && seen.get(target) === this.pods.get(target)) this.replace(target);
  }

  /** Between any two calls time may pass, or the operator die and forget what it knew. */
  private async delayOrCrash() {
    const { random, controlProcess } = this.world;
    await controlProcess.sleep(random.exponential(!this.haveFaultsEnded && random.chance(0.1) ? 1_000 : 5));
    if (this.haveFaultsEnded || !random.chance(0.03)) return;
    this.listedCount = 0;
    this.world.count('operator died');
    throw new AtomixError('Aborted', 'the operator died');
  }

  private replace(target: Machine) {
    const isUp = (machine: Machine) => machine.node !== null && this.pods.get(machine)?.isStopping === false;
    for (const voters of isUp(target) ? this.voterSets() : []) {
      const rest = voters.filter((machine) => machine !== target && isUp(machine));
      const keepsQuorum = voters.length < 3 || !voters.includes(target) || rest.length > voters.length / 2;
      expectThat(keepsQuorum, () => `replacing ${target.name} loses a quorum`);
    }
    this.world.count('pod replaced');
    this.stop(target);
  }

  private expectNoVote(machine: Machine, fate: string) {
    expectThat(
      !this.voterSets().flat().includes(machine),
      () => `${machine.name} ${fate} while it was a voter`,
    );
  }

  /** Of the partitions that have a leader. */
  private voterSets() {
    const { world } = this;
    return [0, 1].map((partition) => {
      const members = world.leaderOf(partition)?.replicas[partition]?.raft.log.membership.members ?? [];
      return members.flatMap(({ node, voter }) =>
        voter ? world.machines.filter(({ name }) => name === node?.name) : [],
      );
    });
  }

  /** What the StatefulSet's controller and the kubelets do. */
  private async runPods() {
    const { machines, controlProcess, random } = this.world;
    for (; ; await controlProcess.sleep(random.exponential(200))) {
      for (const [ordinal, machine] of machines.entries()) {
        const pod = this.pods.get(machine);
        if (pod) pod.isReady = machine.node?.member?.isReady ?? false;
        if (pod && !pod.isStopping && ordinal >= this.statefulSet.replicas) {
          this.expectNoVote(machine, 'was scaled away');
          this.world.count('pod removed');
          this.stop(machine);
        }
        if (pod || ordinal >= this.statefulSet.replicas) continue;
        this.world.trace(`pod ${machine.name} ${this.statefulSet.image}`);
        this.pods.set(machine, { image: this.statefulSet.image, isReady: false, isStopping: false });
        if (this.statefulSet.image === badImage) this.world.count('bad image');
        else machine.start();
      }
    }
  }

  private stop(machine: Machine) {
    const finish = () => {
      machine.kill();
      this.pods.delete(machine);
    };
    this.world.trace(`stopping ${machine.name}`);
    this.pods.get(machine)!.isStopping = true;
    if (machine.node) machine.post((node) => void node.stop().then(finish));
    else finish();
  }
}
