import type { TlsOptions } from '../../client/options.js';
import { AtomixError } from '../../protocol/errors.js';
import type { Member } from '../../protocol/node-addresses.js';

export const driverNames = ['process', 'container', 'kubernetes'] as const;
export type DriverName = (typeof driverNames)[number];

export type NodeType = 'server' | 'client';

export interface ClusterSettings {
  readonly partitions: number;
  readonly replicationFactor: number;
  readonly autoCreatePrimitives: boolean;
}

/** What a node is made from. A driver keeps it with the node, as nothing else remembers a cluster. */
export interface NodeSpec {
  readonly id: number;
  readonly type: NodeType;
  readonly version: string;
  readonly logLevel: 'info' | 'debug' | 'trace';
  readonly cpuSet?: string;
  readonly memoryLimit?: string;
  readonly profile: boolean;
  readonly settings: ClusterSettings;
  /** Of the `atomix-test run` that made it, or empty. */
  readonly runId: string;
}

/** A node that exists. */
export interface NodeRecord extends NodeSpec {
  readonly name: string;
  readonly isRunning: boolean;
  readonly ip: string;
  /** As `host:port`, for its peers. */
  readonly address: string;
  readonly path: string | null;
  readonly restPort: number;
  readonly profilerPort: number | null;
  readonly member: Member;
}

export interface NetworkRecord {
  readonly subnet: string;
  readonly gateway: string;
}

export interface NetworkOptions {
  /** Where to look for a free /24. Default: 172.18.0.0/16. */
  readonly supernet?: string;
  readonly subnet?: string;
  /** Default: the subnet's first address. */
  readonly gateway?: string;
}

export interface CommandResult {
  readonly exitCode: number;
  /** Standard output and standard error. */
  readonly output: string;
}

export interface LogOptions {
  readonly follow: boolean;
  readonly onlyNew: boolean;
  /** Ends the output without an error. */
  readonly signal: AbortSignal;
}

/** One cluster's nodes, wherever they run. */
export interface Driver {
  readonly name: DriverName;
  /** Null where the operator has the say over them. */
  readonly lifecycle: Lifecycle | null;
  /** Of this driver's clusters, and of networks that are left from one. */
  clusterNames(): Promise<string[]>;
  /** In the order of their ids, the stopped ones too. */
  nodes(): Promise<NodeRecord[]>;
  network(): Promise<NetworkRecord | null>;
  tls(): Promise<{ readonly admin?: TlsOptions; readonly client?: TlsOptions }>;
  logs(node: NodeRecord, options: LogOptions): Promise<AsyncIterable<string>>;
}

export interface Lifecycle {
  /** Throws if it cannot honour them, before anything is changed. */
  check(specs: readonly NodeSpec[], network: NetworkOptions): Promise<void>;
  createNetwork(options: NetworkOptions): Promise<void>;
  removeNetwork(): Promise<void>;
  /** Starts none. One that exists must be stopped, and is replaced on the same files and addresses. */
  create(specs: readonly NodeSpec[]): Promise<void>;
  start(node: NodeRecord): Promise<void>;
  stop(node: NodeRecord): Promise<void>;
  kill(node: NodeRecord): Promise<void>;
  /** It must be stopped. Its files stay. */
  remove(node: NodeRecord): Promise<void>;
  run(node: NodeRecord, command: readonly string[]): Promise<CommandResult>;
  execute(node: NodeRecord, command: readonly string[]): Promise<void>;
}

export function unsupported(driver: DriverName, what: string, others: string): AtomixError {
  return new AtomixError('Unsupported', `The ${driver} driver cannot ${what}. Use the ${others} driver.`);
}

export function specOf({
  id,
  type,
  version,
  logLevel,
  cpuSet,
  memoryLimit,
  profile,
  settings,
  runId,
}: NodeSpec): NodeSpec {
  return { id, type, version, logLevel, cpuSet, memoryLimit, profile, settings, runId };
}
