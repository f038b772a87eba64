import type { CaseResult } from '../../bench/run-cases.js';
import { formatTable } from '../../cli/format.js';
import type { Comparison } from './against-etcd.js';
import type { ManyKeysResult } from './many-keys.js';

const heading = ['CALLS/S', 'MEDIAN MS', 'P99 MS'];

export function formatCases(results: readonly CaseResult[]): string {
  return formatTable([['CASE', ...heading], ...results.map((result) => [result.name, ...cellsOf(result)])]);
}

export function formatComparison(comparison: Comparison): string {
  const { ours, etcd, primitives, costs, manyKeys, etcdRestartMs } = comparison;
  const cases = ours.cases.map((own, position) => {
    const other = etcd.cases[position] as CaseResult;
    return [own.name, ...cellsOf(own), ...cellsOf(other), (own.perSecond / other.perSecond).toFixed(1)];
  });
  const nodes = Object.entries({ atomix: ours, etcd }).map(([name, { residentBytes, failOverMs }]) => [
    name,
    megabytes(residentBytes),
    Math.round(failOverMs),
  ]);
  const cpu = costs.map((cost) => [
    cost.inFlight,
    ...[cost.clientMicros, cost.leaderMicros, cost.followerMicros].map(Math.round),
  ]);
  return [
    formatTable([['CASE', ...heading, ...heading.map((title) => `ETCD ${title}`), 'TIMES ETCD'], ...cases]),
    formatTable([['', 'RESIDENT MB', "WAIT AFTER THE LEADER'S DEATH, MS"], ...nodes]),
    formatCases(primitives),
    formatTable([['CPU FOR A PUT, IN FLIGHT', 'CLIENT µS', 'LEADER µS', 'FOLLOWER µS'], ...cpu]),
    formatManyKeys(manyKeys),
    `etcd restarts with a million keys in ${Math.round(etcdRestartMs)} ms.`,
  ].join('\n\n');
}

export function formatManyKeys(results: readonly ManyKeysResult[]): string {
  const rows = results.map((result) => [
    result.keys,
    Math.round(result.fillPerSecond),
    Math.round(result.putsPerSecond),
    megabytes(result.storedBytes),
    megabytes(result.quotaUsedBytes),
    megabytes(result.residentBytes),
    Math.round(result.longestStallMs),
    Math.round(result.restartMs),
  ]);
  const sizes = ['STORED MB', 'QUOTA USED MB', 'RESIDENT MB'];
  return formatTable([['KEYS', 'NEW KEYS/S', 'PUTS/S', ...sizes, 'STALL MS', 'RESTART MS'], ...rows]);
}

function cellsOf({ perSecond, medianMs, p99Ms }: CaseResult): (string | number)[] {
  return [Math.round(perSecond), medianMs.toFixed(2), p99Ms.toFixed(2)];
}

export function megabytes(bytes: number): number {
  return Math.round(bytes / 1e6);
}
