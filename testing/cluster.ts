import '../base/async-dispose.js';
import { checkOptions } from '../client/check-options.js';
import type { NodeRecord, NodeType } from './drivers/driver.js';
import { failingDiskFault, fullDiskFault, slowDiskFault, stressFault } from './effects.js';
import { healFaults, injectFault, Network, splitTarget, type Target } from './network.js';
import { Node } from './node.js';
import { addNodeRules, clusterRules } from './option-rules.js';
import {
  type ClusterOptions,
  type DiskOptions,
  type Duration,
  parseDurationMs,
  type NodeOptions,
  type NodeReference,
  type SetupOptions,
  type SlowDiskOptions,
  type StressOptions,
} from './options.js';
import { TestContext } from './test-context.js';
import { findNode } from './cluster-location.js';
import type { Undo } from './undo.js';
import { waitUntilReady } from './waits.js';

/**
 * An argument list of any number of configs, optionally followed by an options object. A config is `consensus`,
 * `client`, or the path of a file with one AtomixCluster.
 */
export type ConfigsAnd<Options> = string[] | [...configs: string[], options: Options];

/**
 * A real cluster that a test can set up, resize, stop and inject faults into.
 *
 * Most tests get a cluster from `createCluster` or `withCluster`, which also tear it down. Methods that
 * need the cluster's nodes reject with the code `NotFound` if the cluster, or a node that you name, does not exist.
 *
 * @example
 * ```ts
 * const cluster = new Cluster('demo');
 * await cluster.setup({ nodes: 3 });
 * try {
 *   const undo = await cluster.slowDisk(1, { latency: '200ms' });
 *   await undo();
 *   await cluster.restart();
 * } finally {
 *   await cluster.teardown();
 * }
 * ```
 */
export class Cluster implements AsyncDisposable {
  /** The cluster's name. Each node is named after the cluster, as in `test-1`. */
  readonly name: string;
  /** The links between the cluster's nodes, for partitions and packet faults. */
  readonly network: Network;
  /** @internal */
  readonly context: TestContext;
  private readonly nodesById = new Map<number, Node>();
  private hasSetUp = false;

  /**
   * Attaches to the cluster with the given name, or prepares for {@link Cluster.setup} if there is no such cluster. The
   * constructor starts nothing. The default name is `test`.
   *
   * @throws {AtomixError} `InvalidArgument` if the driver is unknown, or the name is not valid. A name has up to 56
   * letters, digits, hyphens and underscores, and begins and ends with a letter or a digit.
   */
  constructor(name: string = 'test', options: ClusterOptions = {}) {
    checkOptions(options, clusterRules);
    this.name = name;
    this.context = new TestContext(name, options);
    this.network = new Network(this.context);
  }

  /** The folder that holds the cluster's files. By default the folder is `data/<name>` in the working directory. */
  get path(): string {
    return this.context.location.folder;
  }

  /**
   * Creates the network and the nodes, and waits until every node is ready. By default the cluster has three servers.
   *
   * Any configs come before the options. The default config, `consensus`, has three partitions, and every server votes
   * in each. A config can also be a file with an AtomixCluster, which supplies `replicas`, `partitions`,
   * `replicationFactor` and `autoCreatePrimitives`. Nodes reuse any files that an earlier teardown has kept.
   *
   * @throws {AtomixError} `AlreadyExists` if a cluster of this name has nodes already.
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`, or an option needs the `container` driver.
   * @throws {AtomixError} `InvalidArgument` if a config cannot be used, or the cluster's folder has foreign files.
   */
  async setup(...args: ConfigsAnd<SetupOptions>): Promise<void> {
    const [configs, options] = splitConfigs<SetupOptions>(args);
    checkOptions(options, clusterRules);
    await this.context.provisioner.setup(configs, options);
    this.hasSetUp = true;
  }

  /** Looks up a node by its id or its name. Returns `null` if the cluster has no such node. */
  async node(reference: NodeReference): Promise<Node | null> {
    const record = findNode(await this.context.location.requireNodes(), reference);
    return record ? this.nodeOf(record) : null;
  }

  /** Lists the nodes in the order of their ids, including stopped nodes. By default both types are listed. */
  async nodes(type?: NodeType): Promise<Node[]> {
    const records = await this.context.location.requireNodes();
    const matching = records.filter((record) => record.type === (type ?? record.type));
    return matching.map((record) => this.nodeOf(record));
  }

