// One cluster goes through these in order, with a client writing from the second test to the audit.
import { build } from 'esbuild';
import { partitionOf } from '../../protocol/partitioning.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { kubectl, Namespace, operatorMetric, patiently, testTimeoutMs } from './kubectl.js';

const cleanup = cleanupAfter(afterAll);
const demo = 'atomixcluster/demo';
let space: Namespace;

const step = (name: string, body: () => Promise<void>) => test(name, body, testTimeoutMs);

async function lastReport() {
  return JSON.parse(await space.run('logs ledger --tail=1')) as { acknowledged: number; problems?: string[] };
}

async function expectWritesToGoOn() {
  const { acknowledged } = await eventually(lastReport, patiently);
  await eventually(
    async () => expect((await lastReport()).acknowledged).toBeGreaterThan(acknowledged + 200),
    patiently,
  );
}

/** Asks a node, where the resource's status could still be from before a fault. */
function healthyNodes() {
  return eventually(async () => {
    const report = JSON.parse(await space.run('exec demo-0 -- atomix status -o json')) as {
      nodes: { id: string }[];
    };
    return report.nodes;
  }, patiently);
}

beforeAll(async () => {
  space = await Namespace.create(cleanup);
});

step('the quickstart becomes Ready, spread over hosts, and says how it got there', async () => {
  await space.run('apply -f examples/quickstart.yaml');
  await space.run(`wait --for=condition=Ready ${demo} atomicmap/settings --timeout=4m`);
  await eventually(
    async () =>
      expect(await space.run(`get ${demo}`)).toMatch(/demo +True +3 +3 +demo-0,demo-1,demo-2 +Healthy/),
    patiently,
  );
  expect(new Set((await space.field('pods', '{.items[*].spec.nodeName}')).split(' ')).size).toBe(3);
  await eventually(
    async () => expect(await space.field('pdb/demo', '{.status.disruptionsAllowed}')).toBe('1'),
    patiently,
  );
  expect(await space.run(`events --for ${demo}`)).toMatch(/WaitingForNodes.*Waiting for demo-0[^]*Healthy/);
});

step('with nothing changed, a new operator changes nothing', async () => {
  const versions = () =>
    space.field(
      'atomixclusters,atomicmaps,statefulsets,services,secrets,pdb,pods',
      '{.items[*].metadata.resourceVersion}',
    );
  // A leader may move by itself on a starved machine, which is a real change of status.
  await eventually(async () => {
    const before = await versions();
    await kubectl(['-n', 'atomix-system', 'delete', 'pod', '--all']);
    const passes = () => operatorMetric(/reconcile_seconds_count\{kind="AtomixCluster"\} (\d+)/);
    await eventually(async () => expect(await passes()).toBeGreaterThanOrEqual(3), patiently);
    expect(await versions()).toBe(before);
  });
});

step("writes go on when the leader's pod is deleted, and when all pods are", async () => {
  const bundle = await build({
    entryPoints: ['test/e2e/ledger-pod.ts'],
    bundle: true,
    format: 'esm',
    write: false,
    plugins: [
      {
        name: 'client',
        setup: (bundler) =>
          bundler.onResolve({ filter: /client\/index/ }, () => ({ path: 'atomix-ts', external: true })),
      },
    ],
  });
  await space.runClient('ledger', 'demo', bundle.outputFiles[0]!.text);
  await expectWritesToGoOn();

  const leader = async () =>
    (await space.field(demo, '{.status.leaders}')).split(',')[partitionOf('settings', 3)]!;
  for (const victims of [
    leader,
    async () => `${await leader()} --force --grace-period=0`,
    () => '-l atomix.io/cluster=demo --force --grace-period=0',
  ]) {
    await space.run(`delete pod ${await victims()}`);
    await healthyNodes();
    await space.expectReady(demo);
    await expectWritesToGoOn();
  }
});

step('a member whose volume is lost comes back under a new id', async () => {
  const before = await healthyNodes();
  await space.run('delete pvc/data-demo-1 pod/demo-1');
  await eventually(async () => expect((await healthyNodes())[1]!.id).not.toBe(before[1]!.id), patiently);
  await space.expectReady(demo);
});

step('the cluster shrinks, and grows again onto the volumes that it left', async () => {
  const before = await healthyNodes();
  await space.patch(demo, { replicas: 1 });
  await space.expectReady(demo);
  expect(await space.field('statefulset/demo', '{.spec.replicas}')).toBe('1');
  await expectWritesToGoOn();
  await space.patch(demo, { replicas: 3 });
  await space.expectReady(demo);
  expect((await healthyNodes()).map(({ id }, ordinal) => id === before[ordinal]!.id)).toEqual([
    true,
    false,
    false,
  ]);
});

step('a bad image stops at one pod and is named, and reverting it heals', async () => {
  await space.patch(demo, { image: 'localhost/absent:none' });
  await space.expectReady(demo, {
    status: 'False',
    message: 'demo-2: its image localhost/absent:none cannot be pulled.',
  });
  await expectWritesToGoOn();
  await space.patch(demo, { image: null });
  await space.expectReady(demo);
});

step('every acknowledged write is there, and none was applied twice', async () => {
  await space.script('demo-0', "await (await atomix.map('control')).put('stop', true)");
  await space.run('wait --for=jsonpath={.status.phase}=Succeeded pod/ledger --timeout=4m');
  const audit = await lastReport();
  console.log(audit);
  expect(audit).toEqual({ problems: [], errors: {}, acknowledged: expect.any(Number) });
  await eventually(
    async () =>
      expect(await space.field('atomicmap/settings', '{.status.size}')).toBe(String(audit.acknowledged)),
    patiently,
  );
});
