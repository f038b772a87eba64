import { readdirSync, readFileSync } from 'node:fs';
import { placeOnTargets } from '../../chaos/faults/placements.js';
import { type ChaosCluster, startChaosCluster } from '../support/chaos-cluster.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { fakePeer } from '../support/fake-peer.js';
import { metric, startCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
let cluster: ChaosCluster;

const numbers = (count: number) => [...Array(count).keys()];
const members = (...ordinals: number[]) => ({ members: ordinals.map((ordinal) => `test-${ordinal}`) });
const whole = [
  [1, 2],
  [0, 2],
  [0, 1],
];
const hears = (expected: number[][]) =>
  eventually(async () => expect(await cluster.reachability()).toEqual(expected));
const serves = (ordinal: number) =>
  eventually(async () => expect(await cluster.writesThrough(ordinal)).toBe(true));
const isReady = (expected: boolean[]) =>
  eventually(async () => {
    const answers = cluster.nodes.map(({ ports }) => fetch(`http://127.0.0.1:${ports.metrics}/readyz`));
    expect((await Promise.all(answers)).map(({ ok }) => ok)).toEqual(expected);
  });
const startedAt = (ordinal: number) =>
  eventually(() => metric(cluster.nodes[ordinal]!, 'process_start_time_seconds'));
const peerOf = async (ordinal: number) => fakePeer(cleanup, (await cluster.heal()).nodes[ordinal]!);

function probe(ordinal: number) {
  const url = `http://127.0.0.1:${cluster.nodes[ordinal]!.ports.metrics}/healthz`;
  return fetch(url, { signal: AbortSignal.timeout(1_000) }).then(
    () => 'answers',
    ({ name }: Error) => (name === 'TimeoutError' ? 'hangs' : 'refuses'),
  );
}

beforeAll(async () => {
  cluster = await startChaosCluster(cleanup);
});

afterEach(async () => {
  await cluster.connections.heal(['']);
  await cluster.heal();
});

describe('a partition', () => {
  test('of the leader makes it refuse writes while the majority serves, until it is lifted', async () => {
    await cluster.settleLeader();
    await serves(0);
    const lift = await cluster.inject({ partition: {}, target: 'Leader' });
    expect(await cluster.writesThrough(0)).toBe(false);
    await serves(1);
    await hears([[], [2], [1]]);
    expect([await cluster.writesThrough(0), await probe(0)]).toEqual([false, 'answers']);
    await lift();
    await serves(0);
  });

  test.each([[{}], [{ direction: 'Outgoing' }], [{ direction: 'Incoming' }]])(
    '%j makes the node that is cut off unready, and no other',
    async (partition) => {
      const lift = await cluster.inject({ partition, ...members(1) });
      await isReady([true, false, true]);
      await lift();
      await isReady([true, true, true]);
    },
  );

  test.each([
    [{ shape: 'Halves' }, [2], [[1], [0], []]],
    [{ shape: 'Bridge' }, [1], [[1], [0, 2], [1]]],
    [{ shape: 'Pair' }, [0, 1], [[2], [2], [0, 1]]],
    [{ direction: 'Outgoing' }, [1], [[2], [0, 2], [0]]],
    [{ direction: 'Incoming' }, [1], [[1, 2], [], [0, 1]]],
  ])('%j around %j cuts those links alone', async (partition, ordinals, hearing) => {
    const lift = await cluster.inject({ partition, ...members(...ordinals) });
    await hears(hearing);
    await lift();
    await hears(whole);
  });

  test('stays when one that overlaps it ends, and when both of its ends restart', async () => {
    const liftIsolation = await cluster.inject({ partition: {}, ...members(2) });
    const liftPair = await cluster.inject({ partition: { shape: 'Pair' }, ...members(1, 2) });
    await Promise.all([1, 2].map((ordinal) => cluster.nodes[ordinal]!.kill()));
    await cluster.local.start();
    await hears([[1], [0], []]);
    await liftIsolation();
    await hears([[1, 2], [0], [0]]);
    await liftPair();
    await hears(whole);
  });
});

test('latency lengthens the round trip to its target alone, and keeps the order', async () => {
  const [slow, other] = [await peerOf(1), await peerOf(2)];
  const lift = await cluster.inject({ latency: { delay: '900ms' }, ...members(1) });
  expect(await slow.roundTripMs(1)).toBeGreaterThanOrEqual(900);
  expect(await other.roundTripMs()).toBeLessThan(900);
  await lift();
  expect(await slow.roundTripMs()).toBeLessThan(900);
  await cluster.inject({ latency: { delay: '50ms', jitter: '40ms' }, ...members(1) });
  expect(await slow.exchange(200)).toEqual(numbers(200));
});

describe('of 1,000 messages', () => {
  async function exchangeUnder(fault: string) {
    const peer = await peerOf(2);
    const lift = await cluster.inject({ [fault]: { probability: 0.3 }, ...members(2) });
    const arrived = await peer.exchange(1_000);
    await lift();
    expect(await peer.exchange(1_000)).toEqual(numbers(1_000));
    return arrived;
  }
  const sorted = (arrived: number[]) => arrived.toSorted((a, b) => a - b);

  test('drop loses its share', async () => {
    const arrived = await exchangeUnder('drop');
    expect(arrived.length / 1_000).toBeCloseTo(0.7, 0.7);
    expect(arrived).toEqual(sorted([...new Set(arrived)]));
  });

  test('duplicate repeats its share', async () => {
    const arrived = await exchangeUnder('duplicate');
    expect(arrived.length / 1_000).toBeCloseTo(1.3, 0.7);
    expect([...new Set(arrived)]).toEqual(numbers(1_000));
  });

  test('reorder lets some be overtaken, and loses none', async () => {
    const arrived = await exchangeUnder('reorder');
    expect(arrived.filter((number, position) => number < position).length).toBeGreaterThan(150);
    expect(sorted(arrived)).toEqual(numbers(1_000));
  });

  test('corrupt damages its share, which the checksum then stops', async () => {
    const arrived = await exchangeUnder('corrupt');
    expect(arrived.length / 1_000).toBeCloseTo(0.7, 0.7);
    const damaged = await metric(cluster.nodes[2]!, 'atomix_peer_messages_damaged_total');
    expect(damaged).toBeGreaterThanOrEqual(1_000 - arrived.length);
  });
});

test('a pause freezes the process, and the same one goes on when it is lifted', async () => {
  const before = await startedAt(1);
  const lift = await cluster.inject({ pause: {}, ...members(1) });
  expect(await probe(1)).toBe('hangs');
  await serves(0);
  await lift();
  expect(await startedAt(1)).toBe(before);
});

test('a crash keeps the process down and its supervisor up, also through a restart of the supervisor', async () => {
  const node = cluster.nodes[1]!;
  const { pid } = node;
  const lift = await cluster.inject({ crash: {}, ...members(1) });
  expect([await probe(1), node.pid]).toEqual(['refuses', pid]);
  await node.kill();
  await node.start();
  await serves(0);
  expect(await probe(1)).toBe('refuses');
  await lift();
  await serves(1);
});

test('a restart takes every node down, and ends by itself with the data whole', async () => {
  const counter = await (await cluster.connect()).counter('restarted');
  await counter.set(7);
  const beganAtMs = performance.now();
  await cluster.inject({ restart: {} }, 3_000);
  expect(await Promise.all([0, 1, 2].map(probe))).toEqual(['refuses', 'refuses', 'refuses']);
  expect(await counter.get()).toBe(7);
  expect(performance.now() - beganAtMs).toBeGreaterThan(3_000);
});

test.each(['partition', 'pause'])('a %s ends by itself', async (fault) => {
  const beganAtMs = performance.now();
  await cluster.inject({ [fault]: {}, ...members(2) }, 2_500);
  await serves(2);
  expect(performance.now() - beganAtMs).toBeGreaterThan(2_500);
  expect((await cluster.connections.observe()).faults).toEqual([]);
});

(process.platform === 'linux' ? describe : describe.skip)('stress', () => {
  const proc = (file: string) => readFileSync(`/proc/${cluster.nodes[2]!.pid}/${file}`, 'utf8');
  const field = (file: string, name: string) => Number(new RegExp(`${name}:\\s+(\\d+)`).exec(proc(file))![1]);
  const threads = () => field('status', 'Threads');

  test.each([
    ['cpu', 100, () => Number(proc('stat').split(' ')[13])],
    ['io', 4_096 * 200, () => field('io', 'wchar')],
    ['disk', 64 * 2 ** 20, () => field('io', 'wchar')],
    ['memory', 200 * 1_024, () => field('status', 'VmRSS')],
  ])(
    'of %s shows in the accounts of the kernel, and leaves nothing behind',
    async (resource, growth, read) => {
      const [before, threadsBefore, residentBefore] = [read(), threads(), field('status', 'VmRSS')];
      const lift = await cluster.inject({ stress: { [resource]: 1, memoryMiB: 256 }, ...members(2) });
      await eventually(() => expect(read()).toBeGreaterThan(before + growth));
      expect(threads()).toBeGreaterThan(threadsBefore);
      await lift();
      await eventually(() => expect(threads()).toBe(threadsBefore));
      expect(field('status', 'VmRSS')).toBeLessThan(residentBefore + 100 * 1_024);
      expect(readdirSync(cluster.nodes[2]!.dataDir).filter((name) => name.startsWith('stress'))).toEqual([]);
    },
  );
});

test('a fault that a node cannot make is refused, and leaves nothing in force', async () => {
  await expect(cluster.inject({ partition: {}, injector: 'Kernel' })).rejects.toThrow(
    'Set spec.chaos.kernel',
  );
  const terms = { id: 'a', remainingMs: 1_000, seed: 0, byKernel: false };
  const badDrop = placeOnTargets(
    { $case: 'drop', value: { probability: NaN, correlation: 0 } },
    ['test-0'],
    [],
    terms,
  );
  await expect(cluster.connections.inject(badDrop)).rejects.toThrow('a probability must be from 0 to 1');
  expect((await cluster.connections.observe()).faults).toEqual([]);
});

test('a node that has not opted in has no fault API', async () => {
  const [plain] = (await startCluster(cleanup, { replicas: 1 })).nodes;
  await expect(fetch(`http://${plain!.member.faultAddress}`)).rejects.toMatchObject({
    cause: { code: 'ECONNREFUSED' },
  });
});
