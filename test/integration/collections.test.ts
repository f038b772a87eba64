import { type Atomix, stringCodec } from '../../client/index.js';
import { limits } from '../../protocol/limits.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { sharedCluster, startCluster, toArray } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const shared = sharedCluster(cleanup, { replicas: 1, partitions: 2 });

test('values that are equal as JSON are one element, whatever the order of their keys', async () => {
  const [one, other] = [
    { a: 1, b: { c: 2, d: 3 } },
    { b: { d: 3, c: 2 }, a: 1 },
  ];
  const [set, multimap] = [
    await shared.atomix.set(shared.name()),
    await shared.atomix.multimap(shared.name()),
  ];
  expect([await set.add(one), await set.add(other)]).toEqual([true, false]);
  expect([await multimap.put(one, other), await multimap.put(other, one)]).toEqual([true, false]);
});

test('removeAll of an element set removes every occurrence', async () => {
  const multiset = await shared.atomix.multiset<string>(shared.name());
  const multimap = await shared.atomix.multimap<string, number>(shared.name());
  for (const element of ['a', 'b', 'c']) {
    await multiset.add(element, 2);
    await multimap.putAll(element, [1, 2]);
  }
  for (const view of [multiset.elementSet(), multimap.keys().elementSet()]) {
    expect([await view.removeAll(['a', 'c', 'x']), await view.removeAll(['a'])]).toEqual([true, false]);
    expect(await view.toArray()).toEqual(['b']);
  }
});

test("a key's values come whole however many replies they take, with other writes behind them", async () => {
  const name = shared.name();
  const multimap = await shared.atomix.consistentMultimap<string, string>(name, { codec: stringCodec });
  const values = [...'abcdef'].map((letter) => letter.repeat(1_000_000));
  for (const value of values) await multimap.put('big', value);
  await multimap.put('small', 'x');
  const summary = (found: string[]) => found.map((value) => `${value[0]}${value.length}`).sort();

  expect(summary((await multimap.get('big')).value)).toEqual(summary(values));
  const grouped = await toArray(
    (await shared.atomix.multimap<string, string>(name, { codec: stringCodec })).asMap(),
  );
  expect(grouped.map(([key, found]) => [key, summary(found)])).toEqual([
    ['big', summary(values)],
    ['small', ['x1']],
  ]);
  const [replaced, isNew, removed] = await Promise.all([
    multimap.replaceValues('big', ['y']),
    multimap.put('big', 'z'),
    multimap.removeAll('big'),
  ]);
  expect([summary(replaced.value), isNew, removed.value]).toEqual([summary(values), true, ['y', 'z']]);
});

test('a listing shows each lasting pair once, across pages, while the multimap changes', async () => {
  const multimap = await shared.atomix.multimap<number, number>(shared.name());
  const lasting = [...Array(3_000).keys()];
  await Promise.all([0, 1].map((key) => multimap.putAll(key, lasting)));
  const seen: number[] = [];
  for await (const [key, value] of multimap) {
    if (key === 1 && value >= 0) seen.push(value);
    if (value % 500 === 0) await Promise.all([multimap.remove(0, value + 1), multimap.put(1, -1 - value)]);
  }
  expect(seen.sort((a, b) => a - b)).toEqual(lasting);
});

test("a multiset's size is exact past 32 bits, and a huge change does not hold up its client", async () => {
  const multiset = await shared.atomix.multiset<string>(shared.name());
  let heard = 0;
  const listening = await multiset.listen(() => heard++);
  for (const element of 'abc') await multiset.add(element, limits.elementCount);
  expect(await multiset.size()).toBe(3 * limits.elementCount);
  await expect(multiset.addAll(['d', 'a'])).rejects.toMatchObject({ code: 'Overflow' });
  expect(await multiset.contains('d')).toBe(false);
  expect(await multiset.iterator().next()).toEqual({ done: false, value: 'a' });
  await eventually(() => expect(heard).toBeGreaterThan(10_000));
  listening.cancel();
});

