import type { LockGrant } from '../../../client/index.js';
import { modelTest } from '../../support/model-test-context.js';

modelTest('a lock', 'AtomicLock', async (rig) => {
  const { random } = rig;
  const open = async () => {
    const client = await rig.connect();
    return { ...client, lock: await client.atomix.lock('p') };
  };
  const clients = [await open(), await open(), await open()];
  const observer = (await open()).lock;
  type Attempt = { client: (typeof clients)[number]; controller: AbortController; grant: LockGrant | null };
  let line: Attempt[] = [];
  let token = 0;
  const setLine = (next: Attempt[]) => {
    if (next[0] && next[0] !== line[0]) token++;
    line = next;
  };
  const attemptOf = (client: Attempt['client']): Attempt => ({
    client,
    controller: new AbortController(),
    grant: null,
  });
  const lock = (attempt = attemptOf(random.pick(clients))) => {
    setLine([...line, attempt]);
    attempt.client.lock.lock({ signal: attempt.controller.signal }).then(
      (grant) => (attempt.grant = grant),
      () => {},
    );
  };

  await rig.walk(
    [
      lock,
      lock,
      async (attempt = attemptOf(random.pick(clients))) => {
        attempt.grant = await attempt.client.lock.tryLock();
        expect(attempt.grant !== null).toBe(line.length === 0);
        if (attempt.grant) setLine([attempt]);
      },
      async (client = random.pick(clients), [holder] = line) => {
        if (holder?.client !== client)
          return expect(client.lock.unlock()).rejects.toMatchObject({ code: 'Conflict' });
        setLine(line.slice(1));
        await client.lock.unlock();
        expect(holder.grant!.signal.aborted).toBe(true);
      },
      async ([holder] = line) => {
        setLine(line.slice(1));
        await holder?.grant!.unlock();
        await holder?.grant!.unlock();
      },
      (waiter = random.pick(line.slice(1))) => {
        setLine(line.filter((attempt) => attempt !== waiter));
        waiter?.controller.abort();
      },
      async (client = random.pick(clients)) => {
        setLine(line.filter((attempt) => attempt.client !== client));
        client.die();
        clients[clients.indexOf(client)] = await open();
      },
      async ([holder] = line) => {
        if (line.length > 2) return;
        setLine(line.slice(1));
        await observer.destroy();
        await rig.settle();
        if (holder) expect(holder.grant!.signal.reason).toMatchObject({ code: 'Conflict' });
      },
    ],
    async () => {
      expect(await observer.token()).toBe(line.length > 0 ? token : null);
      const held = line.map(({ grant }) => grant && { token: grant.token, isLost: grant.signal.aborted });
      expect(held).toEqual(line.map((_, place) => (place === 0 ? { token, isLost: false } : null)));
    },
  );
});

modelTest('a lock with keys', 'AtomicLock', async (context) => {
  const { random, driver } = context;
  const permitsByKey = { one: 1, three: 3 };
  const keys = ['one', 'three'] as const;
  const open = async () => {
    const client = await context.connect();
    return { ...client, lock: await client.atomix.lock('p') };
  };
  const clients = [await open(), await open()];
  const observer = (await open()).lock;
  const tokens = new Set<number>();
  let line: { key: (typeof keys)[number]; client: object; controller: AbortController; grant?: LockGrant }[] =
    [];

  const lock = (client = random.pick(clients), key = random.pick(keys)) => {
    const request: (typeof line)[number] = { key, client, controller: new AbortController() };
    line.push(request);
    const onGrant = (grant: LockGrant) => {
      request.grant = grant;
      tokens.add(grant.token);
    };
    client.lock
      .lockKey(key, { permits: permitsByKey[key], signal: request.controller.signal })
      .then(onGrant, () => {});
  };
  const leave = async (request = random.pick(line)) => {
    line = line.filter((other) => other !== request);
    await (request?.grant ? request.grant.unlock() : request?.controller.abort());
  };
  const die = async (client = random.pick(clients)) => {
    line = line.filter((request) => request.client !== client);
    client.die();
    clients[clients.indexOf(client)] = await open();
  };
  const useOtherPermits = async () => {
    if (line.some(({ key }) => key === 'three'))
      await expect(observer.tryLockKey('three', 0, { permits: 2 })).rejects.toMatchObject({
        code: 'Conflict',
      });
  };

  await context.walk(
    [lock, lock, lock, lock, leave, leave, leave, die, useOtherPermits],
    async () => {
      for (const key of keys) {
        const holds = line.filter((request) => request.key === key).map(({ grant }) => grant !== undefined);
        expect(holds).toEqual(holds.map((_, place) => place < permitsByKey[key]));
        expect(await observer.holderCount(key)).toBe(Math.min(holds.length, permitsByKey[key]));
      }
      expect(await observer.isLocked()).toBe(false);
      if (line.length === 0) expect(driver.state.primitives.byId.get(1)!.machine.bytes).toBe(0);
    },
    600,
  );
  expect(Math.max(...tokens)).toBe(tokens.size);
});
