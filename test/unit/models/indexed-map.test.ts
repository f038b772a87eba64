import type { IndexedEntry } from '../../../client/index.js';
import { modelTest } from '../../support/model-test-context.js';
import { toArray } from '../../support/test-cluster.js';

modelTest('an indexed map', 'IndexedMap', async (context) => {
  const { random, driver } = context;
  const map = await (await context.connect()).atomix.indexedMap<string>('p');
  let entries: IndexedEntry<string>[] = [];
  const expiryByIndex = new Map<number, number>();
  let [lastIndex, lastVersion] = [0, 0];

  const mirror = new Map<number, IndexedEntry<string>>();
  const events = await map.events();
  void (async () => {
    for await (const { newValue, oldValue } of events) {
      const { index } = (newValue ?? oldValue)!;
      expect(oldValue).toEqual(mirror.get(index) ?? null);
      if (newValue) mirror.set(index, newValue);
      else mirror.delete(index);
    }
  })();

  const anyKey = () => random.pick(['', 'a', 'b', 'c', 'd', '\0', '😀', '1']);
  const anyIndex = () => Math.max(1, lastIndex + random.int(-8, 1));
  const anySelector = () => (random.chance(0.5) ? anyKey() : anyIndex());
  const anyValue = () => 'x'.repeat(random.pick([1, 2, 3, 70_000]));
  const find = (selector: string | number) =>
    entries.find(({ key, index }) => key === selector || index === selector);
  const store = (key: string, index: number, value: string, ttlMs: number) => {
    const entry = { key, index, value, version: ++lastVersion };
    entries = [...entries.filter((other) => other.index !== index), entry].sort((a, b) => a.index - b.index);
    expiryByIndex.set(index, driver.timeMs + (ttlMs || Infinity));
    return entry;
  };
  const append = async (key = anyKey(), value = anyValue(), ttlMs = random.pick([0, 300])) => {
    const expected = find(key) ? null : store(key, ++lastIndex, value, ttlMs);
    expect(await map.append(key, value, { ttlMs })).toEqual(expected);
  };

  await context.walk(
    [
      ...[append, append, append],
      async (selector = anySelector(), value = anyValue(), ttlMs = random.pick([0, 300])) => {
        const found = find(selector);
        const expected = found ? store(found.key, found.index, value, ttlMs) : null;
        expect(await map.update(selector, value, { ttlMs, ifVersion: found?.version })).toEqual(expected);
      },
      async (selector = anySelector()) => {
        const found = find(selector) ?? null;
        entries = entries.filter((entry) => entry !== found);
        expect(await map.remove(selector)).toEqual(found);
      },
      async (selector = anySelector(), stale = { ifVersion: lastVersion + 1 }) => {
        const call = random.chance(0.5) ? map.update(selector, 'x', stale) : map.remove(selector, stale);
        if (find(selector)) await expect(call).rejects.toMatchObject({ code: 'Conflict' });
        else expect(await call).toBeNull();
      },
      async () => {
        driver.passTime(random.int(1, 100));
        entries = entries.filter(({ index }) => expiryByIndex.get(index)! > driver.timeMs);
        if (random.chance(0.9)) return;
        entries = [];
        await map.clear();
      },
    ],
    async (selector = anySelector(), index = anyIndex()) => {
      const expected = [
        find(selector),
        entries[0],
        entries.at(-1),
        entries.find((entry) => entry.index > index),
        entries.findLast((entry) => entry.index < index),
      ];
      const reads = [
        map.get(selector),
        map.firstEntry(),
        map.lastEntry(),
        map.nextEntry(index),
        map.previousEntry(index),
      ];
      expect(await Promise.all(reads)).toEqual(expected.map((entry) => entry ?? null));
      expect([await map.size(), await toArray(map.entries())]).toEqual([entries.length, entries]);
      await context.settle();
      expect([...mirror.values()]).toEqual(entries);
    },
    500,
  );
});
