import { modelTest, sorted } from '../../support/model-test-context.js';

const elements = ['a', 'b', 'c', ''];

modelTest('a multiset, with its views,', 'Multiset', async (rig) => {
  const { random } = rig;
  const multiset = await (await rig.connect()).atomix.multiset<string>('p');
  const counts = new Map(elements.map((element) => [element, 0]));
  const [expected, heard]: [object[], object[]] = [[], []];
  await multiset.listen((event) => heard.push(event));
  const countOf = (element: string) => counts.get(element)!;
  /** Returns the count before. */
  const set = (element: string, count: number) => {
    const [before, after] = [countOf(element), Math.max(0, count)];
    for (let left = Math.abs(after - before); left > 0; left--)
      expected.push({ type: after > before ? 'ADD' : 'REMOVE', element });
    counts.set(element, after);
    return before;
  };
  const add = (element: string, count: number) => set(element, countOf(element) + count);
  const draw = () => ({ element: random.pick(elements), count: random.int(0, 3), list: rig.some(elements) });

  await rig.walk(
    [
      async ({ element, count } = draw()) =>
        expect(await multiset.add(element, count)).toBe(add(element, count)),
      async ({ element, count } = draw()) =>
        expect(await multiset.remove(element, count)).toBe(add(element, -count)),
      async ({ element } = draw()) => expect(await multiset.add(element)).toBe(add(element, 1) >= 0),
      async ({ element } = draw()) => expect(await multiset.remove(element)).toBe(add(element, -1) > 0),
      async ({ element, count } = draw()) =>
        expect(await multiset.setCount(element, count)).toBe(set(element, count)),
      async ({ element, count } = draw(), oldCount = random.int(0, 3)) => {
        expect(await multiset.setCount(element, oldCount, count)).toBe(countOf(element) === oldCount);
        if (countOf(element) === oldCount) set(element, count);
      },
      async ({ list } = draw()) =>
        expect(await multiset.addAll(list)).toBe(list.map((element) => add(element, 1)).length > 0),
      async ({ list } = draw()) =>
        expect(await multiset.removeAll(list)).toBe(list.map((element) => add(element, -1)).some(Boolean)),
      async ({ list } = draw()) => {
        const dropped = elements
          .filter((element) => !list.includes(element))
          .map((element) => set(element, 0));
        expect(await multiset.retainAll(list)).toBe(dropped.some(Boolean));
      },
      async ({ element } = draw()) =>
        expect(await multiset.elementSet().add(element)).toBe(set(element, countOf(element) || 1) === 0),
      async ({ element } = draw()) =>
        expect(await multiset.elementSet().remove(element)).toBe(set(element, 0) > 0),
      async ({ element, count } = draw()) =>
        expect(await multiset.entrySet().add({ element, count })).toBe(add(element, count) >= 0),
      async ({ element, count } = draw()) =>
        expect(await multiset.entrySet().remove({ element, count })).toBe(add(element, -count) > 0),
      async () => {
        if (random.chance(0.8)) return;
        for (const element of elements) set(element, 0);
        await random.pick([multiset, multiset.entrySet()]).clear();
      },
    ],
    async ({ element, count, list } = draw()) => {
      const entries = [...counts].filter(([, occurrences]) => occurrences > 0);
      const all = entries.flatMap(([name, occurrences]) => Array<string>(occurrences).fill(name));
      expect(
        await Promise.all([
          multiset.size(),
          multiset.elementSet().size(),
          multiset.count(element),
          multiset.containsAll(list),
          multiset.entrySet().contains({ element, count }),
        ]),
      ).toEqual([
        all.length,
        entries.length,
        countOf(element),
        list.every(countOf),
        countOf(element) >= count,
      ]);
      expect(sorted(await multiset.toArray())).toEqual(sorted(all));
      expect(sorted(await multiset.entrySet().toArray())).toEqual(
        sorted(entries.map((entry) => ({ element: entry[0], count: entry[1] }))),
      );
      expect(sorted(heard.splice(0))).toEqual(sorted(expected.splice(0)));
    },
  );
});

modelTest('a set', 'DistributedSet', async (rig) => {
  const { random, driver } = rig;
  const set = await (await rig.connect()).atomix.set<string>('p');
  const expiries = new Map<string, number>();
  const heard = new Set<string>();
  await set.listen(({ type, element }) => (type === 'ADD' ? heard.add(element) : heard.delete(element)));
  const add = (element: string, ttlMs = 0) =>
    !expiries.has(element) && Boolean(expiries.set(element, ttlMs ? driver.timeMs + ttlMs : Infinity));

  await rig.walk(
    [
      async (element = random.pick(elements), ttlMs = random.pick([0, 50, 200])) =>
        expect(await set.add(element, { ttlMs })).toBe(add(element, ttlMs)),
      async (element = random.pick(elements)) =>
        expect(await set.remove(element)).toBe(expiries.delete(element)),
      async (list = rig.some(elements)) =>
        expect(await set.addAll(list)).toBe(list.map((element) => add(element)).includes(true)),
      async (list = rig.some(elements)) =>
        expect(await set.removeAll(list)).toBe(
          list.map((element) => expiries.delete(element)).includes(true),
        ),
      () => {
        driver.passTime(random.int(1, 100));
        for (const [element, atMs] of expiries) if (atMs <= driver.timeMs) expiries.delete(element);
      },
    ],
    async (element = random.pick(elements)) => {
      expect([await set.size(), await set.contains(element)]).toEqual([expiries.size, expiries.has(element)]);
      expect([sorted(await set.toArray()), sorted(heard)]).toEqual([
        sorted(expiries.keys()),
        sorted(expiries.keys()),
      ]);
    },
  );
});
