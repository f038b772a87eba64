import { bytesCodec, flowRule } from '../../client/index.js';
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
    memoryBytes: 320 * MiB,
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
    () => atomix.counter(`new-${++tries}`),
  ];
  for (const grow of growths)
    await eventually(() => expect(grow()).rejects.toMatchObject({ code: 'QuotaExceeded' }));

  await (await lock.lock()).unlock();
  await queue.complete((await queue.take(1))[0]!.taskId);
  expect([await set.remove(1), await multimap.remove(1, 1), await device.remove(rule)]).toEqual([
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
