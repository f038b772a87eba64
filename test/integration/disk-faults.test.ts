import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { decideRound } from '../../chaos/experiment/round.js';
import type { AtomicMap } from '../../client/index.js';
import { NodeState } from '../../protocol/messages.js';
import { type ChaosCluster, experimentSpec, startChaosCluster } from '../support/chaos-cluster.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { Random, seed } from '../support/random.js';

const cleanup = cleanupAfter(afterAll);
let cluster: ChaosCluster;
let map: AtomicMap<string>;

const statusOf = (ordinal: number) =>
  eventually(async () => {
    const status = await cluster.connections.statusOf(`test-${ordinal}`);
    expect(status).not.toBeNull();
    return status!;
  });
const logOf = (ordinal: number) => readFileSync(cluster.nodes[ordinal]!.logPath, 'utf8');

/** A node finds out that its disk is broken only when it has something to write. */
const reportsStorageProblem = (ordinal: number, code: string) =>
  eventually(async () => {
    await map.put('probe', code);
    expect((await statusOf(ordinal)).partitions[0]!.storageProblem).toContain(code);
  });

async function decide(fault: object, allowQuorumLoss = false) {
  const observed = await cluster.connections.observe();
  const occasion = { id: 'decided', durationMs: 1_000, allowQuorumLoss, observed, random: new Random(seed) };
  return decideRound(experimentSpec({ faults: [fault] }).faults[0]!, occasion);
}

async function heal() {
  await cluster.heal();
  await eventually(async () => expect((await cluster.connections.observe()).redundancyProblem()).toBeNull());
}

beforeAll(async () => {
  cluster = await startChaosCluster(cleanup);
  map = await (await cluster.connect()).map<string>('kept');
});

afterEach(async () => {
  await cluster.connections.heal(['']);
  await heal();
});

test('slow disks hold a write back until they are healed', async () => {
  const lift = await cluster.inject({ slowDisk: { delay: '1m' }, target: 'All' });
  expect(await cluster.writesThrough(0)).toBe(false);
  const write = map.put('slow', 'written', { timeoutMs: 30_000 });
  await lift();
  await write;

  await cluster.inject({ slowDisk: { delay: '200ms' }, target: 'All' });
  const beganAtMs = performance.now();
  await map.put('slow', 'written again');
  expect(performance.now() - beganAtMs).toBeGreaterThan(195);
});

test.each([
  ['fullDisk', 'ENOSPC'],
  ['failingDisk', 'EIO'],
])('a leader with a %s hands over, starts again under the fault, and heals', async (kind, code) => {
  await cluster.settleLeader();
  await cluster.inject({ [kind]: {}, members: ['test-0'] });
  await reportsStorageProblem(0, code);
  await eventually(async () => expect((await cluster.leader()).name).not.toBe('test-0'));
  expect(await decide({ pause: {}, members: ['test-1'] })).toMatchObject({ kind: 'wait' });

  await cluster.nodes[0]!.kill();
  await cluster.nodes[0]!.start();
  await reportsStorageProblem(0, code);
});

test('full disks on all nodes acknowledge nothing, and end on time by themselves', async () => {
  await cluster.inject({ fullDisk: {}, target: 'All' }, 5_000);
  expect(await cluster.writesThrough(0)).toBe(false);
  await eventually(async () => expect(await cluster.writesThrough(0)).toBe(true));
});

test('a node with a damaged tail notices, and the acknowledged write survives', async () => {
  await cluster.settleLeader();
  await map.put('tail', 'the last write before the crash');
  const logLength = logOf(0).length;
  const lift = await cluster.inject({ damagedTail: {}, members: ['test-0'] });
  expect(await cluster.connections.statusOf('test-0')).toBeNull();

  await lift();
  await statusOf(0);
  expect(logOf(0).slice(logLength)).toMatch(/dropped|"damage"/);
  await heal();
  await cluster.settleLeader();
  expect((await map.get('tail'))?.value).toBe('the last write before the crash');
});

test('a node that lost its volume starts blank, and no kill starts until it is rebuilt', async () => {
  await map.put('volume', 'kept by the others');
  const { id } = await statusOf(0);
  const { dataDir } = cluster.nodes[0]!;
  const lift = await cluster.inject({ lostVolume: {}, members: ['test-0'] });
  expect(existsSync(join(dataDir, 'member'))).toBe(false);
  const others = [{ crash: {} }, { podKill: {} }, { restart: {} }, { damagedTail: {} }, { lostVolume: {} }];
  const expectOthersToWait = async () => {
    for (const other of others) expect(await decide(other, true)).toMatchObject({ kind: 'wait' });
    expect(await decide({ pause: {}, members: ['test-0'] })).toMatchObject({ kind: 'wait' });
  };
  await expectOthersToWait();

  await lift();
  expect(await statusOf(0)).toMatchObject({ state: NodeState.BLANK, id: expect.not.stringMatching(id) });
  expect(readdirSync(dataDir).filter((name) => !name.startsWith('lock-'))).toEqual(['faults', 'member']);
  await expectOthersToWait();

  await heal();
  await cluster.settleLeader();
  expect((await map.get('volume'))?.value).toBe('kept by the others');
  await eventually(async () => expect(await decide({ lostVolume: {} })).toMatchObject({ kind: 'inject' }));
});

test.each(['damagedTail', 'lostVolume'])('a %s spares a majority of the copies', async (kind) => {
  const skip = { kind: 'skip', why: expect.stringContaining('majority of whole copies') };
  await eventually(async () => {
    expect(await decide({ [kind]: {}, target: 'All' })).toEqual(skip);
    expect(await decide({ [kind]: {}, members: ['test-0', 'test-1'] })).toEqual(skip);
    expect(await decide({ [kind]: {}, target: 'All' }, true)).toMatchObject({ kind: 'inject', grave: true });
  });

  await cluster.inject({ partition: { shape: 'Pair' }, members: ['test-1', 'test-2'] });
  expect(await decide({ [kind]: {}, members: ['test-1'] })).toEqual({
    kind: 'wait',
    why: 'health: a disruptive fault is active',
  });
});

test.each([
  [{ slowDisk: {} }, 'inject'],
  [{ slowDisk: { delay: '250ms' } }, 'skip'],
  [{ fullDisk: {} }, 'skip'],
  [{ failingDisk: {} }, 'skip'],
])('for %j on all nodes, the quorum check says %s', async (fault, kind) => {
  await eventually(async () => expect(await decide({ ...fault, target: 'All' })).toMatchObject({ kind }));
});
