// Checks that a long churn of values of mixed sizes, with removals, does not grow a node.
import { randomBytes } from 'node:crypto';
import { measure } from '../../bench/measure.js';
import { formatTable } from '../../cli/format.js';
import { bytesCodec, connect } from '../../client/index.js';
import { AtomixBenchCluster } from './atomix-bench-cluster.js';
import { type BenchSettings, residentBytes } from './bench-cluster.js';
import { atMost, type BenchReport } from './goals.js';
import { megabytes } from './tables.js';

const churnKeys = 50_000;
const churnRoundCalls = 200_000;
/** The largest value of each round. Memory that one size has freed must serve the next size. */
const churnValueBytesMax = [4_000, 200, 20_000, 1_000];
const churnCycles = 4;
const removalShare = 0.3;
/** Two figures count as equal within this factor, because runs of a single load differ by about as much. */
const noiseFactor = 1.15;

export async function benchChurn(settings: BenchSettings): Promise<BenchReport> {
  const peaksBytes = await measureChurn(settings);
  const rows = peaksBytes.map((bytes, cycle) => [cycle + 1, megabytes(bytes)]);
  // The first cycle fills the map and warms the node up.
  const growth = (peaksBytes.at(-1) ?? NaN) / (peaksBytes[1] ?? NaN);
  return {
    figures: { peaksBytes },
    text: formatTable([['CYCLE', 'PEAK RESIDENT MB'], ...rows]),
    goals: [atMost("the last cycle's memory / the second's", growth, noiseFactor)],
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
