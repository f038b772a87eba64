import type { CaseResult } from '../../bench/run-cases.js';
import { formatTable } from '../../cli/format.js';
import type { Comparison } from './against-etcd.js';

const heading = ['CALLS/S', 'MEDIAN MS', 'P99 MS'];

export function formatCases(results: readonly CaseResult[]): string {
  return formatTable([['CASE', ...heading], ...results.map((result) => [result.name, ...cellsOf(result)])]);
}

export function formatComparison({ ours, etcd, primitives, costs, manyKeys }: Comparison): string {
  const cases = ours.cases.map((own, position) => {
    const other = etcd.cases[position] as CaseResult;
    return [own.name, ...cellsOf(own), ...cellsOf(other), (own.perSecond / other.perSecond).toFixed(1)];
  });
  const nodes = Object.entries({ atomix: ours, etcd }).map(([name, { residentBytes, failOverMs }]) => [
    name,
    megabytes(residentBytes),
    Math.round(failOverMs),
  ]);
  const sizes = manyKeys.map((size) => [
    size.keys,
    Math.round(size.putsPerSecond),
    megabytes(size.storedBytes),
    megabytes(size.residentBytes),
    Math.round(size.longestStallMs),
    Math.round(size.longestSnapshotStallMs),
    Math.round(size.restartMs),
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
    formatTable([
      ['KEYS', 'PUTS/S', 'STORED MB', 'RESIDENT MB', 'STALL MS', 'IN A SNAPSHOT', 'RESTART MS'],
      ...sizes,
    ]),
  ].join('\n\n');
}

function cellsOf({ perSecond, medianMs, p99Ms }: CaseResult): (string | number)[] {
  return [Math.round(perSecond), medianMs.toFixed(2), p99Ms.toFixed(2)];
}

function megabytes(bytes: number): number {
  return Math.round(bytes / 1e6);
}
