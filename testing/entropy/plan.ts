import { formatDuration } from '../../base/duration.js';
import { Random } from '../../base/random.js';
import type { ValueSource } from '../../chaos/workloads/map-subject.js';

/** A time that is drawn anew from between these each time. */
export interface Range {
  readonly minMs: number;
  readonly maxMs: number;
}

export type Load =
  | { readonly resource: 'network'; readonly latencyMs: number }
  | { readonly resource: 'cpu' | 'io' | 'memory'; readonly workers: number };

interface Timing {
  readonly pause: Range;
  readonly hold: Range;
}

export type Disruption = Timing & {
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

export type SlowDisk = Timing & { readonly name: 'slow_disk'; readonly latencyMs: number };

export type Stress = Timing & { readonly load: Load; readonly scope: 'all' | 'random' };

export type EntropyFault = Disruption | SlowDisk | Stress;

export interface EntropyPlan {
  readonly faults: readonly EntropyFault[];
  readonly seed: number;
  readonly parallelism: number;
  readonly scale: number;
  readonly prime: number;
  readonly opsPerSecond: number;
  readonly runTimeMs: number;
  readonly recoveryWithinMs: number;
}

export function nameOf(fault: EntropyFault): string {
  if ('name' in fault) return fault.name;
  const stem = fault.load.resource === 'network' ? 'delay' : `stress_${fault.load.resource}`;
  return fault.scope === 'random' ? `${stem}_random` : stem;
}

/** As `name(key=value, ...)`. */
export function describeFault(fault: EntropyFault): string {
  const terms = [`pause=${describeRange(fault.pause)}`, `hold=${describeRange(fault.hold)}`];
  if ('latencyMs' in fault) terms.push(`latency=${fault.latencyMs}ms`);
  if ('load' in fault) {
    terms.push(
      fault.load.resource === 'network'
        ? `latency=${fault.load.latencyMs}ms`
        : `workers=${fault.load.workers}`,
    );
  }
  return `${nameOf(fault)}(${terms.join(', ')})`;
}

function describeRange({ minMs, maxMs }: Range): string {
  return minMs === maxMs ? formatDuration(minMs) : `${formatDuration(minMs)}..${formatDuration(maxMs)}`;
}

const poolSize = 1_000;
const valueLength = 1_024;
const letters = [...'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ'];

/** Version 4 UUIDs, from the seed. */
export function keyPool(scale: number, seed: number): string[] {
  const random = new Random(seed);
  return Array.from({ length: scale }, () =>
    random
      .bytes(15)
      .toString('hex')
      .replace(/^(.{8})(.{4})(.{3})(.{3})/, '$1-$2-4$3-a$4-'),
  );
}

/** A value's name is its position. One that is not from the pool is named by its own text, so that the check sees it. */
export function valuePool(seed: number): ValueSource {
  const random = new Random(seed);
  const values = Array.from({ length: poolSize }, () =>
    Array.from({ length: valueLength }, () => random.pick(letters)).join(''),
  );
  const positions = new Map(values.map((value, position) => [value, position]));
  return { next: (chance) => chance.pick(values), nameOf: (value) => positions.get(value) ?? value };
}
