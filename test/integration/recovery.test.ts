import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { abortRestore } from '../../backup/restore-steps.js';
import { connectCore } from '../../client/connect.js';
import { flowRule } from '../../client/index.js';
import type { NodeProcess } from '../../local/node-process.js';
import { partitionOf } from '../../protocol/placement.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { startCluster, type TestCluster, toArray } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);

async function wipe(nodes: readonly NodeProcess[]) {
  await Promise.all(nodes.map((node) => node.kill()));
  for (const node of nodes) rmSync(node.dataDir, { recursive: true });
}

const waitsFor = ({ local }: TestCluster, reason: string) =>
  eventually(async () => {
    const { step } = await local.reconcile();
    expect(step).toMatchObject({ kind: 'wait', reason });
    return (step as { message: string }).message;
  });

const tokenIn = (message: string) => /recover-from-survivors=(\S+)\.$/.exec(message)![1];

test('a lost quorum is reported, and recovered only on a request that holds for that loss alone', async () => {
  const cluster = await startCluster(cleanup, { replicas: 3, partitions: 2 });
  const atomix = await cluster.connect();
  const [map, lock, table] = [await atomix.map('m'), await atomix.lock('l'), await atomix.flowTable('f')];
  const device = table.device('d');
  await map.put('kept', 1);
  await device.add(flowRule({ deviceId: 'd', appId: 1, priority: 1 }));
  const grant = await lock.lock();
  await cluster.heal();
  const flowsFolder = join(cluster.nodes[2]!.dataDir, 'member/flows');
  await eventually(() => {
    const files = readdirSync(flowsFolder, { recursive: true, encoding: 'utf8' }).filter((name) =>
      name.endsWith('.flows'),
    );
    expect(files.map((name) => readFileSync(join(flowsFolder, name), 'latin1')).join()).toContain(
      'PENDING_ADD',
    );
  });
  await cluster.nodes[2]!.kill();
  const lost = await map.put('lost', 1);

  await wipe(cluster.nodes.slice(0, 2));
  await Promise.all([cluster.nodes[0]!.start(), cluster.nodes[2]!.start()]);
  // The silent one may yet come back with its volume.
  await waitsFor(cluster, 'NoLeader');
  await cluster.local.start();
  cluster.local.recoveryToken = 'true';
  cluster.local.recoveryToken = tokenIn(await waitsFor(cluster, 'QuorumLost'));
  await cluster.heal();

  expect([(await map.get('kept'))?.value, await map.get('lost'), await device.count()]).toEqual([1, null, 1]);
  const again = await cluster.connect();
  expect((await (await again.map('m')).put('new', 1)).version).toBeGreaterThan(lost.version + 1e8);
  expect((await (await again.lock('l')).lock()).token).toBeGreaterThan(grant.token + 1e8);
  await eventually(() => expect(grant.signal.aborted).toBe(true));
  await device.add(flowRule({ deviceId: 'd', appId: 1, priority: 2 }));

  await cluster.nodes[2]!.kill();
  await wipe(cluster.nodes.slice(0, 2));
  await cluster.local.start();
  expect(tokenIn(await waitsFor(cluster, 'QuorumLost'))).not.toBe(cluster.local.recoveryToken);
});

test('an approval that is left standing is good for no later loss, even of the same two nodes', async () => {
  const cluster = await startCluster(cleanup);
  const [survivor, ...pair] = cluster.nodes as [NodeProcess, NodeProcess, NodeProcess];
  const counter = await (await cluster.connect()).counter('c');
  await wipe(pair);
  await cluster.local.start();
  const tokens = [tokenIn(await waitsFor(cluster, 'QuorumLost'))];
  cluster.local.recoveryToken = tokens[0];
  await cluster.heal();

  // The survivor stays behind through both losses, so nothing about it tells the second from the first.
  await survivor.stop();
  const moveManifests = async (from: string, to: string) => {
    await Promise.all(cluster.nodes.map((node) => node.stop()));
    for (const { dataDir } of pair) renameSync(join(dataDir, from), join(dataDir, to));
  };
  for (let loss = 0; loss < 2; loss++) {
    await counter.increment();
    await moveManifests('member/partition-0/manifest', 'mislaid');
    await cluster.local.start();
    tokens.push(tokenIn(await waitsFor(cluster, 'QuorumLost')));
    await moveManifests('mislaid', 'member/partition-0/manifest');
    cluster.local.recoveryToken = tokens.at(-1);
    await Promise.all(pair.map((node) => node.start()));
  }
  await cluster.heal();
  expect([new Set(tokens).size, await counter.get()]).toEqual([3, 2]);
});

