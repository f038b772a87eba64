// Turns the options of each fault into the effect to send to a node and a progress line. The defaults are here too.
import { checkOptions } from '../client/check-options.js';
import { invalid } from '../protocol/checks.js';
import { distributions, type FaultEffect } from '../protocol/faults.js';
import { faultRules } from './option-rules.js';
import {
  parseByteCount,
  type ChanceOptions,
  type DelayOptions,
  type DiskOptions,
  type Duration,
  parseDurationMs,
  parseFraction,
  type SlowDiskOptions,
  type StressOptions,
} from './options.js';

/**
 * Decides which call heals a fault: `restore` heals `packets`, `destress` heals `stress`, `restoreDisk` heals `disk`,
 * and `start` heals `down`.
 */
export type FaultGroup = 'packets' | 'stress' | 'disk' | 'down';

export interface NodeFault {
  readonly group: FaultGroup;
  readonly effect: FaultEffect;
  readonly timeoutMs?: number;
  readonly describe: (node: string) => string;
}

export const chanceDefaults = {
  drop: { verb: 'Dropping', probability: 0.02, correlation: 0.25 },
  reorder: { verb: 'Reordering', probability: 0.02, correlation: 0.5 },
  duplicate: { verb: 'Duplicating', probability: 0.005, correlation: 0.05 },
  corrupt: { verb: 'Corrupting', probability: 0.02, correlation: 0 },
} as const;

export type ChanceKind = keyof typeof chanceDefaults;

export const crashFault: NodeFault = {
  group: 'down',
  effect: { $case: 'crash', value: { endsWithPod: false } },
  describe: (node) => `Killing node ${node}`,
};

export const damagedTailFault: NodeFault = {
  group: 'down',
  effect: { $case: 'damagedTail', value: {} },
  describe: (node) => `Killing node ${node} and damaging the tail of its logs`,
};

export const lostVolumeFault: NodeFault = {
  group: 'down',
  effect: { $case: 'lostVolume', value: {} },
  describe: (node) => `Killing node ${node} and deleting its data`,
};

export const defaultDiskLatencyMs = 100;

export function slowDiskFault(options: SlowDiskOptions = {}): NodeFault {
  checkOptions(options, faultRules('latency', 'timeout'));
  const { latency = defaultDiskLatencyMs, timeout } = options;
  const delayMs = parseDurationMs(latency, 'ms');
  const describe = (node: string): string => `Slowing the disk of ${node} (latency=${delayMs}ms)`;
  return diskFault({ $case: 'slowDisk', value: { delayMs } }, timeout, describe);
}

export function fullDiskFault(options: DiskOptions = {}): NodeFault {
  checkOptions(options, faultRules('timeout'));
  return diskFault(
    { $case: 'fullDisk', value: {} },
    options.timeout,
    (node) => `Filling the disk of ${node}`,
  );
}

export function failingDiskFault(options: DiskOptions = {}): NodeFault {
  checkOptions(options, faultRules('timeout'));
  return diskFault(
    { $case: 'failingDisk', value: {} },
    options.timeout,
    (node) => `Failing the disk of ${node}`,
  );
}

function diskFault(
  effect: FaultEffect,
  timeout: Duration | undefined,
  describe: NodeFault['describe'],
): NodeFault {
  return { group: 'disk', effect, timeoutMs: timeoutMsOf(timeout), describe };
}

export function delayFault(options: DelayOptions = {}): NodeFault {
  checkOptions(options, faultRules('latency', 'jitter', 'correlation', 'distribution'));
  const { latency = 50, jitter = 10, correlation = 0.75, distribution = 'normal' } = options;
  const shape = distributions.find((known) => known.toLowerCase() === distribution);
  if (!shape)
    throw invalid(
      `There is no distribution ${JSON.stringify(distribution)}. Choose ${distributions.join(', ').toLowerCase()}.`,
    );
  const value = {
    meanMs: parseDurationMs(latency, 'ms'),
    jitterMs: parseDurationMs(jitter, 'ms'),
    correlation: parseFraction(correlation),
    distribution: shape,
  };
  const parameters = `latency=${value.meanMs}ms, jitter=${value.jitterMs}ms, correlation=${formatPercent(value.correlation)}, distribution=${distribution}`;
  return {
    group: 'packets',
    effect: { $case: 'delay', value },
    describe: (node) => `Delaying packets to ${node} (${parameters})`,
  };
}

export function chanceFault(kind: ChanceKind, options: ChanceOptions = {}): NodeFault {
  checkOptions(options, faultRules('probability', 'correlation'));
  const defaults = chanceDefaults[kind];
  const { probability = defaults.probability, correlation = defaults.correlation } = options;
  const value = { probability: parseFraction(probability), correlation: parseFraction(correlation) };
  const parameters = [`probability=${formatPercent(value.probability)}`];
  if (kind !== 'corrupt') parameters.push(`correlation=${formatPercent(value.correlation)}`);
  return {
    group: 'packets',
    effect: { $case: kind, value },
    describe: (node) => `${defaults.verb} packets to ${node} (${parameters.join(', ')})`,
  };
}

export function stressFault(options: StressOptions = {}): NodeFault {
  checkOptions(options, faultRules('timeout', 'cpu', 'io', 'memory', 'memoryBytes', 'hdd'));
  const { timeout, io = 0, memory = 0, hdd = 0, memoryBytes = '64M' } = options;
  const { cpu = Number(io + memory + hdd === 0) } = options;
  const parameters = Object.entries({ cpu, io, memory, hdd }).flatMap(([name, count]) =>
    count === 0 ? [] : `${name}=${count}`,
  );
  const value = { cpu, io, memory, disk: hdd, memoryBytes: parseByteCount(memoryBytes) };
  return {
    group: 'stress',
    effect: { $case: 'stress', value },
    timeoutMs: timeoutMsOf(timeout),
    describe: (node) => `Stressing node ${node} (${parameters.join(', ')})`,
  };
}

function timeoutMsOf(timeout: Duration | undefined): number | undefined {
  return timeout === undefined ? undefined : Math.ceil(parseDurationMs(timeout, 's'));
}

function formatPercent(share: number): string {
  return `${Number((share * 100).toFixed(4))}%`;
}
