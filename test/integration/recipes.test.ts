// Runs the code of docs/recipes.md, and kills the cluster's leader meanwhile.
import { readFileSync } from 'node:fs';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { root, sharedCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const shared = sharedCluster(cleanup, { replicas: 3 });
const page = readFileSync(`${root}docs/recipes.md`, 'utf8');
const recipes = [...page.matchAll(/```js\n([^]*?)```/g)].map(([, code]) => code).join('\n');

const start = (body: string) => shared.cluster.client(`${recipes}; ${body}`);
const linesOf = (...programs: { output: { stdout: string } }[]) =>
  programs.flatMap(({ output }) => output.stdout.split('\n')).filter((line) => line.startsWith('> '));
const killLeader = async () => (await shared.cluster.leader()).kill();

afterEach(() => shared.cluster.heal());

test('the job runs once in a period, through the death of the leader and of the replica that runs it', async () => {
  const replica = (id: string) =>
    start(`runEvery(atomix, { name: 'report', replicaId: '${id}', everyMs: 200, signal: new AbortController().signal },
      ({ period }) => console.log('>', period))`);
  const first = await replica('a');
  await eventually(() => expect(linesOf(first).length).toBeGreaterThan(0));
  const second = await replica('b');
  await killLeader();
  const before = linesOf(first, second).length;
  await eventually(() => expect(linesOf(first, second).length).toBeGreaterThan(before + 2));
  first.child.kill('SIGKILL');
  await eventually(() => expect(linesOf(second).length).toBeGreaterThan(2));
  const periods = linesOf(first, second);
  expect(new Set(periods).size).toBe(periods.length);
  second.child.kill('SIGKILL');
});

test('every mail is sent, and none is queued twice', async () => {
  await start(`const send = await mailSender(atomix);
    await Promise.all([...Array(400).keys()].map((number) => send({ id: String(number % 200) }, number % 500)))`);
  const worker =
    await start(`const stop = await startWorker(atomix, (mail) => sleep(50).then(() => console.log('>', mail.id)));
    process.on('SIGTERM', () => stop().then(() => atomix.close()))`);
  await eventually(() => expect(linesOf(worker).length).toBeGreaterThan(10));
  await killLeader();
  const queue = await shared.atomix.workQueue('mails');
  const done = { totalPending: 0, totalInProgress: 0, totalCompleted: 200, totalDeadLetters: 0 };
  await eventually(async () => expect(await queue.stats()).toEqual(done));
  worker.child.kill('SIGTERM');
  expect([(await worker.ended).code, new Set(linesOf(worker)).size]).toEqual([0, 200]);
});

test('discovery follows the instances that come and go', async () => {
  const follower = await start(
    "discover(atomix, 'api', (addresses) => console.log('>', addresses.sort().join()))",
  );
  const first = await start(
    "await announce(atomix, 'api', 'one', 'a:1'); await announce(atomix, 'db', 'one', 'other')",
  );
  await killLeader();
  await start("await announce(atomix, 'api', 'two', 'b:1')");
  await eventually(() => expect(linesOf(follower).at(-1)).toBe('> a:1,b:1'));
  first.child.kill('SIGKILL');
  await eventually(() => expect(linesOf(follower).at(-1)).toBe('> b:1'));
  expect(linesOf(follower).join()).not.toContain('other');
});

test('the rate limiter allows exactly its limit', async () => {
  const limiter = await start(`const check = await rateLimiter(atomix, { limit: 150, windowMs: 600_000 });
    const burst = async () => (await Promise.all(Array.from({ length: 100 }, () => check('ada')))).filter((hit) => hit.isAllowed).length;
    console.log('>', await burst());
    process.on('SIGUSR2', async () => console.log('>', await burst()))`);
  const killed = killLeader();
  limiter.child.kill('SIGUSR2');
  await killed;
  await eventually(() => expect(linesOf(limiter)).toHaveLength(2));
  limiter.child.kill('SIGUSR2');
  await eventually(() => expect(linesOf(limiter)).toEqual(['> 100', '> 50', '> 0']));
  expect(await (await shared.atomix.map('hits')).get('ada')).toMatchObject({ value: 300 });
});
