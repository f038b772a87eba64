import type { CaseResult } from '../../bench/run-cases.js';
import { formatTable } from '../../cli/format.js';
import type { Comparison } from './against-etcd.js';

/** A performance target, and whether the measurement meets it. */
export interface Goal {
  readonly name: string;
  readonly measured: number;
  readonly wanted: string;
  readonly isMet: boolean;
}

export interface BenchReport {
  readonly figures: object;
  readonly text: string;
  readonly goals: readonly Goal[];
}

export function atLeast(name: string, measured: number, bound: number): Goal {
  return { name, measured, wanted: `at least ${formatNumber(bound)}`, isMet: measured >= bound };
}

export function atMost(name: string, measured: number, bound: number): Goal {
  return { name, measured, wanted: `at most ${formatNumber(bound)}`, isMet: measured <= bound };
}

export function formatGoals(goals: readonly Goal[]): string {
  const rows = goals.map((goal) => [
    goal.name,
    formatNumber(goal.measured),
    goal.wanted,
    goal.isMet ? 'met' : 'MISSED',
  ]);
  return formatTable([['GOAL', 'MEASURED', 'WANTED', ''], ...rows]);
}

export function goalsOf(comparison: Comparison): Goal[] {
  const { ours, etcd, primitives, needlessElections, manyKeys, etcdRestartMs } = comparison;
  const toEtcd = (name: string, measurement: Measurement): number =>
    measurementOf(ours.cases, name, measurement) / measurementOf(etcd.cases, name, measurement);
  const toPuts = (name: string): number =>
    measurementOf(primitives, name, 'perSecond') / measurementOf(primitives, 'put-256', 'perSecond');
  const [few, many] = manyKeys;
  return [
    atLeast('puts, 1,024 in flight / etcd', toEtcd('put-1024', 'perSecond'), 10),
    atLeast('puts, 256 in flight / etcd', toEtcd('put-256', 'perSecond'), 7),
    atMost('their 99th percentile / etcd', toEtcd('put-256', 'p99Ms'), 0.2),
    atLeast('puts from 256 clients / etcd', toEtcd('put-256-clients', 'perSecond'), 3),
    atLeast('puts of 100 KiB / etcd', toEtcd('put-100KiB', 'perSecond'), 2),
    atLeast('gets, 256 in flight / etcd', toEtcd('get-256', 'perSecond'), 10),
    atMost('median put, one in flight / etcd', toEtcd('put-1', 'medianMs'), 1),
    atMost("wait after the leader's death / etcd", ours.failOverMs / etcd.failOverMs, 1 / 2),
    atMost('elections under load', needlessElections, 0),
    atMost('resident memory / etcd', ours.residentBytes / etcd.residentBytes, 1.5),
    atLeast('tasks / puts', toPuts('task-256'), 1 / 3),
    atLeast('multimap writes / puts', toPuts('multimap-256'), 2 / 3),
    atLeast('multiset writes / puts', toPuts('multiset-256'), 2 / 3),
    atLeast('a million keys: puts / those of 100,000', many.putsPerSecond / few.putsPerSecond, 0.85),
    atMost('a million keys: memory / stored bytes', many.residentBytes / many.storedBytes, 2),
    atMost('a million keys: restart / etcd', many.restartMs / etcdRestartMs, 1),
    atLeast('a million keys: snapshots during the puts', many.snapshots, 1),
    atMost('a million keys: longest stall, in ms', many.longestStallMs, 50),
  ];
}

type Measurement = Exclude<keyof CaseResult, 'name'>;

function measurementOf(results: readonly CaseResult[], name: string, measurement: Measurement): number {
  return results.find((result) => result.name === name)?.[measurement] ?? NaN;
}

function formatNumber(value: number): string {
  return Number.isInteger(value) ? String(value) : value.toFixed(2);
}
