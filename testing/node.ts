import '../base/async-dispose.js';
import type { Atomix } from '../client/atomix.js';
import { checkOptions } from '../client/check-options.js';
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
import { injectFault, Network, healFaults } from './network.js';
import { type MemberView, NodeClient, PrimitiveSource } from './node-client.js';
import {
  type ChanceOptions,
  type DelayOptions,
  type DiskOptions,
  type Duration,
  parseDurationMs,
  type NodeOptions,
  type NodeReference,
  type NodeStatus,
  type SlowDiskOptions,
  type StressOptions,
} from './options.js';
import type { TestContext } from './test-context.js';
import { findNode, getNodeOrThrow } from './cluster-location.js';
import { withCleanup, type Undo } from './undo.js';
import { waitUntilReady } from './waits.js';

/**
 * One node of a test cluster. A test can open primitives through the node, stop it, and inject faults into it.
 *
 * Get a node from `cluster.node()`, `cluster.nodes()` or `cluster.addNode()`. With `await using`, the node is removed
 * from the cluster at the end of the block.
 *
 * @example
 * ```ts
 * await using cluster = await createCluster({ nodes: 3 });
 * for (const node of await cluster.nodes()) {
 *   await node.kill();
 *   await node.recover();
 *   const counter = await node.counter('restarts');
 *   await counter.increment();
 * }
 * ```
 */
export class Node extends PrimitiveSource implements AsyncDisposable {
  /** The node's number in its cluster. Ids start at 1, except on Kubernetes, where the id is the pod's ordinal. */
  readonly id: number;
  /** The node's name, which is the cluster's name followed by the id, as in `test-1`. */
  readonly name: string;
  /** Makes calls through this node alone, and connects further clients to this node. */
  readonly client: NodeClient;
  /** The cluster's members as this node sees them. */
  readonly cluster: MemberView;
  /** @internal The driver's most recent description of this node. */
  record: NodeRecord;
  private readonly network: Network;
  /** @internal */
  private readonly context: TestContext;

  /** @internal */
  constructor(context: TestContext, record: NodeRecord) {
    super();
    this.id = record.id;
    this.name = record.name;
    this.client = new NodeClient(context, () => this.record);
    this.cluster = this.client.cluster;
    this.record = record;
    this.network = new Network(context);
    this.context = context;
  }

  /** Whether the node is a `server`, which holds partitions, or a `client`, which only forwards calls. */
  get type(): NodeType {
    return this.record.type;
  }

  /** The node's IP address: that of its container or pod, or 127.0.0.1 with the `process` driver. */
  get ip(): string {
    return this.record.ip;
  }

  /** The address of the node's peer port, as `host:port`. Applications use {@link Node.clientAddress} instead. */
  get address(): string {
    return this.record.address;
  }

  /** The tag of the image that the node runs. With the `process` driver the version is always `latest`. */
  get version(): string {
    return this.record.version;
  }

  /** The node's data folder on this host, or `null` on Kubernetes. */
  get path(): string | null {
    return this.record.path;
  }

  /** The port on 127.0.0.1 at which this host reaches the node's REST API. */
  get localPort(): number {
    return this.record.restPort;
  }

  /**
   * The address at which clients on this host reach the node, as `host:port`. To keep an application in another process
   * on this node alone, use `connect({ address: node.clientAddress, discoverNodes: false })`.
   */
  get clientAddress(): string {
    return this.record.member.clientAddress;
  }

  /** The port of the node's Node.js inspector, or `null` unless the node was created with `profile: true`. */
  get profilerPort(): number | null {
    return this.record.profilerPort;
  }

  /**
   * Looks up whether the node is `running` or has `exited`. Each read of this property checks again.
   *
   * @throws {AtomixError} `NotFound` if the node has been removed.
   */
  get status(): Promise<NodeStatus> {
    const { location, control } = this.context;
    return location.requireNodes().then((nodes) => control.statusOf(getNodeOrThrow(nodes, this), nodes));
  }

