import type { TlsOptions } from '../../client/options.js';
import { AtomixError } from '../../protocol/errors.js';
import type { MemberAddresses } from '../../protocol/node-addresses.js';

export const driverNames = ['process', 'container', 'kubernetes'] as const;
/**
 * How a cluster's nodes run.
 *
 * - `process`: as local processes on the loopback interface.
 * - `container`: as Docker or Podman containers on a network of their own.
 * - `kubernetes`: as the pods of an existing AtomixCluster that has `spec.chaos.enabled` set.
 */
export type DriverName = (typeof driverNames)[number];

/** A node's role. A `server` holds partitions. A `client` node holds none, and only forwards calls to servers. */
export type NodeType = 'server' | 'client';

export interface ClusterSettings {
  readonly partitions: number;
  readonly replicationFactor: number;
  readonly autoCreatePrimitives: boolean;
}

/** The settings that a node is created from. A driver stores them with the node, as the cluster has no other record. */
export interface NodeSpec {
  readonly id: number;
  readonly type: NodeType;
  readonly version: string;
  readonly logLevel: 'info' | 'debug' | 'trace';
  readonly cpuSet?: string;
  readonly memoryLimit?: string;
  /** Whether the node opens the inspector of Node.js. */
  readonly profile: boolean;
  /** The node's client port, if the user has chosen it. */
  readonly port?: number;
  readonly settings: ClusterSettings;
  /** The id of the `atomix-test run` that created the node, or an empty string. */
  readonly runId: string;
}

/** Describes an existing node, which may be stopped. */
export interface NodeRecord extends NodeSpec {
  readonly name: string;
  readonly isRunning: boolean;
  readonly ip: string;
  /** The address at which the node's peers reach it, as `host:port`. */
  readonly address: string;
  /** The node's data folder on this host. It is null on Kubernetes. */
  readonly path: string | null;
  readonly restPort: number;
  readonly profilerPort: number | null;
  readonly member: MemberAddresses;
}

export interface NetworkRecord {
  readonly subnet: string;
  readonly gateway: string;
}

/** Chooses the addresses of a cluster's network. Only the `container` driver accepts these options. */
export interface NetworkOptions {
  /** The range in which to look for a free /24 subnet if `subnet` is not given. Default: `172.18.0.0/16`. */
  readonly supernet?: string;
  /** The network's IPv4 subnet, such as `172.18.5.0/24`. Default: the first free /24 in `supernet`. */
  readonly subnet?: string;
  /** The gateway's address, which must be in the subnet. Default: the subnet's first host address. */
  readonly gateway?: string;
}

/** The outcome of a command that `node.run()` has run. */
export interface CommandResult {
  /** The command's exit code. With the `process` driver, a command that a signal has ended gives 128. */
  readonly exitCode: number;
  /** The command's standard output and standard error, interleaved. */
  readonly output: string;
}

export interface LogOptions {
  readonly follow: boolean;
  /** If true, the lines that were logged before the call are left out. */
  readonly onlyNew: boolean;
  /** Ends the output without an error. */
  readonly signal: AbortSignal;
}

/** Gives access to one cluster's nodes, whether they are processes, containers or pods. */
export interface Driver {
  /** Null for the kubernetes driver, because only the operator creates and removes pods. */
  readonly lifecycle: Lifecycle | null;
  /** Lists all of this driver's clusters, including any of which only the network is left. */
  clusterNames(): Promise<string[]>;
  /** Lists the nodes in the order of their ids, including stopped nodes. */
  nodes(): Promise<NodeRecord[]>;
  /** Null unless the cluster has a container network. */
  network(): Promise<NetworkRecord | null>;
  tls(): Promise<{ readonly admin?: TlsOptions; readonly client?: TlsOptions }>;
  logs(node: NodeRecord, options: LogOptions): Promise<AsyncIterable<string>>;
}

/** The part of a driver that creates, starts, stops and removes nodes and their network. */
export interface Lifecycle {
  /** Throws if the driver cannot create these nodes or this network. Call it before changing anything. */
  check(specs: readonly NodeSpec[], network: NetworkOptions): Promise<void>;
  createNetwork(options: NetworkOptions): Promise<void>;
  removeNetwork(): Promise<void>;
  /**
   * Creates nodes without starting them. An existing node must be stopped first, and is replaced by a node with the
   * same files and addresses.
   */
  create(specs: readonly NodeSpec[]): Promise<void>;
  start(node: NodeRecord): Promise<void>;
  stop(node: NodeRecord): Promise<void>;
  kill(node: NodeRecord): Promise<void>;
  /** Removes a stopped node, and leaves its files. */
  remove(node: NodeRecord): Promise<void>;
  run(node: NodeRecord, command: readonly string[]): Promise<CommandResult>;
  /** Starts a command like `run`, but does not wait for it to end. */
  execute(node: NodeRecord, command: readonly string[]): Promise<void>;
}

export function unsupported(driver: DriverName, action: string, alternatives: string): AtomixError {
  const message = `The ${driver} driver cannot ${action}. Use the ${alternatives} driver.`;
  return new AtomixError('Unsupported', message);
}

/** Copies only the fields of a NodeSpec, such as out of a NodeRecord. */
export function specOf(node: NodeSpec): NodeSpec {
  const { id, type, version, logLevel, cpuSet, memoryLimit, profile, port, settings, runId } = node;
  return { id, type, version, logLevel, cpuSet, memoryLimit, profile, port, settings, runId };
}
