// Durable puts through the public client, on three local nodes. docs/performance.md has the method.
import { mkdtemp, rm } from 'node:fs/promises';
import { cpus, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { LocalCluster } from '../chaos/drivers/local-cluster.js';
import { formatTable } from '../cli/table.js';
import { type AtomicMap, bytesCodec, connect } from '../client/index.js';
import { DevCluster } from '../operator/local/dev-cluster.js';

const keys = Array.from({ length: 10_000 }, (_, index) => `key-${index}`);
const value = Buffer.alloc(256, 'v');
const inFlightCounts = [1, 64, 256, 1_024];
const rounds = 3;
const roundMs = 3_000;
const batchingGoal = 25;

interface Round {
  readonly putsPerSecond: number;
  readonly medianMs: number;
  readonly p99Ms: number;
}

async function measure(map: AtomicMap<Uint8Array>, inFlight: number): Promise<Round> {
  const latenciesMs: number[] = [];
  const startedAtMs = performance.now();
  let next = 0;
  const caller = async (): Promise<void> => {
    for (let sentAtMs = startedAtMs; sentAtMs < startedAtMs + roundMs;) {
      await map.put(keys[next++ % keys.length] ?? '', value);
      const nowMs = performance.now();
      latenciesMs.push(nowMs - sentAtMs);
      sentAtMs = nowMs;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, caller));
  const putsPerSecond = (1000 * latenciesMs.length) / (performance.now() - startedAtMs);
  const sorted = Float64Array.from(latenciesMs).sort();
  const quantile = (fraction: number): number => sorted[Math.floor(sorted.length * fraction)] ?? NaN;
  return { putsPerSecond, medianMs: quantile(0.5), p99Ms: quantile(0.99) };
}

/** The median round for each number of calls in flight. They take turns, so that noise hits all alike. */
async function measureAll(address: string): Promise<Map<number, Round>> {
  const atomix = await connect({ address });
  const map = await atomix.map('bench', { codec: bytesCodec });
  const results = new Map(inFlightCounts.map((inFlight): [number, Round[]] => [inFlight, []]));
  for (let round = 0; round <= rounds; round++) {
    for (const [inFlight, measured] of results) {
      const result = await measure(map, inFlight);
      // The first round is the warm-up.
      if (round > 0) measured.push(result);
    }
  }
  await atomix.close();
  const median = (all: Round[]): Round =>
    all.toSorted((a, b) => a.putsPerSecond - b.putsPerSecond)[rounds >> 1] as Round;
  return new Map([...results].map(([inFlight, all]) => [inFlight, median(all)]));
}

function report(results: Map<number, Round>): void {
  const ratioOf = (inFlight: number): number =>
    (results.get(inFlight)?.putsPerSecond ?? NaN) / (results.get(1)?.putsPerSecond ?? NaN);
  const rows = [...results].map(([inFlight, { putsPerSecond, medianMs, p99Ms }]) => [
    inFlight,
    Math.round(putsPerSecond),
    ratioOf(inFlight).toFixed(1),
    medianMs.toFixed(2),
    p99Ms.toFixed(2),
  ]);
  console.log(`${cpus().length} cores (${cpus()[0]?.model}), Node.js ${process.version}\n`);
  console.log(formatTable([['IN FLIGHT', 'PUTS/S', 'TIMES ONE', 'MEDIAN MS', 'P99 MS'], ...rows]));
  const isMet = ratioOf(256) >= batchingGoal;
  console.log(
    `\n256 in flight against one: ${isMet ? 'meets' : 'MISSES'} the goal of ${batchingGoal} times.`,
  );
  if (!isMet) process.exitCode = 1;
}

const { values: flags } = parseArgs({
  options: { port: { type: 'string', default: '15678' }, dir: { type: 'string', default: tmpdir() } },
});
const folder = await mkdtemp(join(flags.dir, 'atomix-bench-'));
const cluster = await LocalCluster.open({
  name: 'bench',
  folder,
  basePort: Number(flags.port),
  command: [process.execPath, resolve('dist/cli/atomix.js')],
  replicas: 3,
  partitions: 3,
  replicationFactor: 3,
});
const done = new AbortController();
const onReady = (): void => {
  void measureAll(cluster.nodes[0]?.clientAddress ?? '')
    .then(report)
    .finally(() => done.abort());
};
await new DevCluster(cluster, [], { onReady, onNews: console.error })
  .run(done.signal)
  .finally(() => rm(folder, { recursive: true }));