  /**
   * Creates a removed node again with the same id and no data, and waits until it is ready. By default the node has no
   * CPU set and no memory limit.
   *
   * @throws {AtomixError} `AlreadyExists` if the node has not been removed.
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`, or an option needs the `container` driver.
   */
  async setup(options: Pick<NodeOptions, 'cpu' | 'memory'> = {}): Promise<void> {
    checkOptions(options, { names: ['cpu', 'memory'] });
    const { cpu, memory } = options;
    const spec = { ...specOf(this.record), cpuSet: cpu, memoryLimit: memory };
    this.record = await this.context.provisioner.join(spec);
  }

  /**
   * Removes the node from the cluster. Waits until every partition has dropped the node, and then deletes the node and
   * its data.
   *
   * @throws {AtomixError} `InvalidArgument` if the node is the last server.
   * @throws {AtomixError} `Unavailable` if the membership cannot be changed, such as without a majority.
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`.
   */
  async remove(): Promise<void> {
    const record = await this.refreshRecord();
    await this.context.closeClients(this.name);
    await this.context.provisioner.remove(record);
  }

  /** Removes the node from the cluster and deletes its data. This is another name for {@link Node.remove}. */
  teardown(): Promise<void> {
    return this.remove();
  }

  /** Runs the callback and then removes the node, even if the callback throws. Returns the callback's result. */
  during<Result>(callback: (node: this) => Result | Promise<Result>): Promise<Result> {
    return withCleanup(
      () => callback(this),
      () => this[Symbol.asyncDispose](),
    );
  }

  /** Removes the node from the cluster, unless the node has been removed already. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (findNode(await this.context.location.listNodes(), this)) await this.remove();
  }

  /**
   * Stops the node, recreates it on its existing files, and waits until it is ready. `version` is the image's tag, and
   * defaults to `latest`.
   *
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`, or is `process` and `version` is not `latest`.
   * @throws {AtomixError} `InvalidArgument` if there is no image with that tag.
   */
  async upgrade(version: string = 'latest'): Promise<void> {
    await this.context.provisioner.upgrade([await this.refreshRecord()], version);
    await this.refreshRecord();
  }

  /**
   * Stops the node gracefully, and waits until it has exited. A node that takes longer than 10 s is killed.
   *
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`. Use {@link Node.kill} there.
   */
  async stop(): Promise<void> {
    await this.context.control.stop(await this.refreshRecord());
  }

  /**
   * Kills the node at once, as a crash would, and keeps it down. The node keeps its data. On Kubernetes the kill is a
   * fault, so the node also starts again when the cluster object is closed or this process ends.
   */
  async kill(): Promise<void> {
    await this.context.control.kill([await this.refreshRecord()]);
  }

  /** Starts the node if it is down, without waiting until it is ready. {@link Node.recover} also waits. */
  async start(): Promise<void> {
    await this.context.control.start([await this.refreshRecord()]);
  }

  /**
   * Starts the node if it is down, and waits up to 60 s until it is ready. A node whose data is damaged or lost is
   * rebuilt from its peers.
   *
   * @throws {AtomixError} `Timeout` if the node is not ready in time.
   */
  async recover(): Promise<void> {
    await this.context.control.recover(await this.refreshRecord());
  }

  /**
   * Stops the node gracefully, starts it again, and waits up to 60 s until it is ready.
   *
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`.
   * @throws {AtomixError} `Timeout` if the node is not ready in time.
   */
  async restart(): Promise<void> {
    await this.context.control.restart(await this.refreshRecord());
  }

  /**
   * Waits until the node is ready. A node is ready once it has caught up, which needs a majority. A numeric `timeout`
   * is in seconds, and the default is 60.
   *
   * @throws {AtomixError} `Timeout` if the node is not ready in time.
   * @throws {AtomixError} `Unavailable` if the node's process has exited, or the node cannot be rebuilt.
   */
  async waitForStart(timeout: Duration = 60): Promise<void> {
    await waitUntilReady(this.context.location, [await this.refreshRecord()], parseDurationMs(timeout, 's'));
  }

