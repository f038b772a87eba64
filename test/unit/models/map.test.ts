import type { MapRangeOptions, MapWatch } from '../../../client/index.js';
import { limits } from '../../../protocol/limits.js';
import { commandOf } from '../../support/random-commands.js';
import { modelTest } from '../../support/model-test-context.js';
import { toArray } from '../../support/test-cluster.js';

interface Entry {
  readonly value: unknown;
  readonly expiresAtMs: number;
  readonly owner?: object;
}

/** Applies a watch's events to a copy, and checks that each follows from the last. */
function copyOf(watch: MapWatch<unknown>) {
  const copy = new Map<string, unknown>();
  void (async () => {
    for await (const { key, newValue, oldValue } of watch) {
      expect(oldValue?.value).toEqual(copy.get(key));
      if (newValue) copy.set(key, newValue.value);
      else copy.delete(key);
    }
  })();
  return copy;
}

modelTest('a map with ranges, owners and fences', 'AtomicMap', async (context) => {
  const { random, driver } = context;
  const open = async () => {
    const client = await context.connect();
    return { ...client, map: await client.atomix.map('p') };
  };
  const clients = [await open(), await open()];
  const observer = (await open()).map;
  const watched = copyOf(await observer.watch({ prefix: 'a' }));
  const entries = new Map<string, Entry>();
  const fences = new Map<string, number>();
  // UTF-8 would sort the last two the other way round.
  const text = (length: number) =>
    Array.from({ length }, () => random.pick(['a', 'b', '\0', '😀', '\uffff'])).join('');
  const anyKey = () => text(random.int(1, 2));
  const removeWhere = (isGone: (entry: Entry) => boolean) =>
    entries.forEach((entry, key) => isGone(entry) && entries.delete(key));

  const select = (): [MapRangeOptions, string[]] => {
    const all = {
      prefix: text(random.int(0, 1)),
      startKey: anyKey(),
      endKey: anyKey(),
      limit: random.int(1, 4),
      reverse: true,
    };
    const options: MapRangeOptions = Object.fromEntries(Object.entries(all).filter(() => random.chance(0.4)));
    const { prefix = '', startKey = '', endKey, limit, reverse } = options;
    const keys = [...entries.keys()]
      .sort()
      .filter((key) => key.startsWith(prefix) && key >= startKey && !(key >= endKey!));
    return [options, (reverse ? keys.reverse() : keys).slice(0, limit)];
  };
  const put = async (client = random.pick(clients), key = anyKey()) => {
    const value = random.chance(0.8) ? random.int(0, 9) : 'x'.repeat(random.pick([3_000, 70_000]));
    const options = {
      ttlMs: random.pick([0, 0, 300]),
      keepTtl: random.chance(0.3),
      ephemeral: random.chance(0.3),
      fencingToken: random.pick([undefined, undefined, random.int(1, 20)]),
    };
    const write = client.map.put(key, value, options);
    if (options.fencingToken! < fences.get(key)!)
      return expect(write).rejects.toMatchObject({ code: 'Conflict' });
    if (options.fencingToken) fences.set(key, options.fencingToken);
    const kept = options.keepTtl ? entries.get(key)?.expiresAtMs : undefined;
    const expiresAtMs = kept ?? driver.timeMs + (options.ttlMs || Infinity);
    entries.set(key, { value, expiresAtMs, owner: options.ephemeral ? client : undefined });
    await write;
  };

  await context.walk(
    [
      ...[put, put, put, put, put, put],
      async (key = anyKey(), delta = random.int(-2, 2)) => {
        const { value = 0, expiresAtMs = driver.timeMs + 200, owner } = entries.get(key) ?? {};
        const call = observer.increment(key, delta, { ttlMs: 200 });
        if (typeof value !== 'number') return expect(call).rejects.toMatchObject({ code: 'InvalidValue' });
        entries.set(key, { value: value + delta, expiresAtMs, owner });
        const expiresInMs = expiresAtMs === Infinity ? null : expiresAtMs - driver.timeMs;
        expect(await call).toEqual({ count: value + delta, expiresInMs });
      },
      async (checked = anyKey(), key = anyKey(), ifAbsent = random.chance(0.5)) => {
        const call = observer.transaction([
          { type: 'check', key: checked, ifAbsent },
          { type: 'put', key, value: 1 },
        ]);
        if (entries.has(checked) === ifAbsent)
          return expect(call).rejects.toMatchObject({ code: ifAbsent ? 'AlreadyExists' : 'NotFound' });
        entries.set(key, { value: 1, expiresAtMs: Infinity });
        await call;
      },
      async ([options, keys] = select()) => {
        if (keys.length > 3 && random.chance(0.8)) return;
        for (const key of keys) entries.delete(key);
        const { prefix, ...rest } = options;
        await observer.clear(prefix === '' ? rest : options);
      },
      () => {
        driver.passTime(random.int(1, 100));
        removeWhere(({ expiresAtMs }) => expiresAtMs <= driver.timeMs);
      },
      async (client = random.pick(clients)) => {
        if (random.chance(0.7)) return;
        removeWhere(({ owner }) => owner === client);
        await random.pick<() => unknown>([client.die, () => client.map.close()])();
        clients[clients.indexOf(client)] = await open();
      },
    ],
    async () => {
      const [options, keys] = select();
      const listed = await toArray(observer.entries(options));
      expect(listed.map(([key, { value }]) => [key, value])).toEqual(
        keys.map((key) => [key, entries.get(key)!.value]),
      );
      expect(await observer.size(options)).toBe(keys.length);
      await context.settle();
      const expected = [...entries].filter(([key]) => key.startsWith('a'));
      expect(watched).toEqual(new Map(expected.map(([key, { value }]) => [key, value])));
    },
    800,
  );
});

