import '../base/async-dispose.js';
import type { NodeRecord, NodeType } from './drivers/driver.js';
import { failingDiskFault, fullDiskFault, slowDiskFault, stressFault } from './effects.js';
import { afflict, Network, relieve, type Target } from './network.js';
import { Node } from './node.js';
import {
  type ClusterOptions,
  type DiskOptions,
  type Duration,
  durationMs,
  type NodeOptions,
  type NodeReference,
  type SetupOptions,
  type SlowDiskOptions,
  type StressOptions,
} from './options.js';
import { Rig } from './rig.js';
import { findNode } from './site.js';
import type { Undo } from './undo.js';

/** Any number of configs, and then perhaps options. */
export type ConfigsAnd<Options> = string[] | [...configs: string[], options: Options];

/** A cluster to break. One that is made with the name of an existing cluster attaches to it. */
export class Cluster implements AsyncDisposable {
  readonly name: string;
  readonly network: Network;
  /** @internal */
  readonly rig: Rig;
  private readonly known = new Map<number, Node>();
  private hasSetUp = false;

  constructor(name: string = 'test', options: ClusterOptions = {}) {
    this.name = name;
    this.rig = new Rig(name, options);
    this.network = new Network(this.rig);
  }

  /** Its data folder. */
  get path(): string {
    return this.rig.site.folder;
  }

  /** Creates the network and the nodes, and waits for them. A config is `consensus`, or a file with an AtomixCluster. */
  async setup(...args: ConfigsAnd<SetupOptions>): Promise<void> {
    await this.rig.provisioner.setup(...splitConfigs<SetupOptions>(args));
    this.hasSetUp = true;
  }

  /** Null if there is none. */
  async node(reference: NodeReference): Promise<Node | null> {
    const record = findNode(await this.rig.site.nodes(), reference);
    return record ? this.nodeOf(record) : null;
  }

  /** In the order of their ids, the stopped ones too. */
  async nodes(type?: NodeType): Promise<Node[]> {
    const records = await this.rig.site.nodes();
    return records
      .filter((record) => record.type === (type ?? record.type))
      .map((record) => this.nodeOf(record));
  }

  servers(): Promise<Node[]> {
    return this.nodes('server');
  }

  clients(): Promise<Node[]> {
    return this.nodes('client');
  }

  /** Takes `server`, which is the default, `client`, or configs. It waits until a server votes, or a client forwards. */
  async addNode(...args: ConfigsAnd<NodeOptions>): Promise<Node> {
    const [configs, options] = splitConfigs<NodeOptions>(args);
    return this.nodeOf(
      await this.rig.provisioner.add(
        configs.filter((config) => config !== 'server'),
        options,
      ),
    );
  }

  async removeNode(reference: NodeReference): Promise<void> {
    await this.nodeOf(await this.rig.site.node(reference)).remove();
  }

  /** Removes the nodes and the network, and unless `keep` is set the files. */
  async teardown({ keep = false }: { keep?: boolean } = {}): Promise<void> {
    await this.rig.closeClients();
    await this.rig.provisioner.teardown({ keep });
    this.hasSetUp = false;
  }

  /** Deletes the files that a teardown has kept. */
  cleanup(): Promise<void> {
    return this.rig.provisioner.deleteFiles();
  }

  /** Ends this object's faults and closes its clients. The nodes go on. */
  async close(): Promise<void> {
    await this.rig.faults.liftOwn();
    await this.rig.closeClients();
    await this.rig.site.disconnect();
  }

  /** Tears down a cluster that this object has set up, and closes any other. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.hasSetUp ? this.teardown() : this.close();
  }

  /** Kills every node. */
  async shutdown(): Promise<void> {
    await this.rig.control.kill(await this.rig.site.nodes());
  }

  /** Starts every node, and waits for them. */
  async startup(): Promise<void> {
    await this.rig.control.start(await this.rig.site.nodes());
    await this.waitForStart();
  }

  async restart(): Promise<void> {
    await this.shutdown();
    await this.startup();
  }

  /** Makes the nodes anew on the same files, one by one. */
  async upgrade(version: string = 'latest'): Promise<void> {
    await this.rig.provisioner.upgrade(await this.rig.site.nodes(), version);
    await this.nodes();
  }

  async upgradeNode(reference: NodeReference, version?: string): Promise<void> {
    await this.nodeOf(await this.rig.site.node(reference)).upgrade(version);
  }

  /** A number is in seconds. */
  async waitForStart(timeout: Duration = 60): Promise<void> {
    await this.rig.control.waitForStart(await this.rig.site.nodes(), durationMs(timeout, 's'));
  }

  async waitForStop(timeout: Duration = 60): Promise<void> {
    await this.rig.control.waitForStop(await this.rig.site.find(), durationMs(timeout, 's'));
  }

  async stress(node?: Target, options?: StressOptions): Promise<Undo> {
    return afflict(this.rig, node, stressFault(options));
  }

  destress(node?: Target): Promise<void> {
    return relieve(this.rig, node, 'stress');
  }

  /** Delays each sync of a node, or of all. */
  async slowDisk(node?: Target, options?: SlowDiskOptions): Promise<Undo> {
    return afflict(this.rig, node, slowDiskFault(options));
  }

  /** Fails each write of a node, or of all, with ENOSPC. */
  async fullDisk(node?: Target, options?: DiskOptions): Promise<Undo> {
    return afflict(this.rig, node, fullDiskFault(options));
  }

  /** Fails each sync of a node, or of all, with EIO. */
  async failingDisk(node?: Target, options?: DiskOptions): Promise<Undo> {
    return afflict(this.rig, node, failingDiskFault(options));
  }

  /** Ends a slow, a full and a failing disk. */
  restoreDisk(node?: Target): Promise<void> {
    return relieve(this.rig, node, 'disk');
  }

  /** @internal */
  private nodeOf(record: NodeRecord): Node {
    const node = this.known.get(record.id) ?? new Node(this.rig, record);
    node.record = record;
    this.known.set(record.id, node);
    return node;
  }
}

/** @internal */
export function splitConfigs<Options extends object>(args: readonly unknown[]): [string[], Options] {
  const options = args.find((arg) => typeof arg === 'object' && arg !== null) ?? {};
  return [args.filter((arg) => typeof arg === 'string'), options as Options];
}