  /**
   * Waits until the node has stopped. A numeric `timeout` is in seconds, and the default is 60.
   *
   * @throws {AtomixError} `Timeout` if the node has not stopped in time.
   */
  async waitForStop(timeout: Duration = 60): Promise<void> {
    await this.context.control.waitForStop([this.record], parseDurationMs(timeout, 's'));
  }

  /** Reads everything that the node has logged so far. Returns the log as one string. */
  logs(stream?: false): Promise<string>;
  /**
   * Follows the node's log from its beginning. Returns pieces of text for `for await`, which keep coming until you stop
   * reading or the cluster is closed. A piece is not necessarily a whole line.
   */
  logs(stream: true): Promise<AsyncIterable<string>>;
  async logs(stream: boolean = false): Promise<string | AsyncIterable<string>> {
    return stream ? this.followLogs(false) : this.context.location.readLog(await this.refreshRecord());
  }

  /**
   * Follows only what the node logs from now on. Returns pieces of text for `for await`, which keep coming until you
   * stop reading or the cluster is closed.
   */
  attach(): Promise<AsyncIterable<string>> {
    return this.followLogs(true);
  }

  /**
   * Runs a command without a shell, and waits for it to end. The command runs in the node's container, or in the node's
   * data folder with the `process` driver. Returns the exit code and the output, also if the command fails.
   *
   * @throws {AtomixError} `InvalidArgument` if no command is given.
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`.
   */
  async run(...command: string[]): Promise<CommandResult> {
    const lifecycle = await this.context.location.requireLifecycle('run a command');
    return lifecycle.run(await this.refreshRecord(), checkedCommand(command));
  }

  /**
   * Starts a command as {@link Node.run} does, but does not wait for it. The command's output is discarded, and the
   * command ends at the latest when the node is stopped.
   *
   * @throws {AtomixError} `InvalidArgument` if no command is given.
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`.
   */
  async execute(...command: string[]): Promise<void> {
    const lifecycle = await this.context.location.requireLifecycle('run a command');
    await lifecycle.execute(await this.refreshRecord(), checkedCommand(command));
  }

  /**
   * Cuts the link between this node and another, in both directions. Returns a handle that heals this partition.
   *
   * @throws {AtomixError} `InvalidArgument` if `node` is this node.
   */
  partition(node: NodeReference): Promise<Undo> {
    return this.network.partition(this, node);
  }

  /** Restores the link between this node and another in both directions, however many partitions have cut it. */
  heal(node: NodeReference): Promise<void> {
    return this.network.heal(this, node);
  }

  /**
   * Cuts this node off from all its peers, in both directions. Clients can still reach the node. Returns a handle that
   * heals this partition.
   *
   * @throws {AtomixError} `InvalidArgument` if the cluster has only one node.
   */
  isolate(): Promise<Undo> {
    return this.network.partitionIsolate(this);
  }

  /** Restores all of this node's links in both directions, however many partitions have cut them. */
  unisolate(): Promise<void> {
    return this.network.heal(this);
  }

  /**
   * Delays the messages that this node receives from its peers, by default by 50 ms with 10 ms of jitter. Returns a
   * handle that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the node is stopped.
   */
  delay(options?: DelayOptions): Promise<Undo> {
    return this.network.delay(this, options);
  }

  /**
   * Drops some of the messages that peers send to this node, as {@link Network.drop} does. The default probability is
   * 2%, with a correlation of 25%. Returns a handle that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the node is stopped.
   */
  drop(options?: ChanceOptions): Promise<Undo> {
    return this.network.drop(this, options);
  }

  /**
   * Reorders some of the messages that peers send to this node. The default probability is 2%, with a correlation of
   * 50%. Returns a handle that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the node is stopped.
   */
  reorder(options?: ChanceOptions): Promise<Undo> {
    return this.network.reorder(this, options);
  }