test('a listener is registered once, runs where its executor says, and outlives its own errors', async () => {
  const name = shared.name();
  const multimap = await shared.atomix.consistentMultimap<string, number>(name);
  await multimap.put('before', 0);
  const [heard, errors, queued]: [object[], unknown[], (() => void)[]] = [[], [], []];
  const listener = (event: object) => heard.push(event);
  await Promise.all([multimap.addListener(listener), multimap.addListener(listener)]);
  await multimap.addListener(() => Promise.reject(new Error('no')), {
    onError: (error) => errors.push(error),
  });
  await multimap.addListener(
    () => heard.push({ queued: true }),
    (run) => queued.push(run),
  );
  await multimap.put('a', 1);
  await eventually(() => expect(queued).toHaveLength(1));
  await multimap.removeListener(listener);
  await multimap.removeListener(() => {});
  await multimap.remove('a', 1);
  await eventually(() => expect([errors.length, queued.length]).toEqual([2, 2]));
  expect(heard).toEqual([{ name, type: 'INSERT', key: 'a', newValue: 1, oldValue: null }]);
});

test('a listener that has missed changes is told, and then goes on', async () => {
  const set = await shared.atomix.set<number>(shared.name());
  for (const start of [0, 40_000])
    await set.addAll(Array.from({ length: 40_000 }, (_, index) => start + index));
  const news: unknown[] = [];
  await set.listen((event) => news.push(event), { onError: (error) => news.push(error) });
  await set.clear();
  await eventually(() => expect(news).toMatchObject([{ code: 'EventGap' }]));
  await set.add(1);
  await eventually(() => expect(news.slice(1)).toEqual([{ type: 'ADD', element: 1 }]));
});

test("a value's watch starts with the value, and a set's events tell an expiry", async () => {
  const [value, set] = [
    await shared.atomix.value<string>(shared.name()),
    await shared.atomix.set<string>(shared.name()),
  ];
  await value.set('a');
  const [watch, events, setEvents] = [await value.watch(), await value.events(), await set.events()];
  await value.delete();
  await set.add('a', { ttlMs: 10 });
  const firstTwo = async (stream: AsyncIterator<unknown, unknown>) => [
    (await stream.next()).value,
    (await stream.next()).value,
  ];
  expect(await firstTwo(watch)).toEqual([{ value: 'a', version: 1 }, null]);
  expect((await events.next()).value).toEqual({
    type: 'REMOVE',
    newValue: null,
    oldValue: { value: 'a', version: 1 },
    expired: false,
  });
  expect((await firstTwo(setEvents))[1]).toEqual({ type: 'REMOVE', element: 'a', expired: true });
});

test.each<[string, (atomix: Atomix) => Promise<unknown>, string, string?]>([
  [
    'a null payload',
    async (atomix) => (await atomix.workQueue('q')).addMultiple([1, null]),
    'cannot be null',
  ],
  ['a string for a list', async (atomix) => (await atomix.workQueue('q')).addMultiple('ab'), 'takes a list'],
  [
    'a Date',
    async (atomix) => (await atomix.set('s')).add({ at: new Date() }),
    'value.at is an instance of Date',
  ],
  [
    'no parallelism',
    async (atomix) => (await atomix.workQueue('q')).registerTaskProcessor(() => {}, 0),
    'parallelism',
  ],
  [
    'an unknown setting',
    async (atomix) => (await atomix.workQueue('q')).configure({ attempts: 1 } as never),
    'no setting attempts',
  ],
  ['a fraction of a count', async (atomix) => (await atomix.multiset('ms')).add('a', 1.5), 'whole number'],
  [
    'a bad count that is not reached',
    async (atomix) => (await atomix.multiset('ms')).setCount('a', 5, -1),
    'whole number',
  ],
  ['a count as text', async (atomix) => (await atomix.counter('c')).decrement('1' as never), 'whole number'],
  [
    'a lone value for removeAll',
    async (atomix) => (await atomix.multimap('mm')).removeAll('a', { id: 1 } as never),
    'list of values',
  ],
  [
    'an undefined list for removeAll',
    async (atomix) => (await atomix.multimap('mm')).removeAll('a', undefined as never),
    'list of values',
  ],
  [
    'a topic that is no text',
    async (atomix) => (await atomix.leaderElector('e')).lead(1 as never, 'a'),
    'must be a string',
  ],
  [
    'a write that a view lacks',
    async (atomix) => (await atomix.multimap('mm')).values().remove(1),
    'not support remove',
    'Unsupported',
  ],
  [
    "a listener on a multiset's view",
    async (atomix) => (await atomix.multiset('ms')).elementSet().listen(() => {}),
    'listen',
    'Unsupported',
  ],
  [
    'a name of another kind',
    (atomix) => atomix.counter('taken').then(() => atomix.set('taken')),
    'of kind AtomicCounter',
    'WrongType',
  ],
])('%s is refused', async (...[, call, message, code = 'InvalidArgument']) => {
  await expect(call(shared.atomix)).rejects.toMatchObject({
    code,
    message: expect.stringContaining(message),
  });
});

