import type { Envelope } from '../../protocol/messages.js';
import { damageSealedBytes, damageUnsealedBytes } from './damage.js';
import type { ReconcileDriver } from './reconcile-driver.js';
import type { Machine } from './machine.js';
import { healthyClientLink, healthyConditions } from './network.js';
import type { SimProcess } from './scheduler.js';
import { Volume } from './volume.js';
import type { World } from './world.js';

type Undo = () => void;

/** Injects faults at random. Each run enables its own subset, as all of them at once would hide some. */
export class Nemesis {
  private readonly undos = new Set<Undo>();
  private lastVolumeFaultAtMs = -Infinity;

  private readonly faults: Record<string, (target: Machine) => Undo | undefined> = {
    isolate: (target) => this.cut((a, b) => a === target || b === target),
    deafen: (target) => this.cut((_, to) => to === target),
    mute: (target) => this.cut((from) => from === target),
    split: () => {
      const side = this.world.machines.filter(() => this.world.random.chance(0.5));
      return this.cut((a, b) => side.includes(a) !== side.includes(b));
    },
    cutLinks: () => this.cut(() => this.world.random.chance(0.3)),
    topple: (target) => this.isolateEachNewLeader(target),
    strandLeader: (target) => this.strandLeader(target),
    storm: () => this.degradeNetwork(),
    pause: (target) => pause(target.process),
    pauseClient: () => pause(this.world.random.pick(this.clients)),
    slowClientLink: () => this.slowClientLink(),
    stallClientLink: () => this.stallClientLink(),
    fadeClientLink: () => this.fadeClientLink(),
    kill: (target) => this.stop([target], { powerCut: false }),
    powerCut: (target) => this.stop([target], { powerCut: true }),
    blackout: () => this.stop(this.world.machines, { powerCut: true }),
    crashAfterVote: () => this.crashAfter('voteReply'),
    crashAfterAppend: () => this.crashAfter(this.world.random.pick(['append', 'appendReply'] as const)),
    crashInWrite: (target) => this.crashInWrite(target),
    shutDown: (target) => this.shutDown(target),
    fullDisk: ({ volume }) => set(volume, 'isFull', true, false),
    failingSync: ({ volume }) => set(volume, 'syncFails', true, false),
    slowDisk: ({ volume }) => set(volume, 'syncMeanMs', this.world.random.pick([20, 200]), 1),
    dropConnections: () => this.dropConnections(),
    endLinks: (target) => {
      target.closePeerConnections();
      return () => undefined;
    },
    resize: () => this.resize(),
    loseVolume: (target) =>
      this.injectVolumeFault(target, () => (target.volume = new Volume(this.world.random))),
    damageVolume: (target) =>
      this.injectVolumeFault(target, (id) => {
        damageSealedBytes(target.volume, this.anyPartition(), this.world.random);
        target.damagedId = id;
      }),
    damageTail: (target) =>
      this.injectVolumeFault(target, (id) => {
        if (damageUnsealedBytes(target.volume, this.anyPartition(), this.world.random))
          target.damagedTailId = id;
      }),
  };

  constructor(
    private readonly world: World,
    private readonly driver: ReconcileDriver,
    private readonly clients: readonly SimProcess[],
    private readonly options = { meanFaultMs: [100, 1_000, 2_500] },
  ) {}

  async run(durationMs: number) {
    const { random, controlProcess, scheduler, machines } = this.world;
    const enabled = Object.keys(this.faults).filter(() => random.chance(0.5));
    const meanGapMs = random.pick([250, 600, 1_500]);
    const endMs = scheduler.nowMs + durationMs;
    while (scheduler.nowMs < endMs && enabled.length > 0) {
      const leader = this.world.leaderOf(this.anyPartition());
      this.inject(random.pick(enabled), (random.chance(0.6) && leader) || random.pick(machines));
      await controlProcess.sleep(Math.min(random.exponential(meanGapMs), endMs - scheduler.nowMs + 1));
    }
  }

