// Describes an `atomix-test entropy` run as data: its faults, its rate of calls, and its keys and values.
import { formatDuration } from '../../base/duration.js';
import { Random } from '../../base/random.js';
import type { ValueSource } from '../../chaos/workloads/map-workload.js';

/** The bounds of a duration that is sampled anew for each use. */
export interface DurationRange {
  readonly minMs: number;
  readonly maxMs: number;
}

export type StressLoad =
  | { readonly resource: 'network'; readonly latencyMs: number }
  | { readonly resource: 'cpu' | 'io' | 'memory'; readonly workers: number };

interface FaultTiming {
  /** How long to wait before injecting the fault. */
  readonly pause: DurationRange;
  /** How long the fault stays in force. */
  readonly hold: DurationRange;
}

export type Disruption = FaultTiming & {
  readonly name:
    | 'crash_random'
    | 'partition_random'
    | 'isolate_random'
    | 'partition_halves'
    | 'partition_bridge'
    | 'restart'
    | 'resize'
    | 'full_disk'
    | 'failing_disk'
    | 'damaged_tail'
    | 'lost_volume';
};

export type SlowDisk = FaultTiming & { readonly name: 'slow_disk'; readonly latencyMs: number };

export type Stress = FaultTiming & { readonly load: StressLoad; readonly scope: 'all' | 'random' };

/** Only a stress has a `load`, and only the other faults have a `name`, so code tells them apart by those fields. */
export type EntropyFault = Disruption | SlowDisk | Stress;

export interface EntropyPlan {
  readonly faults: readonly EntropyFault[];
  readonly seed: number;
  /** The number of workers. */
  readonly parallelism: number;
  /** The number of keys. */
  readonly scale: number;
  /** The number of writes to make before the run begins. */
  readonly prime: number;
  readonly opsPerSecond: number;
  readonly runTimeMs: number;
  readonly recoveryWithinMs: number;
}

export function faultNameOf(fault: EntropyFault): string {
  if ('name' in fault) return fault.name;
  const baseName = fault.load.resource === 'network' ? 'delay' : `stress_${fault.load.resource}`;
  return fault.scope === 'random' ? `${baseName}_random` : baseName;
}

/** Formats a fault as `name(key=value, ...)`. */
export function describeFault(fault: EntropyFault): string {
  const parameters = [`pause=${describeRange(fault.pause)}`, `hold=${describeRange(fault.hold)}`];
  if ('latencyMs' in fault) parameters.push(`latency=${fault.latencyMs}ms`);
  if ('load' in fault) {
    const { load } = fault;
    parameters.push(load.resource === 'network' ? `latency=${load.latencyMs}ms` : `workers=${load.workers}`);
  }
  return `${faultNameOf(fault)}(${parameters.join(', ')})`;
}

function describeRange({ minMs, maxMs }: DurationRange): string {
  return minMs === maxMs ? formatDuration(minMs) : `${formatDuration(minMs)}..${formatDuration(maxMs)}`;
}

const valuePoolSize = 1_000;
const valueLength = 1_024;
const letters = [...'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ'];

/** Generates `scale` keys from the seed. The keys have the form of version 4 UUIDs. */
export function keyPool(scale: number, seed: number): string[] {
  const random = new Random(seed);
  const hexKeys = Array.from({ length: scale }, () => random.bytes(15).toString('hex'));
  return hexKeys.map((hex) => hex.replace(/^(.{8})(.{4})(.{3})(.{3})/, '$1-$2-4$3-a$4-'));
}

/**
 * Generates the values that workers write. To stay small, the history records a value as its position in the pool. A
 * value that is not in the pool is recorded in full, so that the checker notices it.
 */
export function valuePool(seed: number): ValueSource {
  const random = new Random(seed);
  const values = Array.from({ length: valuePoolSize }, () =>
    Array.from({ length: valueLength }, () => random.pick(letters)).join(''),
  );
  const positions = new Map(values.map((value, position) => [value, position]));
  return { next: (generator) => generator.pick(values), nameOf: (value) => positions.get(value) ?? value };
}
