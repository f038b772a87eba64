import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { defaultCase } from '../../bench/cases.js';
import { benchPrimitiveNames, prepareLoad } from '../../bench/loads.js';
import { measure } from '../../bench/measure.js';
import { connect } from '../../client/index.js';
import type { NodeProcess } from '../../local/node-process.js';
import { residentBytes, type BenchSettings } from './bench-cluster.js';
import { AtomixBenchCluster } from './atomix-bench-cluster.js';

/** How the cluster performs when one map holds a large number of keys. */
export interface ManyKeysResult {
  readonly keys: number;
  /** The rate at which the keys were first put. `putsPerSecond` is the rate at which they were then overwritten. */
  readonly fillPerSecond: number;
  readonly putsPerSecond: number;
  /** The total size of the keys and values. */
  readonly storedBytes: number;
  readonly quotaUsedBytes: number;
  readonly residentBytes: number;
  /** The number of snapshots written during the puts, by the node that wrote the fewest. */
  readonly snapshots: number;
  readonly longestStallMs: number;
  /** The time from starting all three nodes after a kill until the first read succeeds. */
  readonly restartMs: number;
}

/** Enough puts for the log to outgrow a snapshot of a million keys, so that the cost of a snapshot is measured too. */
const putCount = 1_500_000;

export async function benchManyKeys(settings: BenchSettings, keys: number): Promise<ManyKeysResult> {
  const cluster = await AtomixBenchCluster.start(settings, [
    '--import',
    resolve('hack/bench/stall-probe.mjs'),
  ]);
  const { nodes } = cluster.local;
  try {
    const benchCase = { ...defaultCase('put', 256), keys };
    const atomix = await connect(cluster.endpoint);
    const load = await prepareLoad(benchCase, [atomix]);
    const fill = await measure(load, (calls) => calls < keys);
    await Promise.all(nodes.map(takeLongestStallMs));
    const before = await cluster.metric('atomix_snapshots_total');
    const { perSecond } = await measure(load, (calls) => calls < putCount);
    const after = await cluster.metric('atomix_snapshots_total');
    const stallsMs = await Promise.all(nodes.map(takeLongestStallMs));
    const loaded = {
      keys,
      fillPerSecond: fill.perSecond,
      putsPerSecond: perSecond,
      storedBytes: keys * (benchCase.valueBytes + `key-${keys - 1}`.length),
      quotaUsedBytes: Math.max(...(await cluster.metric('atomix_node_stored_bytes'))),
      residentBytes: residentBytes(cluster),
      snapshots: Math.min(...after.map((count, ordinal) => count - (before[ordinal] ?? NaN))),
      longestStallMs: Math.max(...stallsMs),
    };
    await atomix.close();
    return { ...loaded, restartMs: await measureRestartMs(cluster, keys) };
  } finally {
    await cluster.stop();
  }
}

async function measureRestartMs({ local, endpoint }: AtomixBenchCluster, keys: number): Promise<number> {
  await Promise.all(local.nodes.map((node) => node.kill()));
  const startedAtMs = performance.now();
  await local.start();
  const atomix = await connect({ ...endpoint, timeoutMs: 120_000 });
  const size = await (await atomix.map(benchPrimitiveNames.map)).size();
  const restartMs = performance.now() - startedAtMs;
  await atomix.close();
  if (size !== keys) throw new Error(`${size} of ${keys} keys are there after the restart.`);
  return restartMs;
}

/** Asks stall-probe.mjs in the node for the longest event loop stall since the last call. */
async function takeLongestStallMs(node: NodeProcess): Promise<number> {
  const reports = async (): Promise<RegExpExecArray[]> => [
    ...(await readFile(node.logPath, 'utf8')).matchAll(/^stall (.*)\n/gm),
  ];
  const earlier = (await reports()).length;
  node.signal('SIGUSR2');
  while (node.isRunning && (await reports()).length === earlier) await sleep(20);
  return Number((await reports())[earlier]?.[1]);
}
