import '../base/async-dispose.js';
import type { Atomix } from '../client/atomix.js';
import { invalid } from '../protocol/checks.js';
import { type CommandResult, type NodeRecord, type NodeType, specOf } from './drivers/driver.js';
import {
  damagedTailFault,
  failingDiskFault,
  fullDiskFault,
  lostVolumeFault,
  slowDiskFault,
  stressFault,
} from './effects.js';
import { afflict, Network, relieve } from './network.js';
import { type MemberView, NodeClient, PrimitiveSource } from './node-client.js';
import {
  type ChanceOptions,
  type DelayOptions,
  type DiskOptions,
  type Duration,
  durationMs,
  type NodeOptions,
  type NodeReference,
  type NodeStatus,
  type SlowDiskOptions,
  type StressOptions,
} from './options.js';
import type { Rig } from './rig.js';
import { findNode, pickNode } from './site.js';
import { scoped, type Undo } from './undo.js';

/** One node of a test cluster. With `await using` it is removed at the end of the block. */
export class Node extends PrimitiveSource implements AsyncDisposable {
  readonly id: number;
  readonly name: string;
  readonly client: NodeClient;
  /** The cluster as this node sees it. */
  readonly cluster: MemberView;
  /** @internal As last seen. */
  record: NodeRecord;
  private readonly network: Network;
  /** @internal */
  private readonly rig: Rig;

  /** @internal */
  constructor(rig: Rig, record: NodeRecord) {
    super();
    this.id = record.id;
    this.name = record.name;
    this.client = new NodeClient(rig, () => this.record);
    this.cluster = this.client.cluster;
    this.record = record;
    this.network = new Network(rig);
    this.rig = rig;
  }

  get type(): NodeType {
    return this.record.type;
  }

  get ip(): string {
    return this.record.ip;
  }

  /** Of its peer port. */
  get address(): string {
    return this.record.address;
  }

  get version(): string {
    return this.record.version;
  }

  /** Its data folder, or null for a pod. */
  get path(): string | null {
    return this.record.path;
  }

  /** Where it serves REST on 127.0.0.1. */
  get localPort(): number {
    return this.record.restPort;
  }

  /** What to give `connect` as the address, as in your application's own process. */
  get clientAddress(): string {
    return this.record.member.clientAddress;
  }

  get profilerPort(): number | null {
    return this.record.profilerPort;
  }

  /** Looked up on each read. */
  get status(): Promise<NodeStatus> {
    return this.rig.site.nodes().then((nodes) => this.rig.control.statusOf(pickNode(nodes, this), nodes));
  }

  /** Creates it again, empty, after its removal. */
  async setup({ cpu, memory }: Pick<NodeOptions, 'cpu' | 'memory'> = {}): Promise<void> {
    this.record = await this.rig.provisioner.join({
      ...specOf(this.record),
      cpuSet: cpu,
      memoryLimit: memory,
    });
  }

  async remove(): Promise<void> {
    const record = await this.current();
    await this.rig.closeClients(this.name);
    await this.rig.provisioner.remove(record);
  }

  teardown(): Promise<void> {
    return this.remove();
  }

  /** Runs the callback, and then removes the node, also if the callback throws. */
  during<Result>(callback: (node: this) => Result | Promise<Result>): Promise<Result> {
    return scoped(
      () => callback(this),
      () => this[Symbol.asyncDispose](),
    );
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (findNode(await this.rig.site.find(), this)) await this.remove();
  }

  /** Makes it anew on the same files, and waits for it. */
  async upgrade(version: string = 'latest'): Promise<void> {
    await this.rig.provisioner.upgrade([await this.current()], version);
    await this.current();
  }

  async stop(): Promise<void> {
    await this.rig.control.stop(await this.current());
  }

  async kill(): Promise<void> {
    await this.rig.control.kill([await this.current()]);
  }

  /** Does not wait for it to be ready. */
  async start(): Promise<void> {
    await this.rig.control.start([await this.current()]);
  }

  /** Starts it, and waits. */
  async recover(): Promise<void> {
    await this.rig.control.recover(await this.current());
  }

  async restart(): Promise<void> {
    await this.rig.control.restart(await this.current());
  }

