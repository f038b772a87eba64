import type { NodeAdmin } from '../../admin/node-admin.js';
import { messageOf } from '../../base/errors.js';
import { AtomixNode } from '../../node/cluster/atomix-node.js';
import type { Host } from '../../node/cluster/host.js';
import { AtomixError } from '../../protocol/errors.js';
import type { Envelope } from '../../protocol/messages.js';
import { SimProcess } from './scheduler.js';
import { Volume } from './volume.js';
import type { World } from './world.js';

/** A host with a volume, on which a node runs. Its name is also both of its addresses. */
export class Machine {
  volume: Volume;
  process: SimProcess | null = null;
  /** Null while it is down or starting. */
  node: AtomixNode | null = null;
  /** Cuts the power just after the first message that passes this. */
  crashAfterSending: ((envelope: Envelope) => boolean) | null = null;
  beforeSending: ((envelope: Envelope) => void) | null = null;
  afterStep: (() => void) | null = null;
  /** The id that it had when a bit on its volume was flipped. */
  damagedId: string | null = null;
  /** The id that it had when the unsealed end of its log was damaged, which it may take for a torn write. */
  damagedTailId: string | null = null;

  constructor(
    readonly name: string,
    private readonly world: World,
  ) {
    this.volume = new Volume(world.random);
  }

  get replicas() {
    return this.node?.member?.replicas ?? [];
  }

  start() {
    if (this.process) return;
    const { scheduler, random, invariants } = this.world;
    const process = new SimProcess(scheduler, 0.9 + random.next() * 0.2, random.int(0, 1e6));
    this.process = process;
    process.afterStep = () => {
      invariants.check(this);
      this.afterStep?.();
    };
    AtomixNode.start(this.host(process)).then(
      (node) => {
        this.node = node;
        invariants.checkDamageReport(this, node.status());
      },
      (error: unknown) => {
        if (!/ENOSPC|EIO/.test(messageOf(error))) throw error;
        this.kill();
      },
    );
  }

  kill({ powerCut = false } = {}) {
    if (!powerCut) this.closePeerConnections();
    if (this.process) this.process.alive = false;
    this.process = this.node = this.crashAfterSending = null;
    if (powerCut) this.volume.cutPower();
    for (const connection of this.world.network.connections) {
      if (connection.machine === this) connection.sever(powerCut);
    }
  }

  /** Its peers see their connections from it end. */
  closePeerConnections() {
    const id = this.node?.member?.id;
    if (id === undefined) return;
    for (const peer of this.world.network.machines.values())
      peer.post((node) => node.member?.reportUnreachable(id));
  }

  /** Runs a task in the node's process, if there is one. */
  post(task: (node: AtomixNode) => void) {
    const { node } = this;
    if (node) this.process?.after(0, () => task(node));
  }

  admin(caller: SimProcess): NodeAdmin {
    const call = <T>(timeoutMs: number, task: (node: AtomixNode) => T | Promise<T>) =>
      new Promise<T>((resolve, reject) => {
        const fail = (cause?: unknown) =>
          reject(new AtomixError('Unavailable', `${this.name} failed`, { cause }));
        const cancel = caller.after(this.node ? timeoutMs : 1, fail);
        this.post((node) => void Promise.resolve(task(node)).then(resolve, fail).finally(cancel));
      });
    return {
      status: () => call(100, (node) => node.status()),
      bootstrap: (founding) => call(1_000, (node) => node.found(founding)),
      salvage: (request) =>
        call(1_000, (node) => {
          // The node has noticed its damage. From here on, it is like a node that has lost the end of its log.
          [this.damagedTailId, this.damagedId] = [node.status().id, null];
          return node.salvage(request);
        }),
      setAccess: (list) => call(1_000, (node) => node.setAccess(list)),
      reset: (request) => call(1_000, (node) => node.reset(request)),
      recover: (request) => call(1_000, (node) => Promise.resolve().then(() => node.recover(request))),
      verify: (partition) =>
        call(1_000, (node) => Promise.resolve().then(() => node.verify({ partition }).index)),
      execute: (partition, body) =>
        call(
          1_000,
          (node) =>
            new Promise((resolve) => node.handle({ id: 0, partition, body }, (reply) => resolve(reply.body))),
        ),
    };
  }

  private host(process: SimProcess): Host {
    const { name, world } = this;
    const log = (fields: object, message: string) => {
      world.count(message);
      world.trace(`${name}: ${message}`, fields);
    };
    return {
      name,
      peerAddress: name,
      clientAddress: name,
      extraPeerAddresses: [],
      disk: this.volume.mount(process),
      network: { send: (address, envelope) => process.alive && this.send(address, envelope) },
      clock: process,
      tuning: world.tuning,
      quotaBytes: 1e9,
      logger: { info: log, warn: log, error: log },
      observer: {
        onSync() {},
        onCall() {},
        onElected() {},
        onForeignMessage() {},
        onSnapshot: (_, source) => world.count(`snapshot ${source}`),
      },
    };
  }

  private send(address: string, envelope: Envelope) {
    const { invariants, network, controlProcess, random } = this.world;
    invariants.recordVoteOrAck(envelope);
    this.beforeSending?.(envelope);
    network.send(this.name, address, envelope, controlProcess);
    if (!this.crashAfterSending?.(envelope)) return;
    this.crashAfterSending = null;
    controlProcess.after(0, () => this.kill({ powerCut: true }));
    controlProcess.after(random.exponential(100), () => this.start());
  }
}
