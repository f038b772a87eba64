import { invalid, parseDuration } from '../protocol/checks.js';
import type { DriverName, NetworkOptions } from './drivers/driver.js';

/** A node's id, its name, or the node. */
export type NodeReference = number | string | { readonly name: string };

export type NodeStatus = 'running' | 'exited';

/** A number, or text such as `1m30s` or `250ms`. */
export type Duration = number | string;

/** A fraction, or text such as `40%`. */
export type Percentage = number | string;

export interface ClusterOptions {
  /** Default: the one that made the cluster, or else ATOMIX_TEST_DRIVER, or else `process`. */
  readonly driver?: DriverName;
  /** Has a folder for each cluster. Default: `data` in the working directory. */
  readonly dataDir?: string;
  /** For the kubernetes driver. Default: those of the kubeconfig. */
  readonly namespace?: string;
  readonly context?: string;
  /** @internal For the command, whose faults must outlast it. */
  readonly areFaultsLasting?: boolean;
  /** Gets a line for each step and each fault. */
  readonly onProgress?: (line: string) => void;
}

export interface NodeOptions {
  /** The image's tag. Default: `latest`. */
  readonly version?: string;
  /** A CPU set, such as `0-3`. */
  readonly cpu?: string;
  /** A limit, such as `512m`. */
  readonly memory?: string;
  readonly debug?: boolean;
  /** Wins over `debug`. */
  readonly trace?: boolean;
  /** Opens the inspector of Node.js on a port from 10001 up. */
  readonly profile?: boolean;
}

export interface SetupOptions extends NodeOptions, NetworkOptions {
  /** Servers. Default: the `replicas` of a config file, or else 3. */
  readonly nodes?: number;
  /** Nodes that hold no partition, beside the servers. Default: 0. */
  readonly clients?: number;
  /** Ends the wait for the nodes, which are then removed. */
  readonly signal?: AbortSignal;
}

export interface DelayOptions {
  /** A number is in milliseconds. Default: 50. */
  readonly latency?: Duration;
  /** The standard deviation. A number is in milliseconds. Default: 10. */
  readonly jitter?: Duration;
  /** Default: 75%. */
  readonly correlation?: Percentage;
  readonly distribution?: 'normal' | 'pareto' | 'paretonormal' | 'uniform';
}

export interface ChanceOptions {
  readonly probability?: Percentage;
  readonly correlation?: Percentage;
}

export interface DiskOptions {
  /** It ends by itself after this. A number is in seconds. */
  readonly timeout?: Duration;
}

export interface SlowDiskOptions extends DiskOptions {
  /** Added to each sync. A number is in milliseconds. Default: 100. */
  readonly latency?: Duration;
}

/** With no workers given, one for the CPU. */
export interface StressOptions {
  /** It ends by itself after this. A number is in seconds. */
  readonly timeout?: Duration;
  readonly cpu?: number;
  readonly io?: number;
  readonly memory?: number;
  /** For each memory worker: a number, or text such as `256M`. Default: 64 MiB. */
  readonly memoryBytes?: number | string;
  readonly hdd?: number;
}

// The forms in which the API and the command take durations, percentages and sizes.
const decimal = /^(\d+\.?\d*|\.\d+)$/;

export function durationMs(given: Duration, bareUnit: 'ms' | 's'): number {
  const text = String(given);
  return decimal.test(text)
    ? Number(text) * (bareUnit === 's' ? 1_000 : 1)
    : parseDuration(text.toLowerCase());
}

export function fraction(given: Percentage): number {
  const text = String(given);
  const digits = text.replace(/%$/, '');
  const value =
    typeof given === 'number' || decimal.test(digits) ? Number(digits) / (digits === text ? 1 : 100) : NaN;
  if (value >= 0 && value <= 1) return value;
  throw invalid(`${JSON.stringify(text)} is not a percentage. Write one such as 40% or 0.4.`);
}

/** The units are powers of 1024, as in Docker. */
export function byteCount(given: number | string): number {
  const [, digits, unit = ''] = /^(\d+)(?:([kmg])i?)?b?$/.exec(String(given).toLowerCase()) ?? [];
  if (digits !== undefined) return Number(digits) * 1_024 ** ['', 'k', 'm', 'g'].indexOf(unit);
  throw invalid(`${JSON.stringify(given)} is not a size. Write one such as 256M or 1G.`);
}