  /** A number is in seconds. */
  async waitForStart(timeout: Duration = 60): Promise<void> {
    await this.rig.control.waitForStart([await this.current()], durationMs(timeout, 's'));
  }

  async waitForStop(timeout: Duration = 60): Promise<void> {
    await this.rig.control.waitForStop([this.record], durationMs(timeout, 's'));
  }

  /** Its output so far. With `stream`, in pieces, and then what follows until you stop reading. */
  logs(stream?: false): Promise<string>;
  logs(stream: true): Promise<AsyncIterable<string>>;
  async logs(stream: boolean = false): Promise<string | AsyncIterable<string>> {
    return stream ? this.follow(false) : this.rig.site.logText(await this.current());
  }

  /** Only the output from now on. */
  attach(): Promise<AsyncIterable<string>> {
    return this.follow(true);
  }

  /** Runs a command in its container, or in its folder, without a shell. */
  async run(...command: string[]): Promise<CommandResult> {
    return (await this.rig.site.lifecycle('run a command')).run(await this.current(), checked(command));
  }

  /** As `run`, without waiting for the command. */
  async execute(...command: string[]): Promise<void> {
    await (await this.rig.site.lifecycle('run a command')).execute(await this.current(), checked(command));
  }

  partition(node: NodeReference): Promise<Undo> {
    return this.network.partition(this, node);
  }

  heal(node: NodeReference): Promise<void> {
    return this.network.heal(this, node);
  }

  isolate(): Promise<Undo> {
    return this.network.partitionIsolate(this);
  }

  unisolate(): Promise<void> {
    return this.network.heal(this);
  }

  delay(options?: DelayOptions): Promise<Undo> {
    return this.network.delay(this, options);
  }

  drop(options?: ChanceOptions): Promise<Undo> {
    return this.network.drop(this, options);
  }

  reorder(options?: ChanceOptions): Promise<Undo> {
    return this.network.reorder(this, options);
  }

  duplicate(options?: ChanceOptions): Promise<Undo> {
    return this.network.duplicate(this, options);
  }

  corrupt(options?: Pick<ChanceOptions, 'probability'>): Promise<Undo> {
    return this.network.corrupt(this, options);
  }

  restore(): Promise<void> {
    return this.network.restore(this);
  }

  async stress(options?: StressOptions): Promise<Undo> {
    return afflict(this.rig, this, stressFault(options));
  }

  destress(): Promise<void> {
    return relieve(this.rig, this, 'stress');
  }

  async slowDisk(options?: SlowDiskOptions): Promise<Undo> {
    return afflict(this.rig, this, slowDiskFault(options));
  }

  async fullDisk(options?: DiskOptions): Promise<Undo> {
    return afflict(this.rig, this, fullDiskFault(options));
  }

  async failingDisk(options?: DiskOptions): Promise<Undo> {
    return afflict(this.rig, this, failingDiskFault(options));
  }

  restoreDisk(): Promise<void> {
    return relieve(this.rig, this, 'disk');
  }

  /** Kills the node, and flips a bit in the last write of each log. The undo starts the node and waits for its repair. */
  async damageTail(): Promise<Undo> {
    return this.rig.control.crashAndDestroy(await this.current(), damagedTailFault);
  }

  /** Kills the node, and deletes its data and identity. The undo starts the node and waits until it is rebuilt. */
  async loseVolume(): Promise<Undo> {
    return this.rig.control.crashAndDestroy(await this.current(), lostVolumeFault);
  }

  /** @internal */
  atomix(): Promise<Atomix> {
    return this.client.atomix();
  }

  /** @internal */
  private async current(): Promise<NodeRecord> {
    return (this.record = await this.rig.site.node(this));
  }

  private async follow(onlyNew: boolean): Promise<AsyncIterable<string>> {
    const record = await this.current();
    const closing = new AbortController();
    this.rig.onClose(this.name, () => closing.abort());
    return (await this.rig.site.driver()).logs(record, { follow: true, onlyNew, signal: closing.signal });
  }
}

function checked(command: readonly string[]): readonly string[] {
  if (command.length === 0) throw invalid('Give a command to run.');
  return command;
}
