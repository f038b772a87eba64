import { invalid, parseDuration } from '../protocol/checks.js';
import type { DriverName, NetworkOptions } from './drivers/driver.js';

/** Identifies a node by its id, by its name, or by the `Node` object. */
export type NodeReference = number | string | { readonly name: string };

/** Whether a node is running. A node that has been stopped or killed is `exited`. */
export type NodeStatus = 'running' | 'exited';

/** A length of time: text such as `1m30s` or `250ms`, or a number in the unit that the option names. */
export type Duration = number | string;

/** A proportion: a number from 0 to 1, or text such as `40%`. */
export type Percentage = number | string;

/** Says where a cluster runs and where its files are. */
export interface ClusterOptions {
  /**
   * How the nodes run. Default: the driver that set the cluster up, or else the environment variable
   * `ATOMIX_TEST_DRIVER`, or else `process`.
   */
  readonly driver?: DriverName;
  /** The folder that holds a subfolder for each cluster. Default: `data` in the working directory. */
  readonly dataDir?: string;
  /** The cluster's namespace, for the `kubernetes` driver. Default: the namespace of the kubeconfig's context. */
  readonly namespace?: string;
  /** The kubeconfig context to use, for the `kubernetes` driver. Default: the current context. */
  readonly context?: string;
  /** @internal Makes faults outlast this process, as the `atomix-test cluster` command needs. */
  readonly shouldFaultsOutlastProcess?: boolean;
  /** Receives a line of text for each step and each fault, as `atomix-test` prints them. Default: no output. */
  readonly onProgress?: (line: string) => void;
}

/** Says how a new node runs. */
export interface NodeOptions {
  /** The tag of the node's image. Only the `container` driver can run another version. Default: `latest`. */
  readonly version?: string;
  /** The CPUs that the node may use, such as `0-3`. Needs the `container` driver. Default: all CPUs. */
  readonly cpu?: string;
  /** The node's memory limit, such as `512m`. Needs the `container` driver. Default: no limit. */
  readonly memory?: string;
  /** Logs at the debug level, which adds clients' connections and failed requests. Default: false. */
  readonly debug?: boolean;
  /** Logs at the trace level, which adds election and snapshot messages. Overrides `debug`. Default: false. */
  readonly trace?: boolean;
  /** Opens the Node.js inspector on a port from 10001 up, which `node.profilerPort` gives. Default: false. */
  readonly profile?: boolean;
  /**
   * The first node's client port. Each node takes the next ten ports, as with `atomix dev`. Needs the `process` driver.
   * Default: free ports from 11000 up.
   */
  readonly port?: number;
}

/** Says which nodes and which network a new cluster gets. */
export interface SetupOptions extends NodeOptions, NetworkOptions {
  /** The number of server nodes. Default: `replicas` from a config file, or else 3. */
  readonly nodes?: number;
  /** The number of additional client nodes, which hold no partition and only forward calls. Default: 0. */
  readonly clients?: number;
  /** Cancels the setup while it waits for the nodes. The nodes are then removed. */
  readonly signal?: AbortSignal;
}

/** Says how long the `delay` fault holds each message back. */
export interface DelayOptions {
  /** The mean delay. A number is in milliseconds. Default: 50. */
  readonly latency?: Duration;
  /** The standard deviation of the delay. A number is in milliseconds. Default: 10. */
  readonly jitter?: Duration;
  /** The chance that a message gets the same delay as the previous message. Default: 75%. */
  readonly correlation?: Percentage;
  /** The distribution that delays are sampled from. Default: `normal`. */
  readonly distribution?: 'normal' | 'pareto' | 'paretonormal' | 'uniform';
}

/** Says how often the `drop`, `reorder`, `duplicate` and `corrupt` faults affect a message. */
export interface ChanceOptions {
  /** The chance that a message is affected. Default: 0.5% for `duplicate`, and 2% for the other faults. */
  readonly probability?: Percentage;
  /**
   * The chance that a message is treated like the previous message. A higher correlation makes the fault come in
   * bursts, and does not change its average rate. Default: 25% for `drop`, 50% for `reorder` and 5% for `duplicate`.
   */
  readonly correlation?: Percentage;
}

/** Says how long a disk fault lasts. */
export interface DiskOptions {
  /** Heals the fault after this time. A number is in seconds. Default: the fault lasts until you heal it. */
  readonly timeout?: Duration;
}

/** Says how slow the `slowDisk` fault makes a disk, and for how long. */
export interface SlowDiskOptions extends DiskOptions {
  /** The time that is added to each sync. A number is in milliseconds. Default: 100. */
  readonly latency?: Duration;
}

/** Says which workers the `stress` fault starts on each node. If no workers are given, one CPU worker starts. */
export interface StressOptions {
  /** Heals the fault after this time. A number is in seconds. Default: the fault lasts until you heal it. */
  readonly timeout?: Duration;
  /** The number of workers that keep a CPU busy. Default: 1 if there are no other workers, and otherwise 0. */
  readonly cpu?: number;
  /** The number of workers that sync small writes to the disk. Default: 0. */
  readonly io?: number;
  /** The number of workers that each hold `memoryBytes` of memory. Default: 0. */
  readonly memory?: number;
  /** How much memory each memory worker holds: a number of bytes, or text such as `256M`. Default: 64 MiB. */
  readonly memoryBytes?: number | string;
  /** The number of workers that repeatedly write and delete 32 MiB on the disk. Default: 0. */
  readonly hdd?: number;
}

// The functions below parse durations, percentages and sizes, for both the API and the `atomix-test` command.
const decimalPattern = /^(\d+\.?\d*|\.\d+)$/;

export function parseDurationMs(given: Duration, bareUnit: 'ms' | 's'): number {
  const text = String(given);
  if (!decimalPattern.test(text)) return parseDuration(text.toLowerCase());
  return Number(text) * (bareUnit === 's' ? 1_000 : 1);
}

export function parseFraction(given: Percentage): number {
  const text = String(given);
  const digits = text.replace(/%$/, '');
  const isNumeric = typeof given === 'number' || decimalPattern.test(digits);
  const value = Number(digits) / (digits === text ? 1 : 100);
  if (isNumeric && value >= 0 && value <= 1) return value;
  throw invalid(`${JSON.stringify(text)} is not a percentage. Write one such as 40% or 0.4.`);
}

/** Parses a size such as `256M`. The units are powers of 1024, as in Docker. */
export function parseByteCount(given: number | string): number {
  const [, digits, unit = ''] = /^(\d+)(?:([kmg])i?)?b?$/.exec(String(given).toLowerCase()) ?? [];
  if (digits !== undefined) return Number(digits) * 1_024 ** ['', 'k', 'm', 'g'].indexOf(unit);
  throw invalid(`${JSON.stringify(given)} is not a size. Write one such as 256M or 1G.`);
}