modelTest('a watch that starts while a large map changes', 'AtomicMap', async (context) => {
  const { random, driver } = context;
  const map = await (await context.connect()).atomix.map<string>('p');
  const keys = Array.from({ length: 40 }, (_, number) => `k${number}`);
  const states = new Set<string>();
  const current = new Map<string, number>();
  const show = (state: Map<string, number>) => JSON.stringify([...state].sort());
  const change = (key: string, kind: number) => {
    const value = { kind, key, value: Buffer.from(`"${'x'.repeat(30_000)}"`), ttlMs: 0, ifVersion: 0 };
    const outcome = driver.call(commandOf('map', { $case: 'write', value }));
    const version = outcome.$case === 'map' && outcome.value.write!.version;
    if (version) current.set(key, version);
    else current.delete(key);
    states.add(show(current));
  };
  for (const key of keys) change(key, 0);
  let pages = 0;
  context.onRequest = (body) => {
    pages += Number(body.$case === 'read');
    for (let count = 0; count < 3; count++) change(random.pick(keys), random.pick([0, 0, 3]));
    return body;
  };
  const watch = await map.watch();
  context.onRequest = (body) => body;
  const seen = new Map<string, number>();
  while (!watch.isSynced) {
    const { key, newValue } = (await watch.next()).value as { key: string; newValue: { version: number } };
    seen.set(key, newValue.version);
  }
  expect([pages > 3, states.has(show(seen))]).toEqual([true, true]);
  watch.close();
});

modelTest("a removed key's fencing token", 'AtomicMap', (context) => {
  const write = (key: string, kind: number, fencingToken: number) => {
    const value = { kind, key, value: Buffer.from('1'), ttlMs: 0, ifVersion: 0, fencingToken };
    context.driver.command({ $case: 'openSession', value: { sessionId: 's', timeoutMs: 1_000 } });
    return context.driver.call(commandOf('map', { $case: 'write', value })).$case;
  };
  expect([write('kept', 0, 5), write('gone', 0, 5), write('gone', 3, 5)]).toEqual(['map', 'map', 'map']);
  context.driver.passTime(limits.fenceMs - 1);
  expect([write('kept', 0, 4), write('gone', 0, 4)]).toEqual(['failure', 'failure']);
  context.driver.passTime(1);
  expect([write('kept', 0, 4), write('gone', 0, 4)]).toEqual(['failure', 'map']);
});
