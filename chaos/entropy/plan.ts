import { formatDuration } from '../../protocol/duration.js';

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
