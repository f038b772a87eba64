import { once } from 'node:events';
import { execFileSync } from 'node:child_process';
import { bytesCodec, stringCodec } from '../../client/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { metric, sharedCluster, toArray } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const shared = sharedCluster(cleanup);

const numbers = (count: number) => [...Array(count).keys()];

async function queueOf(items: number[], name = shared.name()) {
  const queue = await shared.atomix.workQueue<number>(name);
  await queue.addMultiple(items);
  const reaches = (totalPending: number, totalInProgress: number, totalCompleted: number) =>
    eventually(async () =>
      expect(await queue.stats()).toMatchObject({ totalPending, totalInProgress, totalCompleted }),
    );
  return { queue, name, reaches };
}

/** A callback whose calls stay running until they are let go. */
function gate() {
  const running = new Map<number, () => void>();
  const callback = (item: number) => new Promise<void>((resolve) => running.set(item, resolve));
  const finish = (...items: number[]) =>
    items.forEach((item) => (running.get(item)!(), running.delete(item)));
  const holds = (...items: number[]) => eventually(() => expect([...running.keys()]).toEqual(items));
  return { callback, finish, holds };
}

test('a processor drains the backlog and later tasks, never past its parallelism', async () => {
  const { queue, reaches } = await queueOf(numbers(500));
  const seen: number[] = [];
  let [running, most] = [0, 0];
  await queue.registerTaskProcessor(async (item) => {
    most = Math.max(most, ++running);
    seen.push(item);
    await new Promise(setImmediate);
    running--;
  }, 7);
  await reaches(0, 0, 500);
  await queue.addOne(500);
  await reaches(0, 0, 501);
  expect({ seen, most }).toEqual({ seen: numbers(501), most: 7 });
});

test('an idle processor takes nothing', async () => {
  const node = shared.cluster.nodes[0]!;
  const { queue, reaches } = await queueOf([0]);
  await queue.registerTaskProcessor(() => {}, 2);
  await reaches(0, 0, 1);
  const takes = () => metric(node, 'atomix_primitive_calls_total{kind="WorkQueue",operation="take"}');
  const heartbeats = () => metric(node, 'atomix_request_seconds_count{kind="keepAlive"');
  const [before, heartbeatsBefore] = [await takes(), await heartbeats()];
  await eventually(async () => expect(await heartbeats()).toBeGreaterThan(heartbeatsBefore + 1));
  expect([before > 0, await takes()]).toEqual([true, before]);
});

test('after a stop nothing is taken, and running callbacks are still completed', async () => {
  const { queue, reaches } = await queueOf(numbers(5));
  const { callback, finish, holds } = gate();
  await queue.registerTaskProcessor(callback, 2);
  await holds(0, 1);
  await queue.stopProcessing();
  const drained = queue.stopProcessing({ drain: true });
  finish(0, 1);
  await drained;
  expect(await queue.stats()).toEqual({
    totalDeadLetters: 0,
    totalPending: 3,
    totalInProgress: 0,
    totalCompleted: 2,
  });

  // Its first take is under way when the stop comes.
  await queue.registerTaskProcessor(callback, 2);
  await queue.stopProcessing();
  await reaches(3, 0, 2);
  expect(await queue.take(9)).toMatchObject([2, 3, 4].map((payload) => ({ payload, attempts: 1 })));
});

test('a second processor replaces the first and counts its running callbacks, and a destroy ends it', async () => {
  const { queue, name, reaches } = await queueOf(numbers(4));
  const [first, second] = [gate(), gate()];
  await queue.registerTaskProcessor(first.callback, 2);
  await first.holds(0, 1);
  await queue.registerTaskProcessor(second.callback, 3, (run) => setImmediate(run));
  await second.holds(2);
  first.finish(0);
  await second.holds(2, 3);

  await (await shared.atomix.workQueue(name)).destroy();
  await queue.addOne(9);
  second.finish(2, 3);
  await reaches(1, 0, 0);
  expect(await queue.take()).toMatchObject({ payload: 9, attempts: 1 });
});

test('a task that always fails is set aside without blocking the rest, and can be retried', async () => {
  const { queue, name, reaches } = await queueOf(numbers(3));
  await queue.configure({ maxAttempts: 3, retryDelayMs: 10 });
  await (await shared.atomix.workQueue(name, { codec: stringCodec })).addOne('not JSON');
  const errors: unknown[] = [];
  let isBroken = true;
  const callback = (item: number) =>
    item === 0 && isBroken ? Promise.reject(new Error('x'.repeat(999))) : null;
  await queue.registerTaskProcessor(callback, 1, { onError: (error) => errors.push(error) });
  await reaches(0, 0, 2);
  const [broken, unreadable] = await toArray(queue.deadLetters());
  expect(broken).toMatchObject({ payload: 0, attempts: 3, error: 'x'.repeat(500) });
  expect(() => unreadable!.payload).toThrow('the codec cannot read');
  expect([errors.length, await queue.deadLetterCount()]).toEqual([6, 2]);

  isBroken = false;
  expect([await queue.dropDeadLetters([unreadable!]), await queue.retryDeadLetters('all')]).toEqual([1, 1]);
  await reaches(0, 0, 3);
});