  /** Lists the server nodes in the order of their ids, including stopped nodes. */
  servers(): Promise<Node[]> {
    return this.nodes('server');
  }

  /** Lists the client nodes, which hold no partition and only forward calls, in the order of their ids. */
  clients(): Promise<Node[]> {
    return this.nodes('client');
  }

  /**
   * Adds a node to the cluster, and waits until a new server votes or a new client node forwards calls. Returns the
   * node, whose id is one above the highest existing id.
   *
   * Pass `'server'`, which is the default, or `'client'`. Configs are accepted too, but the node always uses the
   * cluster's settings. The options `cpu` and `memory` default to those of the cluster's first node.
   *
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`, or an option needs the `container` driver.
   * @throws {AtomixError} `Unavailable` if the membership cannot be changed, such as without a majority.
   */
  async addNode(...args: ConfigsAnd<NodeOptions>): Promise<Node> {
    const [words, options] = splitConfigs<NodeOptions>(args);
    checkOptions(options, addNodeRules);
    const configs = words.filter((word) => word !== 'server');
    return this.nodeOf(await this.context.provisioner.add(configs, options));
  }

  /**
   * Removes a node from the cluster. Waits until every partition has dropped the node, and then deletes the node and
   * its data.
   *
   * @throws {AtomixError} `InvalidArgument` if the node is the last server.
   * @throws {AtomixError} `Unavailable` if the membership cannot be changed, such as without a majority.
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`.
   */
  async removeNode(reference: NodeReference): Promise<void> {
    await this.nodeOf(await this.context.location.requireNode(reference)).remove();
  }

  /**
   * Removes the nodes and the network, and deletes the cluster's files unless `keep` is true. By default `keep` is
   * false. Succeeds even if nothing is left of the cluster.
   *
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`.
   */
  async teardown(options: { keep?: boolean } = {}): Promise<void> {
    checkOptions(options, { names: ['keep'], refused: { keepFiles: 'Use keep.', keepData: 'Use keep.' } });
    const { keep = false } = options;
    await this.context.closeClients();
    await this.context.provisioner.teardown({ keep });
    this.hasSetUp = false;
  }

  /**
   * Deletes the files that `teardown({ keep: true })` has kept.
   *
   * @throws {AtomixError} `InvalidArgument` if the cluster still has nodes.
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`.
   */
  cleanup(): Promise<void> {
    return this.context.provisioner.deleteFiles();
  }

  /** Heals the faults that were injected through this object, and closes its clients. The nodes keep running. */
  async close(): Promise<void> {
    await this.context.faults.healOwn();
    await this.context.closeClients();
    await this.context.location.disconnect();
  }

  /** Tears the cluster down if this object set it up, and otherwise calls {@link Cluster.close}. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.hasSetUp ? this.teardown() : this.close();
  }

  /** Kills every node. The nodes keep their data, and {@link Cluster.startup} starts them again. */
  async shutdown(): Promise<void> {
    await this.context.control.kill(await this.context.location.requireNodes());
  }

  /**
   * Starts every node that is down, and waits up to 60 s until all nodes are ready.
   *
   * @throws {AtomixError} `Timeout` if a node is not ready in time.
   */
  async startup(): Promise<void> {
    await this.context.control.start(await this.context.location.requireNodes());
    await this.waitForStart();
  }

  /**
   * Kills every node, starts them all again, and waits up to 60 s until they are ready.
   *
   * @throws {AtomixError} `Timeout` if a node is not ready in time.
   */
  async restart(): Promise<void> {
    await this.shutdown();
    await this.startup();
  }

  /**
   * Upgrades the nodes one at a time. Each node is stopped, recreated on its existing files, and ready again before the
   * next node stops. `version` is the image's tag, and defaults to `latest`.
   *
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`, or is `process` and `version` is not `latest`.
   * @throws {AtomixError} `InvalidArgument` if there is no image with that tag.
   */
  async upgrade(version: string = 'latest'): Promise<void> {
    await this.context.provisioner.upgrade(await this.context.location.requireNodes(), version);
    // Listing the nodes refreshes the `Node` objects that the test already has, so they show the new version.
    await this.nodes();
  }

  /**
   * Stops one node, recreates it on its existing files, and waits until it is ready. `version` is the image's tag, and
   * defaults to `latest`.
   *
   * @throws {AtomixError} `Unsupported` if the driver is `kubernetes`, or is `process` and `version` is not `latest`.
   * @throws {AtomixError} `InvalidArgument` if there is no image with that tag.
   */
  async upgradeNode(reference: NodeReference, version?: string): Promise<void> {
    await this.nodeOf(await this.context.location.requireNode(reference)).upgrade(version);
  }

