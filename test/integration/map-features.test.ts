import { limits } from '../../protocol/limits.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { sharedCluster, toArray } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const shared = sharedCluster(cleanup);

async function filledMap(count: number, prefix = 'k/') {
  const map = await shared.atomix.map(shared.name());
  const keys = Array.from({ length: count }, (_, number) => prefix + String(number).padStart(6, '0'));
  for (let start = 0; start < count; start += 1_000)
    await map.transaction(keys.slice(start, start + 1_000).map((key) => ({ type: 'put', key, value: 1 })));
  return { map, keys };
}

test('a range of many pages and steps is listed, counted and cleared exactly', async () => {
  const { map, keys } = await filledMap(20_000);
  await Promise.all([map.put('k', 1), map.put('k0', 1)]);
  const range = { prefix: 'k/', reverse: true, limit: 12_345 };
  expect(await toArray(map.keys(range))).toEqual(keys.toReversed().slice(0, 12_345));
  expect(await map.size({ startKey: keys[77], endKey: keys[19_000] })).toBe(19_000 - 77);
  await map.clear(range);
  expect(await toArray(map.keys())).toEqual(['k', ...keys.slice(0, 20_000 - 12_345), 'k0']);
  await map.clear({ prefix: 'k/' });
  expect(await toArray(map.keys())).toEqual(['k', 'k0']);
});

test('the writes that follow a clear of many steps are applied after its last step', async () => {
  const { map, keys } = await filledMap(12_000);
  const last = keys.at(-1)!;
  const [, , inserted] = await Promise.all([
    map.clear({ prefix: 'k/' }),
    map.put('k/new', 1),
    map.insert(last, 2),
    map.clear({ prefix: 'other/' }),
    map.put('other/new', 3),
  ]);
  expect(inserted).not.toBeNull();
  expect(await toArray(map.keys())).toEqual([last, 'k/new', 'other/new']);
});

test('a watch that has fallen behind gives the differences, where events() has a gap', async () => {
  const map = await shared.atomix.map<number>(shared.name());
  for (const key of ['w/changed', 'w/removed', 'w/same']) await map.put(key, 1);
  const [watch, events] = [await map.watch({ prefix: 'w/' }), await map.events({ prefix: 'w/' })];
  const next = async () => {
    const { type, key } = (await watch.next()).value;
    return `${type} ${key} ${watch.isSynced}`;
  };
  expect([await next(), await next(), await next()]).toEqual([
    'INSERT w/changed false',
    'INSERT w/removed false',
    'INSERT w/same true',
  ]);
  await Promise.all([map.put('w/changed', 2), map.remove('w/removed'), map.put('w/added', 1)]);
  const noise = await shared.atomix.map(shared.name());
  for (let count = 0; count < 20; count++) await noise.put('k', 'x'.repeat(900_000));
  await expect(events.next()).rejects.toMatchObject({ code: 'EventGap' });
  expect([await next(), await next(), await next()]).toEqual([
    'INSERT w/added false',
    'UPDATE w/changed false',
    'REMOVE w/removed true',
  ]);
  await map.remove('w/same');
  expect(await next()).toBe('REMOVE w/same true');
});

test('a registered key vanishes while its process is paused, returns by itself, and goes with the process', async () => {
  const map = await shared.atomix.map('registered');
  const watch = await map.watch();
  const service = await shared.cluster.client("await (await atomix.map('registered')).register('k', 1)");
  for (const [signal, type] of [
    [null, 'INSERT'],
    ['SIGSTOP', 'REMOVE'],
    ['SIGCONT', 'INSERT'],
    ['SIGKILL', 'REMOVE'],
  ] as const) {
    if (signal) service.child.kill(signal);
    expect((await watch.next()).value).toMatchObject({ type, key: 'k' });
  }
});

test('unregister leaves alone a key that another handle has taken over', async () => {
  const name = shared.name();
  const [former, current] = [await shared.atomix.map(name), await shared.atomix.map(name)];
  const [outdated, own] = [await former.register('k', 'former'), await current.register('k', 'current')];
  await outdated.unregister();
  expect(await former.get('k')).toMatchObject({ value: 'current' });
  await own.unregister();
  expect(await former.size()).toBe(0);
});

test('a handle owns a limited number of ephemeral keys', async () => {
  const map = await shared.atomix.map(shared.name());
  const put = (number: number) => map.put(String(number), 1, { ephemeral: true });
  await Promise.all(Array.from({ length: limits.handleEphemeralKeys }, (_, number) => put(number)));
  await expect(put(-1)).rejects.toMatchObject({ code: 'LimitExceeded' });
  expect(await put(0)).toMatchObject({ previous: { value: 1 } });
});

test('a deleted primitive ends its waiters, frees its name, and issues no token twice', async () => {
  const { atomix } = shared;
  const name = shared.name();
  const lock = await atomix.lock(name);
  const grant = await lock.lockKey('order');
  const waiting = lock.lockKey('order').catch((error: { code: string }) => error.code);
  await eventually(async () =>
    expect((await toArray(atomix.primitives())).at(-1)).toMatchObject({ figures: { waiters: 1 } }),
  );
  expect([await atomix.deletePrimitive(name), await atomix.deletePrimitive(name)]).toEqual([true, false]);
  expect(await waiting).toBe('PrimitiveDeleted');
  expect((await (await atomix.lock(name)).lockKey('order')).token).toBeGreaterThan(grant.token);
});

test('a declared primitive cannot be deleted by a client', async () => {
  const admin = await shared.cluster.local.observe();
  await admin.declarePrimitive({ name: 'declared', kind: 'AtomicMap', settings: {} });
  await expect(shared.atomix.deletePrimitive('declared')).rejects.toMatchObject({ code: 'Conflict' });
});