test("a killed worker's tasks wake another, in order", async () => {
  const { queue, name, reaches } = await queueOf(numbers(3));
  const worker = await shared.cluster.client(`await (await atomix.workQueue('${name}')).take(3)`);
  const seen: number[] = [];
  await queue.registerTaskProcessor((item) => seen.push(item));
  worker.child.kill('SIGKILL');
  await reaches(0, 0, 3);
  expect(seen).toEqual([0, 1, 2]);
});

test('a processor goes on in a new session after its old one has expired', async () => {
  const { queue, name, reaches } = await queueOf([]);
  const worker = await shared.cluster.client(`let calls = 0;
    await (await atomix.workQueue('${name}')).registerTaskProcessor(() => calls++ || process.kill(process.pid, 'SIGSTOP'))`);
  await queue.addOne(0);
  // A starved worker can lose its session before it stops itself. A SIGCONT sent then would come too early.
  await eventually(() =>
    expect(execFileSync('ps', ['-o', 'state=', '-p', `${worker.child.pid}`], { encoding: 'utf8' })).toMatch(
      /^T/,
    ),
  );
  await reaches(1, 0, 0);
  worker.child.kill('SIGCONT');
  await queue.addOne(1);
  await reaches(0, 0, 2);
});

test('a stuck task is taken back, and the late completion of its old claim settles nothing', async () => {
  const { queue, reaches } = await queueOf([0]);
  await queue.configure({ taskTimeoutMs: 100 });
  const old = (await queue.take())!;
  await reaches(1, 0, 0);
  await queue.configure({ taskTimeoutMs: 0 });
  const current = (await queue.take())!;
  await queue.complete(old);
  await reaches(0, 1, 0);
  await queue.complete([current.taskId, 'unknown']);
  await reaches(0, 0, 1);
});

test('a take of many replies comes whole, and one that is aborted gives its tasks back', async () => {
  const queue = await shared.atomix.workQueue(shared.name(), { codec: bytesCodec });
  for (const fill of numbers(6)) await queue.addOne(Buffer.alloc(1024 * 1024, fill));
  const controller = new AbortController();
  const abandoned = queue.take(6, { signal: controller.signal });
  setImmediate(() => controller.abort());
  await expect(abandoned).rejects.toMatchObject({ code: 'OutcomeUnknown' });
  const tasks = await queue.take(Infinity);
  expect(tasks.map(({ payload, attempts }) => [payload[9], attempts])).toEqual(
    numbers(6).map((fill) => [fill, 1]),
  );
});

test("a task's signal knows of a timeout that was set while the callback ran", async () => {
  const { queue, name } = await queueOf([1]);
  const contexts: { signal: AbortSignal }[] = [];
  const finished = new AbortController();
  await queue.registerTaskProcessor(
    async (_, context) => {
      contexts.push(context);
      await once(finished.signal, 'abort');
    },
    1,
    { onError: () => {} },
  );
  await eventually(() => expect(contexts).toHaveLength(1));
  await using other = await shared.atomix.workQueue(name, { taskTimeoutMs: 2_500 });
  expect(await other.take({ waitMs: 60_000 })).toMatchObject({ attempts: 2 });
  expect(contexts[0]!.signal.aborted).toBe(true);
  finished.abort();
  await queue.close();
});

test('its gauges show its depth and the age of its oldest task', async () => {
  const { name } = await queueOf(numbers(3));
  const gauge = (series: string) =>
    metric(shared.cluster.nodes[0]!, `atomix_queue_${series}{kind="WorkQueue",name="${name}"}`);
  expect(await gauge('pending_tasks')).toBe(3);
  await eventually(async () => expect(await gauge('oldest_task_age_seconds')).toBeGreaterThan(0.1));
});

test('a processor that is registered straight after a destroy gets tasks', async () => {
  const { queue } = await queueOf([]);
  for (const round of numbers(30)) {
    const delivery = new Promise(
      (resolve) => void queue.registerTaskProcessor(resolve).then(() => queue.addOne(round)),
    );
    expect(await delivery).toBe(round);
    await queue.destroy();
  }
});
