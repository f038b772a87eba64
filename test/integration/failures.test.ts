import { appendFileSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bytesCodec, connect } from '../../client/index.js';
import type { NodeProcess } from '../../local/node-process.js';
import { NodeState } from '../../protocol/messages.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { killRounds } from '../support/kill-rounds.js';
import { AuditedWriter } from '../support/audited-writer.js';
import { seed } from '../support/random.js';
import { metric, startCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);

function lastSegment(node: NodeProcess) {
  const folder = join(node.dataDir, 'member/partition-0');
  return join(
    folder,
    readdirSync(folder).findLast((name) => name.endsWith('.log'))!,
  );
}

test(`kill -9 of one, two and all nodes under load loses nothing (SEED=${seed})`, async () => {
  expect(await killRounds(cleanup, { rounds: 4, seed })).toMatchObject({ problems: [], errors: {} });
});

test('a client that knows one node, and its listener, carry on when that node dies', async () => {
  const cluster = await startCluster(cleanup);
  const leader = await cluster.leader();
  const map = await (await cluster.connect({ address: leader.clientAddress })).map<number>('m');
  const events = await map.events();
  for (let count = 0; count < 200; count++) {
    if (count === 100) void leader.kill();
    await map.put('a', count);
    expect((await events.next()).value).toMatchObject({ newValue: { value: count, version: count + 1 } });
  }
});

test('a leader that stops answering without closing its sockets is left behind', async () => {
  const cluster = await startCluster(cleanup);
  const map = await (await cluster.connect()).map('m');
  await map.put('a', 'old');
  const leader = await cluster.leader();
  const pinned = await (
    await cluster.connect({ address: leader.clientAddress, discoverNodes: false })
  ).map('m');
  leader.signal('SIGSTOP');
  await map.put('a', 'new');
  const read = pinned.get('a');
  leader.signal('SIGCONT');
  expect(await read).toEqual({ value: 'new', version: 2 });
});

test('a timeout tells a write that may have happened from one that did not', async () => {
  const cluster = await startCluster(cleanup, { replicas: 1 });
  const map = await (await cluster.connect({ sessionTimeoutMs: 4_000 })).map('m');
  const statuses: string[] = [];
  await map.put('a', 0);
  map.addStatusChangeListener((status) => statuses.push(status));

  cluster.nodes[0]!.signal('SIGSTOP');
  await expect(map.put('sent', 1, { timeoutMs: 200 })).rejects.toMatchObject({ code: 'OutcomeUnknown' });
  await cluster.nodes[0]!.kill();
  await eventually(() => expect(statuses).toEqual(['SUSPENDED']));
  await expect(map.put('unsent', 1, { timeoutMs: 1_000 })).rejects.toMatchObject({
    code: 'Unavailable',
    message: expect.stringContaining('ECONNREFUSED'),
  });

  await cluster.heal();
  await map.put('b', 2);
  expect(await map.get('unsent')).toBeNull();
  await eventually(() => expect(statuses.slice(0, 2)).toEqual(['SUSPENDED', 'ACTIVE']));
});

test('connecting to nothing names the address and the cause', async () => {
  const address = `127.0.0.1:${await cleanup.ports()}`;
  await expect(connect({ address, timeoutMs: 2_000 })).rejects.toMatchObject({
    code: 'Unavailable',
    message: expect.stringMatching(new RegExp(`${address}.*ECONNREFUSED.*Check the address`)),
  });
  await expect(connect({ address: 'http://localhost' })).rejects.toThrow(/Write it as host:port/);
  await expect(connect(address as never)).rejects.toThrow(/takes an object/);
  await expect(connect(null as never)).rejects.toMatchObject({ code: 'InvalidArgument' });
});

