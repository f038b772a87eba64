// One primitive of each kind. The fixtures hold this, so what is written here may only be added to.
import { type Atomix, bytesCodec, flowRule } from '../../client/index.js';

export const sampleRule = flowRule({
  deviceId: 'of:1',
  appId: 7,
  priority: 100,
  selector: { inPort: 1 },
  treatment: [{ type: 'OUTPUT', port: 2 }],
});

export async function writeSamples(atomix: Atomix, prefix = '') {
  const map = await atomix.map(`${prefix}map`);
  await map.put('größe', { nested: [1, 'two'] });
  await map.put('brief', 1, { ttlMs: 3_600_000 });
  await (await atomix.map(`${prefix}bytes`, { codec: bytesCodec })).put('', Buffer.from([0, 128, 255]));
  await (await atomix.counter(`${prefix}counter`)).set(-Number.MAX_SAFE_INTEGER);
  await (await atomix.value(`${prefix}value`)).set('text');
  await (await atomix.set(`${prefix}set`)).addAll([1, 2]);
  await (await atomix.multiset(`${prefix}multiset`)).add('a', 3);
  await (await atomix.multimap(`${prefix}multimap`)).putAll('a', [1, 2]);
  await (await atomix.lock(`${prefix}lock`)).lock();
  await (await atomix.leaderElector(`${prefix}elector`)).lead('topic', 'a');
  const queue = await atomix.workQueue(`${prefix}queue`);
  await queue.configure({ maxAttempts: 1 });
  await queue.addMultiple(['dead', 'done', 'pending']);
  await queue.release(await queue.take(1), { error: 'it failed' });
  await queue.complete(await queue.take(1));
  await (await atomix.flowTable(`${prefix}flows`)).device('of:1').add(sampleRule);
}

export async function readSamples(atomix: Atomix, prefix = '') {
  const map = await atomix.map(`${prefix}map`);
  const queue = await atomix.workQueue(`${prefix}queue`);
  const deadLetters = [];
  for await (const { payload, error } of queue.deadLetters()) deadLetters.push({ payload, error });
  return {
    map: [await map.get('größe'), await map.get('brief')],
    bytes: [...(await (await atomix.map(`${prefix}bytes`, { codec: bytesCodec })).get(''))!.value],
    counter: await (await atomix.counter(`${prefix}counter`)).get(),
    value: (await (await atomix.value(`${prefix}value`)).get())?.value,
    set: await (await atomix.set(`${prefix}set`)).toArray(),
    multiset: await (await atomix.multiset(`${prefix}multiset`)).count('a'),
    multimap: (await (await atomix.consistentMultimap(`${prefix}multimap`)).get('a')).value,
    isLockTokenLater: (await (await atomix.lock(`${prefix}lock`)).lock()).token > 1,
    isTermLater: (await (await atomix.leaderElector(`${prefix}elector`)).lead('topic', 'b')).term > 1,
    queue: [await queue.stats(), (await queue.settings()).maxAttempts, (await queue.take())?.payload],
    deadLetters,
    flow: await (await atomix.flowTable(`${prefix}flows`)).device('of:1').getFlowEntry(sampleRule),
  };
}

/** Writes what format 2 added. The fixtures of format 2 and later hold this too. */
export async function writeFormat2Samples(atomix: Atomix, prefix: string) {
  const map = await atomix.map(`${prefix}fenced`);
  await map.put('fenced', 1, { fencingToken: 5 });
  await map.increment('count', 3);
  await map.put('gone', 1);
  await map.clear({ prefix: 'g' });
  const queue = await atomix.workQueue(`${prefix}ordered`, { maxAttempts: Infinity });
  await queue.enqueue('low', { deduplicationId: 'once' });
  await queue.enqueue('high', { priority: 1 });
  await (await atomix.lock(`${prefix}keys`)).lockKey('a', { permits: 2 });
  const table = await atomix.flowTable(`${prefix}removed`);
  await table.device('of:1').add(sampleRule);
  await table.removeDevice('of:1');
  const log = await atomix.indexedMap(`${prefix}indexed`);
  for (const key of ['kept', 'gone']) await log.append(key, 1, { ttlMs: 3_600_000 });
  await log.remove('gone');
  await atomix.counter(`${prefix}deleted`);
  await atomix.deletePrimitive(`${prefix}deleted`);
}

export async function expectFormat2Samples(atomix: Atomix, prefix: string) {
  const map = await atomix.map(`${prefix}fenced`);
  await expect(map.put('fenced', 2, { fencingToken: 4 })).rejects.toMatchObject({ code: 'Conflict' });
  expect([await map.size(), (await map.increment('count')).count]).toEqual([2, 4]);
  const queue = await atomix.workQueue(`${prefix}ordered`);
  expect(await queue.enqueue('again', { deduplicationId: 'once' })).toMatchObject({ isDuplicate: true });
  expect(await queue.take(3)).toMatchObject([{ payload: 'high' }, { payload: 'low' }]);
  expect(await queue.settings()).toMatchObject({ maxAttempts: Infinity });
  expect((await (await atomix.lock(`${prefix}keys`)).lockKey('b')).token).toBeGreaterThan(1);
  expect((await (await atomix.flowTable(`${prefix}removed`)).devices().next()).done).toBe(true);
  const log = await atomix.indexedMap(`${prefix}indexed`);
  expect([await log.lastEntry(), await log.append('new', 2)]).toMatchObject([
    { key: 'kept', index: 1, value: 1 },
    { index: 3 },
  ]);
  expect(await atomix.deletePrimitive(`${prefix}deleted`)).toBe(false);
}
