import type { VersionedValues } from '../../../client/index.js';
import { modelTest, sorted } from '../../support/model-test-context.js';

const keys = ['a', 'b', 'ab', ''];
const values = [1, 2, 3, 4];

modelTest('a multimap, on both faces and in its views,', 'Multimap', async (rig) => {
  const { random } = rig;
  const { atomix } = await rig.connect();
  const [versioned, live] = [
    await atomix.consistentMultimap<string, number>('p'),
    await atomix.multimap<string, number>('p'),
  ];
  const model = new Map(keys.map((key) => [key, { values: new Set<number>(), version: -1 }]));
  const [expected, heard, heardKeys]: [{ type: string; key: string }[], { type: string }[], object[]] = [
    [],
    [],
    [],
  ];
  await live.listen((event) => heard.push(event));
  await live.keySet().listen((event) => heardKeys.push(event));
  let lastVersion = 0;

  const of = (key: string) => [...model.get(key)!.values];
  const pairs = () => keys.flatMap((key) => of(key).map((value): [string, number] => [key, value]));
  const present = () => keys.filter((key) => of(key).length > 0);
  /** Makes the change in the model, and returns the key's state from before it. */
  const set = async <Result>(key: string, next: number[], call: Promise<Result>, isReplace = false) => {
    const before = model.get(key)!;
    const removed = of(key).filter((value) => !next.includes(value));
    const added = [...new Set(next)].filter((value) => !before.values.has(value));
    expected.push(...removed.map((oldValue) => ({ type: 'REMOVE', key, newValue: null, oldValue })));
    expected.push(...added.map((newValue) => ({ type: 'INSERT', key, newValue, oldValue: null })));
    const [result, changed] = [await call, removed.length + added.length > 0];
    const { version } = await versioned.get(key);
    if (next.length === 0) expect(version).toBe(-1);
    else if (changed || isReplace) expect(version).toBeGreaterThan(lastVersion);
    else expect(version).toBe(before.version);
    lastVersion = Math.max(lastVersion, version);
    model.set(key, { values: new Set(next), version });
    return { result, changed, before };
  };
  const expectChange = async (key: string, next: number[], call: Promise<boolean>) => {
    const { result, changed } = await set(key, next, call);
    expect(result).toBe(changed);
  };
  const expectState = (
    { value, version }: VersionedValues<number>,
    state: { values: Set<number>; version: number },
  ) =>
    expect({ values: sorted(value), version }).toEqual({
      values: sorted(state.values),
      version: state.version,
    });
  const draw = () => ({ key: random.pick(keys), value: random.pick(values), list: rig.some(values) });
  const without = (key: string, gone: number[]) => of(key).filter((value) => !gone.includes(value));

  await rig.walk(
    [
      ({ key, value } = draw()) => expectChange(key, [...of(key), value], live.put(key, value)),
      ({ key, list } = draw()) => expectChange(key, [...of(key), ...list], versioned.putAll(key, list)),
      ({ key, value } = draw()) => expectChange(key, without(key, [value]), versioned.remove(key, value)),
      ({ key, value } = draw()) =>
        expectChange(key, without(key, [value]), live.entries().remove([key, value])),
      ({ key, list } = draw()) => expectChange(key, without(key, list), live.removeAll(key, list)),
      ({ key } = draw()) => expectChange(key, [], random.pick([live.keySet(), live.keys()]).remove(key)),
      async ({ key, value } = draw()) =>
        expectState(
          (await set(key, [...of(key), value], versioned.putAndGet(key, value))).result,
          model.get(key)!,
        ),
      async ({ key, value } = draw()) =>
        expectState(
          (await set(key, without(key, [value]), versioned.removeAndGet(key, value))).result,
          model.get(key)!,
        ),
      async ({ key, list } = draw()) => {
        const { result, before } = await set(key, list, versioned.replaceValues(key, list), true);
        expectState(result, before);
      },
      async ({ key, list } = draw()) => {
        const { result, before } = await set(key, list, live.asMap().put(key, list), true);
        expect(sorted(result)).toEqual(sorted(before.values));
      },
      async ({ key } = draw()) => {
        const { result, before, changed } = await set(key, [], versioned.removeAll(key));
        expect(sorted(result.value)).toEqual(sorted(before.values));
        expect(changed ? result.version > lastVersion : result.version === -1).toBe(true);
      },
      async () => {
        if (random.chance(0.8)) return;
        const clearing = random.pick([live, versioned, live.values(), live.asMap()]).clear();
        for (const key of keys) await set(key, [], clearing);
      },
    ],
    async ({ key, value } = draw()) => {
      const all = pairs();
      const occurrences = all.filter((pair) => pair[1] === value).length;
      expectState(await versioned.get(key), model.get(key)!);
      expect(
        await Promise.all([
          live.size(),
          live.isEmpty(),
          live.keySet().size(),
          live.values().elementSet().size(),
          live.keys().count(key),
          live.values().count(value),
        ]),
      ).toEqual([
        all.length,
        all.length === 0,
        present().length,
        new Set(all.map((pair) => pair[1])).size,
        of(key).length,
        occurrences,
      ]);
      expect(
        await Promise.all([
          live.containsKey(key),
          live.containsValue(value),
          live.containsEntry(key, value),
          live.keys().entrySet().contains({ element: key, count: 2 }),
        ]),
      ).toEqual([of(key).length > 0, occurrences > 0, of(key).includes(value), of(key).length >= 2]);
      const listings = await Promise.all([
        versioned.entries(),
        versioned.keySet(),
        versioned.keys(),
        live.values().toArray(),
        versioned.asMap(),
      ]);
      const grouped = present().map((name) => [name, of(name).sort()]);
      expect(listings.map(sorted)).toEqual(
        [all, present(), all.map((pair) => pair[0]), all.map((pair) => pair[1]), grouped].map(sorted),
      );
      expect(heard.map(({ type }) => type)).toEqual(expected.map(({ type }) => type));
      expect(sorted(heardKeys.splice(0))).toEqual(
        sorted(
          expected.map((event) => ({ type: event.type === 'INSERT' ? 'ADD' : 'REMOVE', element: event.key })),
        ),
      );
      expect(sorted(heard.splice(0))).toEqual(sorted(expected.splice(0)));
    },
    800,
  );
});
