// A client keeps its session under its own load, and whatever waits ends once it cannot succeed.
import { rmSync } from 'node:fs';
import { connect, type TaskContext } from '../../client/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { slowLink } from '../support/slow-link.js';
import { sharedCluster, startCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const shared = sharedCluster(cleanup);
const codeOf = (call: Promise<unknown>) =>
  call.then(
    () => 'ok',
    (error: { code: string }) => error.code,
  );
const hold = 'const hold = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);';

/** Runs a program whose session lasts 3 s, and returns what it prints. It must also exit by itself. */
async function run(body: string) {
  const opening = `import { connect } from 'atomix-ts'; ${hold} let expiries = 0;
    const atomix = await connect({ sessionTimeoutMs: 3000, timeoutMs: 60000, onSessionExpired: () => expiries++ });
    const turn = () => new Promise((resolve) => setTimeout(resolve, 1));`;
  const { code, stdout, stderr } = await shared.cluster.program(`${opening} ${body}; await atomix.close();`)
    .ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout.trim();
}

describe('a client keeps its session', () => {
  test('with thousands of large writes in flight and a busy thread', async () => {
    const printed = await run(`
      const [map, grant] = [await atomix.map('busy'), await (await atomix.lock('busy-lock')).lock()];
      let isOver = false;
      const writers = Array.from({ length: 2000 }, async (_, key) => {
        while (!isOver) await map.put(String(key), 'x'.repeat(4000));
      });
      for (let turns = 0; turns < 100 && !grant.signal.aborted; turns++, await turn()) hold(60);
      isOver = true;
      console.log(grant.signal.aborted, expiries);
      await Promise.all(writers)`);
    expect(printed).toBe('false 0');
  });

  test.each([
    ['jobs', 'await queue.registerTaskProcessor(work, 30)'],
    ['jobs that await first', 'await queue.registerTaskProcessor(async () => work(await null), 30)'],
    ['listeners', 'await set.listen(work); await set.addAll(items)'],
    [
      'a loop over events',
      'const all = await set.events(); await set.addAll(items); for await (const _ of all) if (work() === 30) break',
    ],
    ['a loop over a listing', 'await set.addAll(items); for await (const _ of set) work()'],
  ])('while %s hold the thread for longer than the timeout in all', async (_, start) => {
    const printed = await run(`
      const [queue, set] = [await atomix.workQueue('${shared.name()}'), await atomix.set('${shared.name()}')];
      const items = [...Array(30).keys()];
      let runs = 0;
      const work = () => (hold(130), ++runs);
      await queue.addMultiple(items);
      ${start};
      while (runs < 30) await turn();
      await queue.stopProcessing({ drain: true });
      const { totalInProgress, totalDeadLetters } = await queue.stats();
      await set.add(-1);
      console.log(runs >= 30, expiries, totalInProgress, totalDeadLetters)`);
    expect(printed).toBe('true 0 0 0');
  });

  test('while a value takes longer than the timeout to go up a slow link, and to come down', async () => {
    const link = await slowLink(cleanup, shared.cluster.nodes[0]!.ports.client, 100_000);
    const options = { address: link.address, discoverNodes: false, sessionTimeoutMs: 3_000 };
    const atomix = await shared.cluster.connect(options);
    const [map, grant] = [await atomix.map(shared.name()), await (await atomix.lock(shared.name())).lock()];
    const value = 'x'.repeat(500_000);
    await map.put('large', value);
    expect([(await map.get('large'))?.value === value, grant.signal.aborted]).toEqual([true, false]);
    // The first connection and the spare one each have two sockets in the relay.
    expect(link.sockets.size).toBe(4);
  });
});

test('a connection whose other end never answers is freed, so the process can exit', async () => {
  const link = await slowLink(cleanup, shared.cluster.nodes[0]!.ports.client, 1e9);
  const program = shared.cluster.program(`
    import { connect } from 'atomix-ts';
    const atomix = await connect({ address: '${link.address}', discoverNodes: false });
    const map = await atomix.map('cut');
    console.log('connected');
    while (await map.put('k', 'x'.repeat(900_000), { timeoutMs: 5000 }).catch(() => null));
    map.get('k', { timeoutMs: 600_000 }).catch((error) => console.log(error.code));
    await atomix.close({ timeoutMs: 100 });`);
  await program.says('connected');
  link.isCut = true;
  expect(await program.ended).toEqual({ code: 0, stdout: 'connected\nClosed\n', stderr: '' });
});

test('everything that waits ends when another cluster takes the place of its own', async () => {
  const [folder, basePort] = [cleanup.folder(), await cleanup.ports()];
  const first = await startCluster(cleanup, { folder, basePort, replicas: 1 });
  const atomix = await first.connect();
  const [map, queue, lock] = [await atomix.map('m'), await atomix.workQueue('q'), await atomix.lock('l')];
  const set = await atomix.set('s');
  const errors: unknown[] = [];
  const onError = (error: unknown) => errors.push(error);
  const grant = await lock.lock();
  await queue.registerTaskProcessor(() => {}, 1, { onError });
  await set.listen(() => {}, { onError });
  const registration = await map.register('k', 1, { onError });
  const waits = [
    (await map.events()).next(),
    (await map.watch({ key: 'other' })).next(),
    lock.lock(),
    queue.take({ waitMs: Infinity }),
  ].map(codeOf);
  await eventually(async () => expect(await lock.token()).toBe(1));
  await first.local.stop();
  rmSync(folder, { recursive: true });
  await startCluster(cleanup, { folder, basePort, replicas: 1 });

  expect(await Promise.all(waits)).toEqual(Array(4).fill(expect.stringMatching(/Closed|OutcomeUnknown/)));
  await eventually(() => expect(errors).toMatchObject(Array(3).fill({ code: 'Closed' })));
  await eventually(() => expect([grant.signal.aborted, registration.signal.aborted]).toEqual([true, true]));
  await expect(map.get('k')).rejects.toThrow('another cluster has taken the place');
});

describe('a call ends at its timeout or its signal', () => {
  const limited = () => [{ timeoutMs: 200 }, { signal: AbortSignal.timeout(200) }];
  const never = () => new Promise<never>(() => {});

  test('a drain, although a job hangs', async () => {
    const queue = await shared.atomix.workQueue(shared.name());
    await queue.addOne(1);
    await new Promise((started) => void queue.registerTaskProcessor(() => (started(null), never())));
    const drains = limited().map((limit) => codeOf(queue.stopProcessing({ drain: true, ...limit })));
    expect(await Promise.all(drains)).toEqual(['Timeout', 'Aborted']);
  });

  test('a take that waits', async () => {
    const queue = await shared.atomix.workQueue(shared.name());
    const takes = limited().map((limit) => codeOf(queue.take({ waitMs: Infinity, ...limit })));
    expect(await Promise.all(takes)).toEqual([
      expect.stringMatching(/Timeout|Un/),
      expect.stringMatching(/Aborted|Un/),
    ]);
  });
});

describe('a processor', () => {
  test('survives whatever its callback and its onError throw', async () => {
    const queue = await shared.atomix.workQueue<number>(shared.name(), { maxAttempts: 1 });
    const revoked = Proxy.revocable({}, {});
    revoked.revoke();
    const hostile = {
      get message(): never {
        throw new Error('no message');
      },
    };
    const thrown = [
      Object.create(null),
      Symbol('s'),
      undefined,
      revoked.proxy,
      hostile,
      { message: '\ud800' },
    ];
    const rethrow = (error: unknown) => {
      throw error;
    };
    await queue.addMultiple([...thrown.keys()]);
    await queue.registerTaskProcessor((position) => rethrow(thrown[position]), 2, { onError: rethrow });
    await eventually(async () => expect(await queue.deadLetterCount()).toBe(thrown.length));
  });

  test('fires the signal of a task that times out, and reports the late completion', async () => {
    const queue = await shared.atomix.workQueue(shared.name(), { taskTimeoutMs: 300, maxAttempts: 1 });
    const { taskId } = await queue.enqueue('job');
    const seen: unknown[] = [];
    const slowJob = async (_: unknown, context: TaskContext) => {
      const { signal } = context;
      await eventually(async () =>
        expect([signal.aborted, await queue.deadLetterCount()]).toEqual([true, 1]),
      );
      seen.push([context.taskId, context.attempts, await context.extend()]);
    };
    await queue.registerTaskProcessor(slowJob, 1, { onError: (error) => seen.push(error) });
    const late = { code: 'Conflict', message: expect.stringContaining('may run again') };
    await eventually(() => expect(seen).toMatchObject([[taskId, 1, false], late]));
  });

  test('keeps a task that it extends, and fires its signal when the queue is destroyed', async () => {
    const queue = await shared.atomix.workQueue(shared.name(), { taskTimeoutMs: 2_000, maxAttempts: 1 });
    await queue.addMultiple(['extended', 'plain']);
    const signals = new Map<unknown, AbortSignal>();
    await queue.registerTaskProcessor(async (payload, { signal, extend }) => {
      signals.set(payload, signal);
      if (payload === 'extended') await extend(600_000);
      await new Promise(() => {});
    }, 2);
    await eventually(async () =>
      expect(await queue.stats()).toMatchObject({ totalInProgress: 1, totalDeadLetters: 1 }),
    );
    expect([signals.get('extended')!.aborted, signals.get('plain')!.aborted]).toEqual([false, true]);
    await queue.destroy();
    await eventually(() => expect(String(signals.get('extended')!.reason)).toContain('destroyed'));
  });
});

describe('an error', () => {
  test("has the caller's stack", async () => {
    const printed = await run(`
      const map = await atomix.map('stack');
      async function conflicting() { await map.put('k', 1, { ifVersion: 9 }); }
      async function mistaken() { await map.put('k', NaN); }
      async function waiting() { const lock = await atomix.lock('stack-lock'); await lock.lock(); await lock.lock({ timeoutMs: 50 }); }
      function blocking() { map.sync().put('k', 1, { ifVersion: 9 }); }
      for (const call of [conflicting, mistaken, waiting, blocking])
        try { await call(); } catch (error) { console.log(error.stack.includes(call.name + ' (')); }`);
    expect(printed).toBe('true\ntrue\ntrue\ntrue');
  });

  test('says so when the port is the REST port', async () => {
    const address = `127.0.0.1:${shared.cluster.nodes[0]!.ports.rest}`;
    await expect(connect({ address, timeoutMs: 2_000 })).rejects.toThrow('probably the REST port');
  });
});
