import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { Namespace, patiently, step, testTimeoutMs } from './kubectl.js';

const cleanup = cleanupAfter(afterAll);
let space: Namespace;

const stats = () => space.atomix<Record<string, number>>('demo', 'queue stats jobs');

function leadership() {
  return space.atomix<{ leader: { nodeId: string; term: number }; candidates: string[] }>(
    'demo',
    'election get leaders scheduler',
  );
}

beforeAll(async () => {
  space = await Namespace.create(cleanup);
  await space.run('apply -f examples/quickstart.yaml');
  await space.run('wait --for=condition=Ready atomixcluster/demo --timeout=4m');
}, testTimeoutMs);

step('workers that are killed midway complete all 10,000 tasks', async () => {
  await space.run('apply -k examples/workers');
  await eventually(async () => expect((await stats()).totalCompleted).toBeGreaterThan(500), patiently);
  await space.kill('-l app=worker');
  const midway = await stats();
  expect(midway.totalCompleted).toBeLessThan(10_000);
  await space.run('delete pod demo-0 --wait=false');

  const all = { totalPending: 0, totalInProgress: 0, totalCompleted: 10_000, totalDeadLetters: 0 };
  await eventually(async () => expect(await stats()).toEqual(all), patiently);
  expect(await space.atomix('demo', 'set size jobs-done')).toBe(10_000);
  await eventually(
    async () =>
      expect(await space.run('get workqueues')).toMatch(
        /PENDING +IN-PROGRESS +COMPLETED.*\njobs +True +demo +0 +0 +10000 +0 /,
      ),
    patiently,
  );
  await space.run('delete -k examples/workers --wait=false');
});

step("the lead passes on when the leader's pod is killed", async () => {
  await space.run('apply -k examples/election');
  const before = await eventually(async () => {
    const found = await leadership();
    expect(found.candidates).toHaveLength(2);
    return found;
  }, patiently);
  const standby = before.candidates.find((name) => name !== before.leader.nodeId)!;
  await space.kill(before.leader.nodeId);

  await eventually(
    async () =>
      expect(await space.run(`logs ${standby}`)).toContain(`leading in term ${before.leader.term + 1}`),
    patiently,
  );
  await eventually(
    async () => expect(await space.run('get leaderelectors')).toContain(`scheduler=${standby}`),
    patiently,
  );
});

step('REST answers a pod that has the client Secret', async () => {
  const source = `import { readFileSync } from 'node:fs';
    import { get } from 'node:https';
    const [ca, cert, key] = ['ca.crt', 'tls.crt', 'tls.key'].map((name) => readFileSync('/var/run/secrets/atomix/' + name));
    get('https://demo:5680/v1/set/jobs-done/size', { ca, cert, key }, (response) => response.pipe(process.stdout));`;
  await space.runClient('curl', 'demo', source);
  await eventually(async () => expect(await space.run('logs curl')).toBe('10000'), patiently);
});

step('a command names what is wrong with --cluster', async () => {
  await expect(space.atomix('absent', 'primitives')).rejects.toThrow(
    `there is no cluster "absent" in the namespace "${space.name}"`,
  );
});
