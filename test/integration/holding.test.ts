import { once } from 'node:events';
import type { LeadershipChange } from '../../client/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { metric, sharedCluster, startCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const shared = sharedCluster(cleanup);

const waiters = (name: string, count: number) =>
  eventually(async () =>
    expect(
      await metric(shared.cluster.nodes[0]!, `atomix_lock_waiters{kind="AtomicLock",name="${name}"}`),
    ).toBe(count),
  );

describe('a lock', () => {
  test('that was let go does not count against the limit on watches', async () => {
    const atomix = await (await startCluster(cleanup, { replicas: 1 })).connect();
    const locks = await Promise.all(Array.from({ length: 2_100 }, () => atomix.lock(shared.name())));
    for (let start = 0; start < locks.length; start += 700) {
      const grants = await Promise.all(locks.slice(start, start + 700).map((lock) => lock.lock()));
      await Promise.all(grants.map((grant) => grant.unlock()));
    }
    expect(await locks.at(-1)!.isLocked()).toBe(false);
  });

  test('is let go by an unlock that is aborted, which says that it may be', async () => {
    const lock = await shared.atomix.lock(shared.name());
    const grant = await lock.lock();
    await expect(grant.unlock({ signal: AbortSignal.abort() })).rejects.toMatchObject({
      code: 'OutcomeUnknown',
    });
    await eventually(async () => expect(await lock.isLocked()).toBe(false));
  });

  test('is granted in order of arrival with rising tokens, and is not re-entrant', async () => {
    const name = shared.name();
    const lock = await shared.atomix.lock(name);
    const first = await lock.lock();
    const granted: number[][] = [];
    const turns = [];
    for (const place of [1, 2, 3]) {
      turns.push(lock.lock().then((grant) => (granted.push([place, grant.token]), grant.unlock())));
      await waiters(name, place);
    }
    await first[Symbol.asyncDispose]();
    await Promise.all(turns);
    expect(granted).toEqual([1, 2, 3].map((place) => [place, first.token + place]));
    expect(await lock.isLocked()).toBe(false);
  });

  test('a wait that runs out, times out or is aborted leaves the line', async () => {
    const name = shared.name();
    const [holder, other] = [await shared.atomix.lock(name), await shared.atomix.lock(name)];
    await holder.lock();
    expect([await other.tryLock(), await other.tryLock(-1), await other.tryLock(50)]).toEqual([
      null,
      null,
      null,
    ]);
    await expect(other.lock({ timeoutMs: 50 })).rejects.toMatchObject({ code: 'Timeout' });
    await expect(other.lock({ signal: AbortSignal.timeout(50) })).rejects.toMatchObject({ code: 'Aborted' });
    await expect(other.unlock()).rejects.toMatchObject({ code: 'Conflict' });
    await holder.unlock();
    expect(await other.token()).toBeNull();
    expect(await other.tryLock(60_000)).toMatchObject({ token: 2 });
  });

  test("a former holder's close does not release it", async () => {
    const name = shared.name();
    const [former, current] = [await shared.atomix.lock(name), await shared.atomix.lock(name)];
    await (await former.lock()).unlock();
    const grant = await current.lock();
    await former.close();
    expect([await current.token(), grant.signal.aborted]).toEqual([grant.token, false]);
  });

  test('passes on when its holder is killed', async () => {
    const name = shared.name();
    const holder = await shared.cluster.client(`await (await atomix.lock('${name}')).lock()`);
    const grant = (await shared.atomix.lock(name)).lock();
    await waiters(name, 1);
    holder.child.kill('SIGKILL');
    expect(await grant).toMatchObject({ token: 2 });
  });

  test('a holder that is paused past its session is told, and has the lower token', async () => {
    const name = shared.name();
    const holder = await shared.cluster
      .client(`const { signal, token } = await (await atomix.lock('${name}')).lock();
      signal.onabort = () => console.log('lost', token, signal.reason.code)`);
    holder.child.kill('SIGSTOP');
    expect(await (await shared.atomix.lock(name)).lock()).toMatchObject({ token: 2 });
    holder.child.kill('SIGCONT');
    await holder.says('lost 1 SessionExpired');
  });
});

