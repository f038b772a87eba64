import { usualCase } from '../../chaos/bench/cases.js';
import { loadOf } from '../../chaos/bench/loads.js';
import { measure } from '../../chaos/bench/measure.js';
import { connect } from '../../client/index.js';
import type { OurCluster } from './our-cluster.js';

/** Microseconds of CPU for one put, with the kernel's share. */
export interface CallCost {
  readonly inFlight: number;
  readonly clientMicros: number;
  readonly leaderMicros: number;
  readonly followerMicros: number;
}

export async function costOfPuts(cluster: OurCluster, inFlight: number, puts: number): Promise<CallCost> {
  await using atomix = await connect(cluster.endpoint);
  const load = await loadOf(usualCase('put', inFlight), [atomix]);
  const before = await cluster.metric('process_cpu_seconds_total');
  const ownBefore = process.cpuUsage();
  await measure(load, (calls) => calls < puts);
  const { user, system } = process.cpuUsage(ownBefore);
  const after = await cluster.metric('process_cpu_seconds_total');
  const micros = after.map((seconds, ordinal) => (1e6 * (seconds - (before[ordinal] ?? NaN))) / puts);
  const [, followerMicros = NaN, leaderMicros = NaN] = micros.sort((a, b) => a - b);
  return { inFlight, clientMicros: (user + system) / puts, leaderMicros, followerMicros };
}
