// Runs the same loads against our cluster and against etcd, and then takes the measurements that only apply to ours.
import { spawn } from 'node:child_process';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { createAuthority, issueCertificate } from '../../admin/certificates.js';
import { type BenchCase, mapCases, primitiveCases, unbatchedCases, defaultCase } from '../../bench/cases.js';
import { prepareLoad } from '../../bench/loads.js';
import { measure, medianBy, roundCount } from '../../bench/measure.js';
import { type CaseResult, runCases } from '../../bench/run-cases.js';
import { connect } from '../../client/index.js';
import { type BenchCluster, residentBytes, serverName, type BenchSettings } from './bench-cluster.js';
import { EtcdCluster } from './etcd-cluster.js';
import { benchManyKeys, type ManyKeysResult } from './many-keys.js';
import { AtomixBenchCluster } from './atomix-bench-cluster.js';

export interface ClusterResults {
  readonly cases: readonly CaseResult[];
  /** The resident memory of the largest node, measured after the map cases. */
  readonly residentBytes: number;
  readonly failOverMs: number;
}

export interface Comparison {
  readonly ours: ClusterResults;
  readonly etcd: ClusterResults;
  /** The results of the other primitives. A `put-256` case is measured alternately with them, as their baseline. */
  readonly primitives: readonly CaseResult[];
  /** The elections that happened while the primitives were measured, or during puts with every core kept busy. */
  readonly needlessElections: number;
  readonly costs: readonly CallCost[];
  readonly manyKeys: readonly [ManyKeysResult, ManyKeysResult];
  /** How long etcd takes to restart with a million keys. */
  readonly etcdRestartMs: number;
}

type ClusterPair = readonly [ours: BenchCluster, etcd: BenchCluster];

const puts = defaultCase('put', 256);

export async function compareWithEtcd(settings: BenchSettings): Promise<Comparison> {
  const secretDir = await writeSecret(join(settings.folder, 'secret'));
  const stage = async <Result>(
    name: string,
    work: (settings: BenchSettings) => Promise<Result>,
  ): Promise<Result> => {
    console.error(`Measuring ${name}.`);
    const folder = join(settings.folder, 'data');
    await rm(folder, { recursive: true, force: true });
    return work({ ...settings, folder });
  };
  const [ours, etcd] = await stage('both', (stageSettings) => withBothClusters(stageSettings, measureBoth));
  const [oursSecured = [], etcdSecured = []] = await stage('both with TLS', (stageSettings) =>
    withBothClusters({ ...stageSettings, secretDir }, (both) =>
      run([{ ...puts, name: 'put-256-tls' }], both),
    ),
  );
  return {
    ours: { ...ours, cases: [...ours.cases, ...oursSecured] },
    etcd: { ...etcd, cases: [...etcd.cases, ...etcdSecured] },
    ...(await stage('the other primitives', (stageSettings) =>
      withCluster(AtomixBenchCluster.start(stageSettings), measurePrimitives),
    )),
    manyKeys: [
      await stage('100,000 keys', (stageSettings) => benchManyKeys(stageSettings, 100_000)),
      await stage('1,000,000 keys', (stageSettings) => benchManyKeys(stageSettings, 1_000_000)),
    ],
    etcdRestartMs: await stage("etcd's restart with 1,000,000 keys", (stageSettings) =>
      withCluster(Promise.resolve(new EtcdCluster(stageSettings)), (cluster) =>
        cluster.measureRestartMs({ ...puts, keys: 1_000_000 }),
      ),
    ),
  };
}

async function withCluster<Cluster extends BenchCluster, Result>(
  starting: Promise<Cluster>,
  work: (cluster: Cluster) => Promise<Result>,
): Promise<Result> {
  const cluster = await starting;
  return work(cluster).finally(() => cluster.stop());
}

