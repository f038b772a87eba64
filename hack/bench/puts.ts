import { formatTable } from '../../cli/table.js';
import { type Atomix, bytesCodec } from '../../client/index.js';
import { judgeGoal, type Load, measureAll } from './measure.js';

const keys = Array.from({ length: 10_000 }, (_, index) => `key-${index}`);
const value = Buffer.alloc(256, 'v');
const inFlightCounts = [1, 64, 256, 1_024];
const batchingGoal = 25;

export async function mapPuts(atomix: Atomix): Promise<Load['call']> {
  const map = await atomix.map('bench', { codec: bytesCodec });
  return (number) => map.put(keys[number % keys.length] ?? '', value);
}

export async function benchPuts(atomix: Atomix): Promise<void> {
  const call = await mapPuts(atomix);
  const results = await measureAll(inFlightCounts.map((inFlight) => ({ inFlight, call })));
  const ratios = results.map(({ perSecond }) => perSecond / (results[0]?.perSecond ?? NaN));
  const rows = results.map(({ perSecond, medianMs, p99Ms }, position) => [
    inFlightCounts[position] ?? 0,
    Math.round(perSecond),
    ratios[position]?.toFixed(1) ?? '',
    medianMs.toFixed(2),
    p99Ms.toFixed(2),
  ]);
  console.log(`${formatTable([['IN FLIGHT', 'PUTS/S', 'TIMES ONE', 'MEDIAN MS', 'P99 MS'], ...rows])}\n`);
  judgeGoal(
    (ratios[inFlightCounts.indexOf(256)] ?? 0) >= batchingGoal,
    `256 in flight make ${batchingGoal} times the puts of one`,
  );
}