  heal() {
    this.world.trace('healing');
    for (const undo of this.undos) undo();
    this.undos.clear();
  }

  private inject(name: string, target: Machine) {
    const { random, controlProcess } = this.world;
    const undo = this.faults[name]!(target);
    if (undo === undefined) return;
    this.world.trace(`fault ${name} ${target.name}`);
    this.world.count(`fault ${name}`);
    this.undos.add(undo);
    controlProcess.after(random.exponential(random.pick(this.options.meanFaultMs)), () => {
      if (!this.undos.delete(undo)) return;
      this.world.trace(`end of ${name} ${target.name}`);
      undo();
    });
  }

  private anyPartition() {
    return this.world.random.int(0, this.driver.goal.partitionCount - 1);
  }

  private cut(isCut: (from: Machine, to: Machine) => boolean) {
    const { machines, network } = this.world;
    const links = machines.flatMap((from) =>
      machines.filter((to) => isCut(from, to)).map((to) => `${from.name}>${to.name}`),
    );
    for (const link of links) network.cuts.add(link);
    return () => links.forEach((link) => network.cuts.delete(link));
  }

  /** Cuts off each new leader as it sends its first append, which leaves rival logs as in the paper's figure 8. */
  private isolateEachNewLeader(first: Machine) {
    const { machines, random } = this.world;
    const isolate = (target: Machine) => this.cut((a, b) => a === target || b === target);
    let reconnect = isolate(first);
    let toppledTerm = Math.max(0, ...first.replicas.map(({ raft }) => raft.term));
    for (const machine of machines) {
      machine.beforeSending = ({ body }) => {
        if (body?.$case !== 'raft' || body.value.body?.$case !== 'append' || body.value.term <= toppledTerm)
          return;
        toppledTerm = body.value.term;
        reconnect();
        if (random.chance(0.6)) reconnect = isolate(machine);
      };
    }
    return () => {
      for (const machine of machines) machine.beforeSending = null;
      reconnect();
    };
  }

  /**
   * Lets a leader begin a round of heartbeats for a read, then holds the replies back while the others replace it.
   * So it is deposed, does not know that, and has a round in flight that will yet be confirmed.
   */
  private strandLeader(target: Machine) {
    const { network, controlProcess, random } = this.world;
    const lastRounds = new Map<number, number>();
    let reconnect = () => {};
    target.beforeSending = ({ partition, body }) => {
      if (body?.$case !== 'raft' || body.value.body?.$case !== 'heartbeat') return;
      const { readRound } = body.value.body.value;
      const isNewRound = readRound > (lastRounds.get(partition) ?? Infinity);
      lastRounds.set(partition, readRound);
      if (!isNewRound) return;
      target.beforeSending = null;
      network.inboundDelaysMs.set(target.name, random.int(600, 900));
      controlProcess.after(0, () => (reconnect = this.cut((from) => from === target)));
      controlProcess.after(10, () => target.closePeerConnections());
    };
    return () => {
      target.beforeSending = null;
      network.inboundDelaysMs.delete(target.name);
      controlProcess.after(0, () => reconnect());
    };
  }

  private slowClientLink() {
    const { random, network } = this.world;
    const link = network.clientLinkOf(random.pick(this.clients));
    link.requestDelayMs = random.pick([0.5, 0.5, 50, 400]);
    link.replyDelayMs = random.pick([0.5, 50, 400, 1_500]);
    link.loss = random.pick([0, 0, 0.05, 0.2]);
    return () => void Object.assign(link, healthyClientLink);
  }

  /** Nothing passes one way or both ways, and nothing is lost or closed. */
  private stallClientLink() {
    const { random, network, scheduler } = this.world;
    const link = network.clientLinkOf(random.pick(this.clients));
    const untilMs = scheduler.nowMs + random.exponential(random.pick([500, 3_000]));
    const direction = random.pick(['requests', 'replies', 'both'] as const);
    if (direction !== 'replies') link.requestsStalledUntilMs = untilMs;
    if (direction !== 'requests') link.repliesStalledUntilMs = untilMs;
    return () => {};
  }

