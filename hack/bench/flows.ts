import { setTimeout as sleep } from 'node:timers/promises';
import type { NodeProcess } from '../../chaos/drivers/node-process.js';
import { formatTable } from '../../cli/table.js';
import { type Atomix, type FlowDevice, type FlowRule, flowRule } from '../../client/index.js';
import { judgeGoal, type Load, measureAll } from './measure.js';
import { mapPuts } from './puts.js';

const deviceCount = 1_000;
const flowsEach = 1_000;
const deviceSizes = [1_000, 10_000, 100_000];
const inFlight = 256;
const idleMs = 20_000;
/** The rounds of one load differ by about this much. */
const levelShare = 0.85;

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

/** Each call makes its rule, and goes to the next device. After `flows` for each, they overwrite. */
function adds(devices: readonly FlowDevice[], flows: number): Load['call'] {
  let calls = 0;
  return () => {
    const device = devices[calls % devices.length] as FlowDevice;
    return device.add(ruleOf(device, Math.floor(calls++ / devices.length) % flows));
  };
}

async function fill(add: Load['call'], count: number): Promise<number> {
  const startedAtMs = performance.now();
  let started = 0;
  const caller = async (): Promise<void> => {
    while (started < count) await add(started++);
  };
  await Promise.all(Array.from({ length: inFlight }, caller));
  return (1_000 * count) / (performance.now() - startedAtMs);
}

async function metricOf({ ports }: NodeProcess, name: string): Promise<number> {
  const text = await (await fetch(`http://127.0.0.1:${ports.metrics}/metrics`)).text();
  return Number(new RegExp(`^${name} (.*)$`, 'm').exec(text)?.[1]);
}

async function idleShares(nodes: readonly NodeProcess[]): Promise<number[]> {
  const cpuSeconds = (): Promise<number[]> =>
    Promise.all(nodes.map((node) => metricOf(node, 'process_cpu_seconds_total')));
  // The last checkpoints come first.
  await sleep(idleMs / 2);
  const before = await cpuSeconds();
  await sleep(idleMs);
  return (await cpuSeconds()).map(
    (seconds, position) => (1_000 * (seconds - (before[position] ?? NaN))) / idleMs,
  );
}

export async function benchFlows(atomix: Atomix, nodes: readonly NodeProcess[]): Promise<void> {
  const [network, sized] = [await atomix.flowTable('network'), await atomix.flowTable('sized')];
  const devices = Array.from({ length: deviceCount }, (_, number) => network.device(`of:${number}`));
  const spread = adds(devices, flowsEach);
  const fillPerSecond = await fill(spread, deviceCount * flowsEach);
  const stored = (await Promise.all(devices.map((device) => device.count()))).reduce(
    (sum, count) => sum + count,
  );
  console.log(
    `${stored} flows on ${deviceCount} devices were added at ${Math.round(fillPerSecond)} a second.`,
  );
  const idle = await idleShares(nodes);
  const resident = await Promise.all(nodes.map((node) => metricOf(node, 'process_resident_memory_bytes')));
  console.log(
    `Idle, the nodes take ${idle.map((share) => `${(100 * share).toFixed(1)}%`).join(', ')} of a core,`,
  );
  console.log(`and ${resident.map((bytes) => Math.round(bytes / 2 ** 20)).join(', ')} MiB.\n`);

  const loads = new Map([
    ['map puts', await mapPuts(atomix)],
    [`adds over ${deviceCount} devices`, spread],
  ]);
  for (const size of deviceSizes) {
    const add = adds([sized.device(`of:${size}`)], size);
    await fill(add, size);
    loads.set(`adds to one device of ${size}`, add);
  }
  const results = await measureAll([...loads.values()].map((call) => ({ inFlight, call })));
  const rows = results.map(({ perSecond, medianMs, p99Ms }, position) => [
    [...loads.keys()][position] ?? '',
    Math.round(perSecond),
    medianMs.toFixed(2),
    p99Ms.toFixed(2),
  ]);
  console.log(`${formatTable([[`${inFlight} IN FLIGHT`, 'CALLS/S', 'MEDIAN MS', 'P99 MS'], ...rows])}\n`);

  const [puts = NaN, spreadAdds = NaN, ...bySize] = results.map(({ perSecond }) => perSecond);
  judgeGoal(stored === deviceCount * flowsEach, 'every flow is there');
  judgeGoal(Math.min(spreadAdds, ...bySize) >= puts, 'adds are as fast as map puts');
  judgeGoal(
    (bySize.at(-1) ?? 0) >= levelShare * (bySize[0] ?? NaN),
    `the largest device takes ${100 * levelShare}% of the adds of the smallest`,
  );
  judgeGoal(Math.max(...idle) < 0.05, 'an idle node takes under 5% of a core');
}
