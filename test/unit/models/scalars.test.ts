import type { Versioned } from '../../../client/index.js';
import { modelTest } from '../../support/model-test-context.js';

modelTest('a counter', 'AtomicCounter', async (rig) => {
  const counter = await (await rig.connect()).atomix.counter('p');
  const limit = BigInt(Number.MAX_SAFE_INTEGER);
  const draw = () =>
    rig.random.pick([0, 1, -1, 5, 2 ** 40, Number.MAX_SAFE_INTEGER, Number.MIN_SAFE_INTEGER]);
  let model = 0n;
  const expectSum = async (call: Promise<number>, sum: bigint) => {
    if (sum > limit || sum < -limit) return expect(call).rejects.toMatchObject({ code: 'Overflow' });
    expect(await call).toBe(Number((model = sum)));
  };

  await rig.walk(
    [
      (delta = draw()) => expectSum(counter.increment(delta), model + BigInt(delta)),
      (delta = draw()) => expectSum(counter.decrement(delta), model - BigInt(delta)),
      (value = draw()) => expectSum(counter.set(value), BigInt(value)),
      async (expected = draw(), update = draw()) => {
        expect(await counter.compareAndSet(expected, update)).toBe(model === BigInt(expected));
        if (model === BigInt(expected)) model = BigInt(update);
      },
    ],
    async () => expect(await counter.get()).toBe(Number(model)),
  );
});

modelTest('a value', 'AtomicValue', async (rig) => {
  const { random, driver } = rig;
  const value = await (await rig.connect()).atomix.value<number>('p');
  let model = null as Versioned<number> | null;
  let [version, expiresAtMs] = [0, Infinity];
  const store = (next: number, ttlMs = 0) => {
    const previous = model;
    model = { value: next, version: ++version };
    expiresAtMs = ttlMs ? driver.timeMs + ttlMs : Infinity;
    return { version, previous };
  };
  const draw = () => random.int(0, 2);

  await rig.walk(
    [
      async (next = draw(), ttlMs = random.pick([0, 50])) =>
        expect(await value.set(next, { ttlMs })).toEqual(store(next, ttlMs)),
      async (next = draw()) => expect(await value.insert(next)).toEqual(model ? null : store(next)),
      async (next = draw(), ifVersion = Math.max(1, version - draw())) => {
        const call = value.update(next, { ifVersion });
        if (model && model.version !== ifVersion)
          return expect(call).rejects.toMatchObject({ code: 'Conflict' });
        expect(await call).toEqual(model && store(next));
      },
      async (next = draw(), expected = random.pick([null, 0, 1, 2])) => {
        const matches = expected === (model?.value ?? null);
        expect(await value.compareAndSet(expected, next)).toBe(matches);
        if (matches) store(next);
      },
      async () => {
        expect(await value.delete()).toEqual(model);
        model = null;
      },
      () => {
        driver.passTime(random.int(1, 60));
        if (expiresAtMs <= driver.timeMs) model = null;
      },
    ],
    async () => expect(await value.get()).toEqual(model),
  );
});