describe('damage in single partitions, while the third node is behind', () => {
  const names = [0, 1, 2].map((partition) =>
    [...'abcdefghijklmnop'].find((name) => partitionOf(name, 3) === partition)!,
  );

  /** Sets a counter in each partition to 1 on all nodes, and to 2 on the first two. Then stops and damages the nodes. */
  async function startDamaged(partitionByNode: number[]) {
    const cluster = await startCluster(cleanup, { replicas: 3, partitions: 3 });
    const atomix = await cluster.connect();
    const counters = await Promise.all(names.map((name) => atomix.counter(name)));
    for (const counter of counters) await counter.set(1);
    await eventually(async () => {
      const { nodes } = await cluster.local.observe();
      expect(
        new Set(nodes.map(({ partitions }) => partitions.map(({ lastIndex }) => lastIndex).join())).size,
      ).toBe(1);
    });
    await cluster.nodes[2]!.stop();
    for (const counter of counters) await counter.set(2);
    await Promise.all(cluster.nodes.map((node) => node.stop()));
    const logs = partitionByNode.map((partition, ordinal) => {
      const folder = join(cluster.nodes[ordinal]!.dataDir, `member/partition-${partition}`);
      return join(
        folder,
        readdirSync(folder).find((name) => name.endsWith('.log'))!,
      );
    });
    const flipBits = () => {
      for (const log of logs) {
        const bytes = readFileSync(log);
        bytes[20]! ^= 1;
        writeFileSync(log, bytes);
      }
    };
    flipBits();
    await cluster.local.start();
    const values = async () => {
      const client = await cluster.connect();
      return Promise.all(names.map(async (name) => (await client.counter(name)).get()));
    };
    return { cluster, flipBits, values };
  }

  test.each([[[0, 1]], [[0, 1, 2]]])(
    'heals unaided and loses nothing, if it is in the partitions %j',
    async (partitions) => {
      const { cluster, values } = await startDamaged(partitions);
      await cluster.heal();
      expect(await values()).toEqual([2, 2, 2]);
      // The refilled copies must vote again.
      await cluster.nodes[2]!.kill();
      expect(await values()).toEqual([2, 2, 2]);
    },
  );

  test('keeps every intact copy through the approvals that it takes, if every node has some', async () => {
    const { cluster, values } = await startDamaged([0, 0, 1]);
    expect(await waitsFor(cluster, 'QuorumLost')).toContain('Repair the files');
    // Each node that comes back changes what would be lost, and so what is offered.
    await eventually(async () => {
      const { step } = await cluster.local.reconcile();
      if (step.kind === 'wait' && step.reason === 'QuorumLost')
        cluster.local.recoveryToken = tokenIn(step.message);
      expect(step.kind).toBe('converged');
    });
    await cluster.heal();
    expect(await values()).toEqual([1, 2, 2]);
  });

  test('can be repaired by hand while it waits for approval, if it is twice in one partition', async () => {
    const { cluster, flipBits, values } = await startDamaged([1, 1]);
    await waitsFor(cluster, 'QuorumLost');
    await Promise.all(cluster.nodes.map((node) => node.stop()));
    flipBits();
    await cluster.heal();
    expect(await values()).toEqual([2, 2, 2]);
  });

  test.each([0, 1, 2])(
    'costs only that partition on approval, if it is twice in partition %d',
    async (partition) => {
      const { cluster, values } = await startDamaged([partition, partition]);
      cluster.local.recoveryToken = tokenIn(await waitsFor(cluster, 'QuorumLost'));
      await cluster.heal();
      expect(await values()).toEqual([2, 2, 2].with(partition, 1));
    },
  );
});

test('the fullest of two survivors is chosen', async () => {
  const cluster = await startCluster(cleanup, { replicas: 5, partitions: 1 });
  const counter = await (await cluster.connect()).counter('c');
  await cluster.nodes[3]!.stop();
  await counter.set(7);
  await eventually(async () => {
    const lasts = (await cluster.local.observe()).nodes.map(({ partitions }) => partitions[0]!.lastIndex);
    expect(new Set(lasts).size).toBe(1);
  });
  await wipe(cluster.nodes.slice(0, 3));
  await cluster.local.start();
  cluster.local.recoveryToken = tokenIn(await waitsFor(cluster, 'QuorumLost'));
  await cluster.heal();
  expect(await counter.get()).toBe(7);
});

test('a partition with no survivor starts empty, also after a shrink, and never repeats a token', async () => {
  const cluster = await startCluster(cleanup, { replicas: 3, partitions: 3, replicationFactor: 1 });
  await cluster.local.resize(2);
  await cluster.heal();
  const nameIn = (partition: number) =>
    [...'abcdefghijklmnop'].find((name) => partitionOf(name, 3) === partition)!;
  await (await (await cluster.connect()).counter(nameIn(1))).set(7);
  const tokens = [0];
  for (let loss = 0; loss < 2; loss++) {
    await cluster.nodes[1]!.kill();
    await wipe(cluster.nodes.slice(0, 1));
    await cluster.local.start();
    cluster.local.recoveryToken = tokenIn(await waitsFor(cluster, 'QuorumLost'));
    await cluster.heal();
    const atomix = await cluster.connect();
    expect(await toArray(atomix.primitives())).toMatchObject([{ name: nameIn(1), figures: { value: 7 } }]);
    const { token } = await (await atomix.lock(nameIn(2))).lock();
    expect(token).toBeGreaterThan(tokens.at(-1)!);
    tokens.push(token);
    await atomix.close();
  }
});

test('a partition with no survivor does not wait again for the backup that its cluster once waited for', async () => {
  const cluster = await startCluster(cleanup, {
    replicas: 2,
    partitions: 2,
    replicationFactor: 1,
    bootstrap: {},
  });
  const core = await connectCore({ address: cluster.nodes[0]!.peerAddress, discoverNodes: false });
  expect(await abortRestore(core, { timeoutMs: 60_000 }).finally(() => core.close())).toBe(true);
  await wipe(cluster.nodes.slice(0, 1));
  await cluster.local.start();
  cluster.local.recoveryToken = tokenIn(await waitsFor(cluster, 'QuorumLost'));
  await cluster.heal();
  const atomix = await cluster.connect();
  for (const partition of [0, 1]) {
    const name = [...'abcdefgh'].find((letter) => partitionOf(letter, 2) === partition)!;
    expect(await (await atomix.counter(name)).increment()).toBe(1);
  }
});
