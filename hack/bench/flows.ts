// Benchmarks flow tables: fills a table with a million flows, and compares the rate of adds with that of map puts.
import { setTimeout as sleep } from 'node:timers/promises';
import { defaultCase } from '../../bench/cases.js';
import { prepareLoad } from '../../bench/loads.js';
import { type Load, measure, medianRounds, trialOf } from '../../bench/measure.js';
import { type Atomix, connect, type FlowDevice, flowRule, type FlowRule } from '../../client/index.js';
import { residentBytes, type BenchSettings } from './bench-cluster.js';
import { atLeast, atMost, type BenchReport } from './goals.js';
import { AtomixBenchCluster } from './atomix-bench-cluster.js';
import { formatCases } from './tables.js';

const deviceCount = 1_000;
const flowsPerDevice = 1_000;
const deviceSizes = [1_000, 10_000, 100_000];
const inFlight = 256;
const idleMs = 20_000;
/** Two rates count as equal above this ratio, because the rounds of a single load differ by about as much. */
const equalRateRatio = 0.85;

function ruleOf({ id: deviceId }: FlowDevice, number: number): FlowRule {
  const ipv4Dst = `10.${number >> 16}.${(number >> 8) & 255}.${number & 255}/32`;
  const selector = { inPort: 1 + (number % 48), ethType: 0x0800, ipv4Dst };
  return flowRule({
    deviceId,
    appId: 1,
    priority: 40_000,
    selector,
    treatment: [{ type: 'OUTPUT', port: 1 + (number % 47) }],
  });
}

/**
 * Returns a call that builds a rule and adds it to the next device in turn. Once each device has `flows` rules, further
 * calls overwrite them.
 */
function createAddCall(devices: readonly FlowDevice[], flows: number): Load['call'] {
  let calls = 0;
  return () => {
    const device = devices[calls % devices.length] as FlowDevice;
    return device.add(ruleOf(device, Math.floor(calls++ / devices.length) % flows));
  };
}

async function fill(call: Load['call'], count: number): Promise<number> {
  return (await measure({ inFlight, call }, (calls) => calls < count)).perSecond;
}

/** Measures the CPU use of the busiest node while the cluster is idle, as a percentage of one core. */
async function idlePercent(cluster: AtomixBenchCluster): Promise<number> {
  // Let the last checkpoints finish before measuring.
  await sleep(idleMs / 2);
  const before = await cluster.metric('process_cpu_seconds_total');
  await sleep(idleMs);
  const after = await cluster.metric('process_cpu_seconds_total');
  const usedSeconds = Math.max(...after.map((seconds, ordinal) => seconds - (before[ordinal] ?? NaN)));
  // The factor is 1,000 to turn seconds into milliseconds, times 100 for a percentage.
  return (100_000 * usedSeconds) / idleMs;
}

export async function benchFlows(settings: BenchSettings): Promise<BenchReport> {
  const cluster = await AtomixBenchCluster.start(settings);
  try {
    await using atomix = await connect(cluster.endpoint);
    return await measureFlows(cluster, atomix, settings);
  } finally {
    await cluster.stop();
  }
}

async function measureFlows(
  cluster: AtomixBenchCluster,
  atomix: Atomix,
  settings: BenchSettings,
): Promise<BenchReport> {
  const [network, sized] = [await atomix.flowTable('network'), await atomix.flowTable('sized')];
  const devices = Array.from({ length: deviceCount }, (_, number) => network.device(`of:${number}`));
  const spread = createAddCall(devices, flowsPerDevice);
  const fillPerSecond = await fill(spread, deviceCount * flowsPerDevice);
  const counts = await Promise.all(devices.map((device) => device.count()));
  const flows = counts.reduce((sum, count) => sum + count);
  const idle = await idlePercent(cluster);
  const loadedBytes = residentBytes(cluster);

  const calls = new Map([
    ['map puts', (await prepareLoad(defaultCase('put', inFlight), [atomix])).call],
    [`adds over ${deviceCount} devices`, spread],
  ]);
  for (const size of deviceSizes) {
    const add = createAddCall([sized.device(`of:${size}`)], size);
    await fill(add, size);
    calls.set(`adds to one device of ${size}`, add);
  }
  const rounds = await medianRounds([...calls.values()].map((call) => trialOf({ inFlight, call }, settings)));
  const cases = rounds.map((round, position) => ({ name: [...calls.keys()][position] ?? '', ...round }));

  const [puts = NaN, spreadAdds = NaN, ...bySize] = cases.map(({ perSecond }) => perSecond);
  const filled = `Filled at ${Math.round(fillPerSecond)} flows a second, to ${Math.round(loadedBytes / 1e6)} MB.`;
  return {
    figures: { flows, fillPerSecond, idlePercent: idle, residentBytes: loadedBytes, cases },
    text: `${filled}\n\n${formatCases(cases)}`,
    goals: [
      atLeast('flows that are there', flows, deviceCount * flowsPerDevice),
      atLeast('adds to one device / puts', Math.min(...bySize) / puts, 1),
      atLeast('adds over all devices / puts', spreadAdds / puts, 0.8),
      atMost('resident memory with a million flows, in MB', loadedBytes / 1e6, 635),
      atLeast(
        'adds to the largest device / the smallest',
        (bySize.at(-1) ?? NaN) / (bySize[0] ?? NaN),
        equalRateRatio,
      ),
      atMost('percent of a core that an idle node takes', idle, 5),
    ],
  };
}
