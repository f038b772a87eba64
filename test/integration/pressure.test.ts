import { bytesCodec, flowEntry, flowRule } from '../../client/index.js';
import { partitionOf } from '../../protocol/placement.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { metric, startCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);
const MiB = 2 ** 20;

test('past the quota every kind refuses to grow, and reads and removals go on', async () => {
  const cluster = await startCluster(cleanup, {
    replicas: 2,
    partitions: 2,
    replicationFactor: 1,
    memoryBytes: 290 * MiB,
  });
  const atomix = await cluster.connect();
  const map = await atomix.map('big', { codec: bytesCodec });
  const [queue, set, multimap] = [
    await atomix.workQueue('q'),
    await atomix.set('s'),
    await atomix.multimap('m'),
  ];
  const [elector, lock, device] = [
    await atomix.leaderElector('e'),
    await atomix.lock('l'),
    (await atomix.flowTable('f')).device('d'),
  ];
  const rule = flowRule({ deviceId: 'd', appId: 1, priority: 1 });
  await Promise.all([queue.addOne(1), set.add(1), multimap.put(1, 1), device.add(rule)]);

  let count = 0;
  const fill = async () => {
    while (count < 200) await map.put(`key-${count++}`, Buffer.alloc(MiB / 4));
  };
  await expect(fill()).rejects.toMatchObject({ code: 'QuotaExceeded' });
  expect(count).toBeGreaterThan(60);
  let tries = 1;
  const growths: (() => Promise<unknown>)[] = [
    () => queue.addOne(2),
    () => set.add(++tries),
    () => multimap.put(1, ++tries),
    () => elector.run(`topic-${++tries}`, 'a'),
    () => device.add(rule),
    () => device.update(flowEntry({ ...rule, reason: 'x'.repeat((++tries % 2) * 200) })),
    () => atomix.counter(`new-${++tries}`),
  ];
  for (const grow of growths)
    await eventually(() => expect(grow()).rejects.toMatchObject({ code: 'QuotaExceeded' }));

  await (await lock.lock()).unlock();
  await queue.complete((await queue.take(1))[0]!.taskId);
  expect([await set.remove(1), await multimap.remove(1, 1), await device.remove(flowEntry(rule))]).toEqual([
    true,
    true,
    expect.anything(),
  ]);
  expect((await map.get('key-0'))?.value).toHaveLength(MiB / 4);
  await map.clear();
  for (const grow of growths) await eventually(grow);
  for (const node of cluster.nodes) {
    expect(await metric(node, 'atomix_node_quota_bytes')).toBe(16 * MiB);
    await eventually(async () => expect(await metric(node, 'atomix_node_stored_bytes')).toBeLessThan(MiB));
  }
});

test('a shrink that would take a node past its quota waits', async () => {
  const cluster = await startCluster(cleanup, {
    replicas: 2,
    partitions: 2,
    replicationFactor: 1,
    memoryBytes: 290 * MiB,
  });
  const atomix = await cluster.connect();
  const names = [0, 1].map((partition) =>
    [...'abcdefgh'].find((name) => partitionOf(name, 2) === partition)!,
  );
  const maps = await Promise.all(names.map((name) => atomix.map(name, { codec: bytesCodec })));
  for (const map of maps) for (const key of '0123456789') await map.put(key, Buffer.alloc(MiB));
  await cluster.heal();
  await eventually(async () =>
    expect(await metric(cluster.nodes[0]!, 'atomix_node_stored_bytes')).toBeGreaterThan(10 * MiB),
  );
  await cluster.local.resize(1);
  expect((await cluster.local.reconcile()).step).toMatchObject({ reason: 'WouldPassQuota' });
  await maps[1]!.clear();
  await cluster.heal();
  expect([cluster.nodes.length, await maps[0]!.size()]).toEqual([1, 10]);
});