describe('an elector', () => {
  test("a killed leader's place goes to the next, and its new self waits for its own candidacy", async () => {
    const name = shared.name();
    const old = await shared.cluster.client(`await (await atomix.leaderElector('${name}')).lead('t', 'a')`);
    const [next, reborn] = [await shared.atomix.leaderElector(name), await shared.atomix.leaderElector(name)];
    const changes: LeadershipChange[] = [];
    await next.run('t', 'b');
    await next.addChangeListener((change) => changes.push(change));
    const lead = reborn.lead('t', 'a');
    old.child.kill('SIGKILL');

    await eventually(() =>
      expect(changes.map(({ newValue }) => newValue.candidates)).toEqual([['b'], ['b', 'a']]),
    );
    expect(changes[0]).toMatchObject({
      oldValue: { leader: { nodeId: 'a', term: 1 } },
      newValue: { leader: { nodeId: 'b', term: 2 } },
    });
    expect(Math.abs(changes[0]!.newValue.leader!.termStartTime - Date.now())).toBeLessThan(600_000);
    await next.withdraw('t');
    expect(await lead).toMatchObject({ topic: 't', term: 3 });
  });

  test.each(['anoint', 'evict', 'destroy', 'withdraw', 'close'] as const)('%s ends a lead', async (how) => {
    const name = shared.name();
    const [leader, rival] = [
      await shared.atomix.leaderElector(name),
      await shared.atomix.leaderElector(name, { electionTimeoutMillis: 60_000 }),
    ];
    const { signal } = await leader.lead('t', 'a');
    await rival.run('t', 'b');
    await expect(leader.lead('t', 'c')).rejects.toMatchObject({ code: 'Conflict' });
    await rival.promote('t', 'b');
    expect(signal.aborted).toBe(false);
    const lost = once(signal, 'abort');
    const endings = {
      anoint: () => rival.anoint('t', 'b'),
      evict: () => rival.evict('a'),
      destroy: () => rival.destroy(),
      withdraw: () => leader.withdraw('t'),
      close: () => leader.close(),
    };
    await Promise.all([endings[how](), lost]);
    await eventually(async () => expect((await rival.getLeadership('t')).candidates).not.toContain('a'));
  });

  test('a handle with a timeout of its own has a session of its own, which ends with it', async () => {
    const sessions = () => metric(shared.cluster.nodes[0]!, 'atomix_partition_sessions');
    const elector = await shared.atomix.leaderElector(shared.name(), { electionTimeoutMillis: 3_600_000 });
    await elector.run('t', 'a');
    const before = await sessions();
    await elector.close();
    await eventually(async () => expect(await sessions()).toBeLessThan(before));
    await expect(shared.atomix.leaderElector('e', { electionTimeoutMillis: 1 })).rejects.toThrow(
      'electionTimeoutMillis must be',
    );
  });
});

test('a client that closes lets go of its locks, candidacies and tasks at once', async () => {
  const client = await shared.cluster.connect({ sessionTimeoutMs: 3_600_000 });
  const grant = await (await client.lock('closing-lock')).lock();
  const waiting = (await client.lock('closing-lock')).lock().catch((error: unknown) => error);
  await (await client.leaderElector('closing-elector')).run('t', 'a');
  const queue = await client.workQueue('closing-queue');
  await queue.addOne(1);
  await queue.take();
  await client.close();

  expect([grant.signal.reason, await waiting]).toMatchObject([{ code: 'Closed' }, { code: 'Closed' }]);
  expect(await (await shared.atomix.lock('closing-lock')).isLocked()).toBe(false);
  expect(
    (await (await shared.atomix.leaderElector('closing-elector')).getLeadership('t')).leaderNodeId(),
  ).toBeNull();
  expect(await (await shared.atomix.workQueue('closing-queue')).take()).toMatchObject({
    payload: 1,
    attempts: 2,
  });
});

test('holders, waiters, listeners and processors of a primitive that is deleted get a clear error', async () => {
  const { atomix, cluster } = shared;
  const errors: unknown[] = [];
  const onError = (error: unknown) => errors.push(error);
  const lock = await atomix.lock('doomed-lock');
  const { signal } = await lock.lock();
  signal.addEventListener('abort', () => onError(signal.reason));
  lock.lock().catch(onError);
  await (await atomix.multiset('doomed-multiset')).listen(() => {}, { onError });
  await (await atomix.workQueue('doomed-queue')).registerTaskProcessor(() => {}, 1, { onError });
  for (const name of ['doomed-lock', 'doomed-multiset', 'doomed-queue']) await cluster.deletePrimitive(name);
  await eventually(() => expect(errors).toMatchObject(Array(4).fill({ code: 'PrimitiveDeleted' })));
});