test('each handle has its type and its default timeout, and every primitive is listed', async () => {
  const { atomix } = shared;
  const handles = await Promise.all([
    atomix.leaderElector('t1'),
    atomix.workQueue('t2'),
    atomix.consistentMultimap('t3'),
    atomix.multimap('t3'),
    atomix.multiset('t4'),
  ]);
  expect(
    handles.map((handle) => [
      handle.primitiveType(),
      (handle.constructor as { DEFAULT_OPERTATION_TIMEOUT_MILLIS?: number })
        .DEFAULT_OPERTATION_TIMEOUT_MILLIS,
    ]),
  ).toEqual([
    ['LEADER_ELECTOR', 15_000],
    ['WORK_QUEUE', 15_000],
    ['CONSISTENT_MULTIMAP', 15_000],
    ['CONSISTENT_MULTIMAP', 5_000],
    ['MULTISET', 5_000],
  ]);
  await Promise.all(Array.from({ length: 1_200 }, (_, index) => atomix.counter(`listed-${index}`)));
  const listed = (await toArray(atomix.primitives())).filter(({ name }) => name.startsWith('listed-'));
  expect(new Set(listed.map(({ name }) => name)).size).toBe(1_200);
  expect(listed[0]).toMatchObject({ kind: 'AtomicCounter', figures: { value: 0 } });
});

test('a cluster that creates nothing by itself opens only what is declared', async () => {
  const cluster = await startCluster(cleanup, { replicas: 1, autoCreatePrimitives: false });
  const atomix = await cluster.connect();
  await expect(atomix.workQueue('jobs')).rejects.toMatchObject({
    code: 'NotFound',
    message: expect.stringContaining('Apply a resource of kind WorkQueue'),
  });
  await (
    await cluster.local.observe()
  ).declarePrimitive({ name: 'jobs', kind: 'WorkQueue', settings: { maxAttempts: 2 } });
  expect(await (await atomix.workQueue('jobs')).settings()).toMatchObject({ maxAttempts: 2 });
});

test('a write that returns values which the codec cannot read succeeds, and only those values throw', async () => {
  const name = shared.name();
  const asText = await shared.atomix.multimap<string, string>(name, { codec: stringCodec });
  const asJson = await shared.atomix.multimap<string, number>(name);
  const writes = [
    () => asJson.removeAll('key'),
    () => asJson.replaceValues('key', []),
    () => asJson.asMap().remove('key'),
    () => asJson.asMap().put('key', []),
  ];
  for (const write of writes) {
    await asText.putAll('key', ['1', 'not JSON']);
    await expect(asJson.get('key')).rejects.toMatchObject({ code: 'InvalidValue' });
    const previous = await write();
    expect([previous.length, previous[0]]).toEqual([2, 1]);
    expect(() => previous[1]).toThrow(/cannot read/);
    expect(await asText.get('key')).toEqual([]);
  }
});