/** Keeps both clusters running, so that their rounds can alternate. A machine's speed drifts within a minute. */
function withBothClusters<Result>(
  settings: BenchSettings,
  work: (both: ClusterPair) => Promise<Result>,
): Promise<Result> {
  return withCluster(AtomixBenchCluster.start(settings), (ours) => {
    const etcd = new EtcdCluster({ ...settings, basePort: settings.basePort + 100 });
    return work([ours, etcd]).finally(() => etcd.stop());
  });
}

async function run(cases: readonly BenchCase[], clusters: readonly BenchCluster[]): Promise<CaseResult[][]> {
  return runCases(cases, await Promise.all(clusters.map((cluster) => cluster.open(cases))));
}

async function measureBoth(both: ClusterPair): Promise<[ClusterResults, ClusterResults]> {
  const runs = [await run(mapCases, both)];
  const loadedBytes = both.map(residentBytes);
  for (const benchCase of unbatchedCases) runs.push(await run([benchCase], both));
  const resultsOf = async (side: 0 | 1): Promise<ClusterResults> => {
    const waitsMs: number[] = [];
    while (waitsMs.length < roundCount) waitsMs.push(await both[side].measureFailoverMs());
    return {
      cases: runs.flatMap((bySide) => bySide[side] ?? []),
      residentBytes: loadedBytes[side] ?? NaN,
      failOverMs: medianBy(waitsMs, (waitMs) => waitMs),
    };
  };
  return [await resultsOf(0), await resultsOf(1)];
}

async function measurePrimitives(
  cluster: AtomixBenchCluster,
): Promise<Pick<Comparison, 'primitives' | 'needlessElections' | 'costs'>> {
  const elections = async (): Promise<number> =>
    (await cluster.metric('atomix_elections_won_total')).reduce((sum, count) => sum + count);
  const before = await elections();
  const [primitives = []] = await run([puts, ...primitiveCases], [cluster]);
  const costs = [await measurePutCost(cluster, 256, 300_000), await measurePutCost(cluster, 1, 5_000)];
  const spinners = Array.from({ length: availableParallelism() }, () =>
    spawn(process.execPath, ['-e', 'for (;;);']),
  );
  await run([defaultCase('put', 1_024), puts], [cluster]).finally(() =>
    spinners.map((spinner) => spinner.kill()),
  );
  return { primitives, costs, needlessElections: (await elections()) - before };
}

async function writeSecret(folder: string): Promise<string> {
  const authority = await createAuthority('bench');
  const { cert, key } = await issueCertificate(authority, 'peer', { hosts: [serverName] });
  const files = { 'ca.crt': authority.cert, 'tls.crt': cert, 'tls.key': key, 'server-name': serverName };
  await mkdir(folder);
  for (const [name, text] of Object.entries(files)) await writeFile(join(folder, name), text);
  return folder;
}

/** The CPU time that one put takes in each process, in microseconds, including time in the kernel. */
export interface CallCost {
  readonly inFlight: number;
  readonly clientMicros: number;
  readonly leaderMicros: number;
  readonly followerMicros: number;
}

export async function measurePutCost(
  cluster: AtomixBenchCluster,
  inFlight: number,
  puts: number,
): Promise<CallCost> {
  await using atomix = await connect(cluster.endpoint);
  const load = await prepareLoad(defaultCase('put', inFlight), [atomix]);
  const before = await cluster.metric('process_cpu_seconds_total');
  const ownBefore = process.cpuUsage();
  await measure(load, (calls) => calls < puts);
  const { user, system } = process.cpuUsage(ownBefore);
  const after = await cluster.metric('process_cpu_seconds_total');
  const micros = after.map((seconds, ordinal) => (1e6 * (seconds - (before[ordinal] ?? NaN))) / puts);
  // The busiest node is taken to be the leader, and the second busiest stands for the followers.
  const [, followerMicros = NaN, leaderMicros = NaN] = micros.sort((a, b) => a - b);
  return { inFlight, clientMicros: (user + system) / puts, leaderMicros, followerMicros };
}