  /**
   * Duplicates some of the messages that peers send to this node. The default probability is 0.5%, with a correlation
   * of 5%. Returns a handle that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the node is stopped.
   */
  duplicate(options?: ChanceOptions): Promise<Undo> {
    return this.network.duplicate(this, options);
  }

  /**
   * Flips a bit in some of the messages that peers send to this node, so that they fail their checksum. The default
   * probability is 2%. Returns a handle that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the node is stopped.
   */
  corrupt(options?: Pick<ChanceOptions, 'probability'>): Promise<Undo> {
    return this.network.corrupt(this, options);
  }

  /** Heals this node's `delay`, `drop`, `reorder`, `duplicate` and `corrupt` faults. Partitions stay in place. */
  restore(): Promise<void> {
    return this.network.restore(this);
  }

  /**
   * Starts workers that load this node's CPU, memory or disk. The default load is one CPU worker. Returns a handle that
   * heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the node is stopped.
   */
  async stress(options?: StressOptions): Promise<Undo> {
    return injectFault(this.context, this, stressFault(options));
  }

  /** Stops all of this node's stress workers. */
  destress(): Promise<void> {
    return healFaults(this.context, this, 'stress');
  }

  /**
   * Delays each of this node's disk syncs, by default by 100 ms. Returns a handle that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the node is stopped.
   */
  async slowDisk(options?: SlowDiskOptions): Promise<Undo> {
    return injectFault(this.context, this, slowDiskFault(options));
  }

  /**
   * Makes each of this node's disk writes fail with `ENOSPC`, without really filling the volume. Returns a handle that
   * heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the node is stopped.
   */
  async fullDisk(options?: DiskOptions): Promise<Undo> {
    return injectFault(this.context, this, fullDiskFault(options));
  }

  /**
   * Makes each of this node's disk syncs fail with `EIO`. Returns a handle that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the node is stopped.
   */
  async failingDisk(options?: DiskOptions): Promise<Undo> {
    return injectFault(this.context, this, failingDiskFault(options));
  }

  /** Heals this node's `slowDisk`, `fullDisk` and `failingDisk` faults. */
  restoreDisk(): Promise<void> {
    return healFaults(this.context, this, 'disk');
  }

  /**
   * Kills the node, flips a bit in the last record of each of its Raft logs, and keeps the node down. Returns a handle
   * that starts the node and waits until the cluster has repaired it.
   *
   * This call does not check that a majority of intact replicas remains, so it can lose data for good.
   *
   * @throws {AtomixError} `Unavailable` if the node is stopped.
   */
  async damageTail(): Promise<Undo> {
    return this.context.control.crashAndDestroy(await this.refreshRecord(), damagedTailFault);
  }

  /**
   * Kills the node, deletes its data and its identity, and keeps the node down. Returns a handle that starts the node
   * and waits until the cluster has rebuilt it.
   *
   * This call does not check that a majority of intact replicas remains, so it can lose data for good.
   *
   * @throws {AtomixError} `Unavailable` if the node is stopped.
   */
  async loseVolume(): Promise<Undo> {
    return this.context.control.crashAndDestroy(await this.refreshRecord(), lostVolumeFault);
  }

  /** @internal */
  atomix(): Promise<Atomix> {
    return this.client.atomix();
  }

  /** @internal */
  private async refreshRecord(): Promise<NodeRecord> {
    return (this.record = await this.context.location.requireNode(this));
  }

  private async followLogs(onlyNew: boolean): Promise<AsyncIterable<string>> {
    const record = await this.refreshRecord();
    const closing = new AbortController();
    this.context.onClose(this.name, () => closing.abort());
    const driver = await this.context.location.driver();
    return driver.logs(record, { follow: true, onlyNew, signal: closing.signal });
  }
}

function checkedCommand(command: readonly string[]): readonly string[] {
  if (command.length === 0) throw invalid('Give a command to run.');
  return command;
}
