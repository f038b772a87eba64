// Checks that time and memory grow no faster than the data, and that a long churn does not grow a node.
import { randomBytes } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { measure } from '../../bench/measure.js';
import { formatTable } from '../../cli/format.js';
import { bytesCodec, connect } from '../../client/index.js';
import { AtomixBenchCluster } from './atomix-bench-cluster.js';
import { type BenchSettings, residentBytes } from './bench-cluster.js';
import { atLeast, atMost, type BenchReport } from './goals.js';
import { benchManyKeys } from './many-keys.js';
import { formatManyKeys, megabytes } from './tables.js';

const churnKeys = 50_000;
const churnRoundCalls = 200_000;
/** The largest value of each round. Memory that one size has freed must serve the next size. */
const churnValueBytesMax = [4_000, 200, 20_000, 1_000];
const churnCycles = 4;
const removalShare = 0.3;
/** Two figures count as equal within this factor, because runs of a single load differ by about as much. */
const noiseFactor = 1.15;

export async function benchGrowth(settings: BenchSettings): Promise<BenchReport> {
  const stage = async <Result>(name: string, work: () => Promise<Result>): Promise<Result> => {
    console.error(`Measuring ${name}.`);
    await rm(settings.folder, { recursive: true, force: true });
    return work();
  };
  const churnPeaksBytes = await stage('a churn', () => measureChurn(settings));
  const few = await stage('1,000,000 keys', () => benchManyKeys(settings, 1_000_000));
  const many = await stage('10,000,000 keys', () => benchManyKeys(settings, 10_000_000));
  const churn = churnPeaksBytes.map((bytes, cycle) => [cycle + 1, megabytes(bytes)]);
  const [, secondPeakBytes = NaN] = churnPeaksBytes;
  return {
    figures: { manyKeys: [few, many], churnPeaksBytes },
    text: `${formatManyKeys([few, many])}\n\n${formatTable([['CYCLE OF CHURN', 'PEAK RESIDENT MB'], ...churn])}`,
    goals: [
      atLeast(
        'ten times the keys: rate of new keys',
        many.fillPerSecond / few.fillPerSecond,
        1 / noiseFactor,
      ),
      atMost('ten times the keys: memory', many.residentBytes / few.residentBytes, 10),
      atMost('ten times the keys: restart', many.restartMs / few.restartMs, 10 * noiseFactor),
      atMost(
        "churn: the last cycle's memory / the second's",
        (churnPeaksBytes.at(-1) ?? NaN) / secondPeakBytes,
        noiseFactor,
      ),
    ],
  };
}

/** Puts values of random sizes and removes keys at random. Returns the highest resident memory in each cycle. */
async function measureChurn(settings: BenchSettings): Promise<number[]> {
  const cluster = await AtomixBenchCluster.start(settings);
  try {
    await using atomix = await connect(cluster.endpoint);
    const map = await atomix.map('churn', { codec: bytesCodec });
    const content = randomBytes(Math.max(...churnValueBytesMax));
    const churn = (valueBytesMax: number): Promise<unknown> => {
      const key = `key-${Math.floor(Math.random() * churnKeys)}`;
      if (Math.random() < removalShare) return map.remove(key);
      // The power makes each order of magnitude equally likely.
      return map.put(key, content.subarray(0, valueBytesMax ** Math.random()));
    };
    const peaksBytes: number[] = [];
    while (peaksBytes.length < churnCycles) {
      let peakBytes = 0;
      for (const valueBytesMax of churnValueBytesMax) {
        await measure(
          { inFlight: 256, call: () => churn(valueBytesMax) },
          (calls) => calls < churnRoundCalls,
        );
        peakBytes = Math.max(peakBytes, residentBytes(cluster));
      }
      peaksBytes.push(peakBytes);
    }
    return peaksBytes;
  } finally {
    await cluster.stop();
  }
}