  /**
   * Waits until every node is ready. A node is ready once it has caught up, which needs a majority. A numeric `timeout`
   * is in seconds, and the default is 60.
   *
   * @throws {AtomixError} `Timeout` if a node is not ready in time.
   * @throws {AtomixError} `Unavailable` if a node's process has exited, or a node that lost its data cannot be rebuilt.
   */
  async waitForStart(timeout: Duration = 60): Promise<void> {
    const { location } = this.context;
    await waitUntilReady(location, await location.requireNodes(), parseDurationMs(timeout, 's'));
  }

  /**
   * Waits until every node has stopped. A numeric `timeout` is in seconds, and the default is 60.
   *
   * @throws {AtomixError} `Timeout` if a node has not stopped in time.
   */
  async waitForStop(timeout: Duration = 60): Promise<void> {
    const { location, control } = this.context;
    await control.waitForStop(await location.listNodes(), parseDurationMs(timeout, 's'));
  }

  /**
   * Starts workers that load a node's CPU, memory or disk. Without `node`, every running node is stressed. The default
   * load is one CPU worker. Returns a handle that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the given node is stopped.
   */
  stress(node?: Target, options?: StressOptions): Promise<Undo>;
  /** Injects the same fault into every running node. */
  stress(options: StressOptions): Promise<Undo>;
  async stress(first?: Target | StressOptions, second?: StressOptions): Promise<Undo> {
    const [node, options] = splitTarget(first, second);
    return injectFault(this.context, node, stressFault(options));
  }

  /** Stops the stress workers of a node, or by default of every node. */
  destress(node?: Target): Promise<void> {
    return healFaults(this.context, node, 'stress');
  }

  /**
   * Delays each disk sync of a node, by default by 100 ms. Without `node`, every running node is affected. Returns a
   * handle that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the given node is stopped.
   */
  slowDisk(node?: Target, options?: SlowDiskOptions): Promise<Undo>;
  /** Injects the same fault into every running node. */
  slowDisk(options: SlowDiskOptions): Promise<Undo>;
  async slowDisk(first?: Target | SlowDiskOptions, second?: SlowDiskOptions): Promise<Undo> {
    const [node, options] = splitTarget(first, second);
    return injectFault(this.context, node, slowDiskFault(options));
  }

  /**
   * Makes each disk write of a node fail with `ENOSPC`, without really filling the volume. Without `node`, every
   * running node is affected. Returns a handle that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the given node is stopped.
   */
  fullDisk(node?: Target, options?: DiskOptions): Promise<Undo>;
  /** Injects the same fault into every running node. */
  fullDisk(options: DiskOptions): Promise<Undo>;
  async fullDisk(first?: Target | DiskOptions, second?: DiskOptions): Promise<Undo> {
    const [node, options] = splitTarget(first, second);
    return injectFault(this.context, node, fullDiskFault(options));
  }

  /**
   * Makes each disk sync of a node fail with `EIO`. Without `node`, every running node is affected. Returns a handle
   * that heals this fault.
   *
   * @throws {AtomixError} `Unavailable` if the given node is stopped.
   */
  failingDisk(node?: Target, options?: DiskOptions): Promise<Undo>;
  /** Injects the same fault into every running node. */
  failingDisk(options: DiskOptions): Promise<Undo>;
  async failingDisk(first?: Target | DiskOptions, second?: DiskOptions): Promise<Undo> {
    const [node, options] = splitTarget(first, second);
    return injectFault(this.context, node, failingDiskFault(options));
  }

  /** Heals the `slowDisk`, `fullDisk` and `failingDisk` faults of a node, or by default of every node. */
  restoreDisk(node?: Target): Promise<void> {
    return healFaults(this.context, node, 'disk');
  }

  /** @internal */
  private nodeOf(record: NodeRecord): Node {
    const node = this.nodesById.get(record.id) ?? new Node(this.context, record);
    node.record = record;
    this.nodesById.set(record.id, node);
    return node;
  }
}

/** @internal */
export function splitConfigs<Options extends object>(args: readonly unknown[]): [string[], Options] {
  const options = args.find((arg) => typeof arg === 'object' && arg !== null) ?? {};
  return [args.filter((arg) => typeof arg === 'string'), options as Options];
}
