import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringCodec } from '../../client/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { sharedCluster, startCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const shared = sharedCluster(cleanup);

test('blocking calls return plain values, throw plain errors, and list without await', async () => {
  const { atomix, name } = shared;
  const multimap = (await atomix.multimap<string, string>(name(), { codec: stringCodec })).sync(60_000);
  const versioned = (await atomix.consistentMultimap<string, number>(name())).sync();
  const multiset = (await atomix.multiset<string>(name())).sync(60_000);
  const [counter, map] = [(await atomix.counter(name())).sync(), (await atomix.map<number>(name())).sync()];

  expect([multimap.putAll('a', ['x', 'y']), multimap.get('a'), multimap.keySet().size()]).toEqual([
    true,
    ['x', 'y'],
    1,
  ]);
  expect([...multimap.asMap(), ...multimap.keys()]).toEqual([['a', ['x', 'y']], 'a', 'a']);
  expect(versioned.putAndGet('a', 1)).toMatchObject({ value: [1], version: 1 });
  expect([multiset.add('a', 2), [...multiset], [...multiset.entrySet()]]).toEqual([
    0,
    ['a', 'a'],
    [{ element: 'a', count: 2 }],
  ]);
  expect([counter.increment(), map.put('a', 1).version, [...map.keys()]]).toEqual([1, 1, ['a']]);
  expect(() => multiset.add('a', -1)).toThrow(expect.objectContaining({ code: 'InvalidArgument' }) as Error);
  expect([counter.close(), counter.status()]).toEqual([undefined, 'INACTIVE']);
});

test('a blocking take waits for a delayed task', async () => {
  const queue = (await shared.atomix.workQueue(shared.name())).sync();
  const { taskId } = queue.enqueue('later', { delayMs: 500 });
  expect(queue.take({ waitMs: 30_000 })).toMatchObject({ taskId, payload: 'later' });
});

test('the blocking and the asynchronous handle are one: they share what it holds, the order of its writes, and its listeners', async () => {
  const { atomix, name } = shared;
  const [elector, queue] = [await atomix.leaderElector(name()), await atomix.workQueue<number>(name())];
  const [blockingElector, blockingQueue] = [elector.asLeaderElector(), queue.sync()];
  const leaders: unknown[] = [];
  blockingElector.addChangeListener(({ newValue }) => leaders.push(newValue.leaderNodeId()));
  await elector.run('t', 'a');
  blockingElector.withdraw('t');
  expect(blockingElector.getLeadership('t').candidates).toEqual([]);
  await eventually(() => expect(leaders).toEqual(['a', null]));

  const added = queue.addOne(1);
  await queue.complete(blockingQueue.take()!.taskId);
  expect([await added, blockingQueue.stats().totalCompleted]).toEqual([undefined, 1]);
});

test('a session lives while its thread is blocked, and the process ends once the client is closed', async () => {
  const name = shared.name();
  const goFile = join(cleanup.folder(), 'go');
  const blocked = await shared.cluster.client(`import { existsSync } from 'node:fs';
    const handle = await atomix.leaderElector('${name}');
    const elector = handle.asLeaderElector();
    const { signal } = await handle.lead('blocked', 'a');
    setImmediate(async () => {
      while (!existsSync(${JSON.stringify(goFile)})) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
      console.log(elector.getLeadership('blocked').leaderNodeId(), signal.aborted);
      await atomix.close();
    })`);
  // A session of the same timeout that began later has ended, so the time for this one has passed too.
  const doomed = await shared.cluster.client(
    `await (await atomix.leaderElector('${name}')).run('doomed', 'b')`,
  );
  doomed.child.kill('SIGKILL');
  await (await shared.atomix.leaderElector(name)).lead('doomed', 'c');
  writeFileSync(goFile, '');
  expect(await blocked.ended).toEqual({ code: 0, stdout: 'started\na false\n', stderr: '' });
});

test('a blocking call rides out a killed leader, and without a cluster it ends at its timeout', async () => {
  const cluster = await startCluster(cleanup);
  const counter = await (await cluster.connect()).counter('c');
  const patient = counter.sync(60_000);
  expect(patient.increment()).toBe(1);
  (await cluster.leader()).signal('SIGKILL');
  expect(patient.increment()).toBe(2);
  await Promise.all(cluster.nodes.map((node) => node.kill()));
  expect(() => counter.sync(100).get()).toThrow(/no result in 100 ms/);
});
