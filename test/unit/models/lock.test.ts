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