  /** The last replies before a stall come late, so a client that trusted their time of arrival would hold on too long. */
  private fadeClientLink() {
    const { random, network, scheduler, controlProcess } = this.world;
    const link = network.clientLinkOf(random.pick(this.clients));
    const sessionTimeoutMs = random.pick([1_000, 1_000, 5_000]);
    link.repliesStalledUntilMs = scheduler.nowMs + 0.55 * sessionTimeoutMs;
    controlProcess.after(
      0.25 * sessionTimeoutMs,
      () => (link.requestsStalledUntilMs = scheduler.nowMs + 1.5 * sessionTimeoutMs),
    );
    return () => {};
  }

  private degradeNetwork() {
    const { random, network } = this.world;
    const conditions = {
      loss: random.pick([0, 0.05, 0.3]),
      duplication: random.pick([0, 0.05, 0.3]),
      meanDelayMs: random.pick([0.5, 10, 100]),
      straggling: random.pick([0, 0.02, 0.2]),
    };
    return set(network, 'conditions', conditions, healthyConditions);
  }

  private stop(machines: readonly Machine[], how: { powerCut: boolean }) {
    for (const machine of machines) machine.kill(how);
    return () => machines.forEach((machine) => machine.start());
  }

  private shutDown(target: Machine) {
    const { process } = target;
    target.post((node) => {
      void node.stop().then(() => {
        if (target.process !== process) return;
        target.kill();
        this.world.controlProcess.after(this.world.random.exponential(500), () => target.start());
      });
    });
    return () => {};
  }

  private crashAfter(kind: 'voteReply' | 'append' | 'appendReply') {
    const { machines, random } = this.world;
    const isTrigger = ({ body }: Envelope) => body?.$case === 'raft' && body.value.body?.$case === kind;
    for (const machine of machines)
      machine.crashAfterSending = (envelope) => isTrigger(envelope) && random.chance(0.3);
    return () => machines.forEach((machine) => (machine.crashAfterSending = null));
  }

  private crashInWrite(target: Machine) {
    const { random } = this.world;
    const { volume } = target;
    let operationsLeft = random.int(1, 30);
    volume.beforeOperation = () => {
      if (--operationsLeft === 0) target.kill({ powerCut: random.chance(0.8) });
    };
    return () => {
      operationsLeft = -1;
      target.start();
    };
  }

  private dropConnections() {
    const { network, random } = this.world;
    for (const connection of network.connections) {
      if (random.chance(0.5)) connection.sever(random.chance(0.2));
    }
    return () => {};
  }

  private get isReplacingVolume() {
    return this.driver.healthyAtMs <= this.lastVolumeFaultAtMs;
  }

  private resize() {
    const { random, machines } = this.world;
    if (this.isReplacingVolume) return undefined;
    this.driver.changeGoal({
      nodeCount: random.int(1, machines.length),
      replicationFactor: random.pick([1, 2, 3, 3, 5]),
    });
    this.world.trace('goal', this.driver.goal);
    return () => {};
  }

  /** No cluster outlives the loss of a majority, so a volume goes only while each partition can spare one. */
  private injectVolumeFault(target: Machine, harm: (id: string) => void) {
    const { nodeCount, replicationFactor } = this.driver.goal;
    const id = target.node?.member?.id;
    if (!this.driver.hasConverged || this.isReplacingVolume || Math.min(nodeCount, replicationFactor) < 3)
      return undefined;
    if (id === undefined || !this.driver.convergedIds.includes(id)) return undefined;
    this.lastVolumeFaultAtMs = this.world.scheduler.nowMs;
    this.world.volumeFaultIds.add(id);
    target.kill({ powerCut: true });
    harm(id);
    return () => target.start();
  }
}

function pause(process: SimProcess | null) {
  process?.pause();
  return () => process?.resume();
}

function set<Target, Key extends keyof Target>(
  target: Target,
  key: Key,
  value: Target[Key],
  normal: Target[Key],
) {
  target[key] = value;
  return () => void (target[key] = normal);
}