test('a torn tail is dropped, and damage makes a node come back as a new member', async () => {
  const cluster = await startCluster(cleanup);
  const map = await (await cluster.connect()).map('m');
  await Promise.all(Array.from({ length: 100 }, (_, index) => map.put(`k${index}`, index)));
  const idsBefore = (await cluster.heal()).nodes.map(({ id }) => id);
  const [, torn, damaged] = cluster.nodes as [NodeProcess, NodeProcess, NodeProcess];
  await torn.kill();
  appendFileSync(lastSegment(torn), 'half of a write');
  // The torn bytes are left behind only when a later write starts a new segment. Until then each start finds them again.
  await map.put('k0', 0);
  // The torn node catches up first. With both faults at once, a write could be lost, and going on would take approval.
  await cluster.heal();
  await Promise.all([torn.stop(), damaged.stop()]);
  const bytes = readFileSync(lastSegment(damaged));
  // The last 12 bytes only mark the last write as synced, so the damage goes just before them.
  bytes[bytes.length - 13]! ^= 1;
  writeFileSync(lastSegment(damaged), bytes);

  await damaged.start();
  const reported = (await cluster.local.observe()).nodes.find(({ name }) => name === damaged.name);
  expect(reported).toMatchObject({
    state: NodeState.DAMAGED,
    problem: expect.stringContaining('.log is damaged'),
  });
  // With the torn node down, a quorum would need the damaged one's vote.
  await eventually(async () =>
    expect((await cluster.local.reconcile()).step).toMatchObject({ reason: 'NoLeader' }),
  );
  await expect(connect({ address: damaged.clientAddress, timeoutMs: 2_000 })).rejects.toThrow(/is damaged/);

  const idsAfter = (await cluster.heal()).nodes.map(({ id }) => id);
  expect(idsAfter.map((id, index) => id === idsBefore[index])).toEqual([true, true, false]);
  await cluster.nodes[0]!.kill();
  expect(await map.size()).toBe(100);
});

test('a node with an empty volume is sent a snapshot that is larger than any one message', async () => {
  const cluster = await startCluster(cleanup);
  const map = await (await cluster.connect()).map('m', { codec: bytesCodec });
  for (let index = 0; index < 20; index++) await map.put(`k${index}`, Buffer.alloc(1_000_000, index));
  await eventually(async () =>
    expect(await metric(cluster.nodes[0]!, 'atomix_snapshots_total')).toBeGreaterThan(0),
  );

  // Once all three are replaced, every byte has been through a snapshot.
  for (const node of cluster.nodes) {
    await node.kill();
    rmSync(node.dataDir, { recursive: true });
    await cluster.heal();
    expect(await metric(node, 'atomix_snapshots_total{partition="0",source="received"}')).toBeGreaterThan(0);
  }
  await Promise.all(cluster.nodes.map((node) => node.kill()));
  await cluster.heal();
  expect(await map.size()).toBe(20);
  expect(Buffer.alloc(1_000_000, 7).equals((await map.get('k7'))!.value)).toBe(true);
});

test('a cluster grows, shrinks and restarts its nodes under load, and no call fails', async () => {
  const cluster = await startCluster(cleanup, { replicas: 1, partitions: 2, replicationFactor: 3 });
  const ledger = new AuditedWriter(await (await cluster.connect()).map('ledger'), 2);
  for (const replicas of [4, 2, 3]) {
    await cluster.local.resize(replicas);
    await cluster.heal();
  }
  for (const node of cluster.nodes) {
    await node.stop();
    await cluster.heal();
  }
  const { problems, errors, acknowledged } = await ledger.audit();
  expect({ problems, errors }).toEqual({ problems: [], errors: {} });
  expect(acknowledged).toBeGreaterThan(0);
});

test('volumes that come back under other names keep their ids and their data', async () => {
  const cluster = await startCluster(cleanup, { partitions: 2 });
  const map = await (await cluster.connect()).map('m');
  await map.put('a', 1);
  const [first, second, third] = (await cluster.heal()).nodes.map(({ id }) => id);
  await Promise.all(cluster.nodes.map((node) => node.kill()));
  for (const { dataDir } of cluster.nodes) renameSync(dataDir, `${dataDir}.old`);
  cluster.nodes.forEach(({ dataDir }, index) =>
    renameSync(`${cluster.nodes[(index + 1) % 3]!.dataDir}.old`, dataDir),
  );

  expect((await cluster.heal()).nodes.map(({ id }) => id)).toEqual([second, third, first]);
  expect(await map.get('a')).toMatchObject({ value: 1 });
});

test('a node refuses a reset that was planned before it joined, also after a restart', async () => {
  const cluster = await startCluster(cleanup, { replicas: 1 });
  await cluster.local.resize(2);
  const { id } = (await cluster.heal()).nodes[1]!;
  await Promise.all(cluster.nodes.map((node) => node.kill()));
  await cluster.nodes[1]!.start();
  const admin = await cluster.local.observe();
  const step = { kind: 'reset', node: 'test-1', request: { nodeId: id, generation: 1 }, why: '' } as const;
  await expect(admin.applyStep(step)).rejects.toMatchObject({ code: 'Conflict' });
  expect((await cluster.heal()).nodes[1]!.id).toBe(id);
});
