import { join } from 'node:path';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { Namespace, patiently, resource, step } from './kubectl.js';
import { LedgerClient, podProgram } from './ledger-client.js';

const cleanup = cleanupAfter(afterAll);
const main = 'atomixcluster/main';
let space: Namespace;
let acknowledged: number;

const sizeIn = (cluster: string) => space.atomix<number>(cluster, 'map size settings');

beforeAll(async () => {
  space = await Namespace.create(cleanup);
});

step('a backup that is taken under load is restored into a cluster of another shape', async () => {
  await space.apply(
    resource('AtomixCluster', 'main', {
      resources: { requests: { cpu: '100m' }, limits: { memory: '512Mi' } },
    }),
    resource('AtomixCluster', 'copy', { replicas: 1, partitions: 2, autoCreatePrimitives: false }),
    resource('AtomicMap', 'settings', { cluster: 'copy' }),
  );
  await space.run(`wait --for=condition=Ready ${main} atomixcluster/copy atomicmap/settings --timeout=4m`);
  const ledger = await LedgerClient.start(space, 'main');
  const file = join(cleanup.folder(), 'main.backup');
  const before = (await ledger.lastReport()).acknowledged;
  expect(await space.command('main', 'backup', file)).toContain('Wrote 2 primitives');
  await ledger.expectWritesToGoOn();
  acknowledged = await ledger.expectCleanAudit();

  await expect(space.command('main', 'restore', file)).rejects.toThrow('the cluster has data');
  await space.command('copy', 'restore', file);
  const versions = `const all = []; for await (const [, { version }] of await atomix.map('settings')) all.push(version);
    console.log(JSON.stringify([all.length, Math.max(...all)]))`;
  const [size, lastVersion] = JSON.parse(await space.script('copy-0', versions)) as [number, number];
  expect([size >= before, size < acknowledged, lastVersion]).toEqual([true, true, size]);
  await space.run('delete atomixcluster/copy atomicmap/settings --wait=false');
});

step('a flood is refused early and costs no session and no leader, and the quota stops growth', async () => {
  const terms = async () => (await space.healthyCluster('main')).partitions.map(({ term }) => term);
  await eventually(
    async () => expect(await space.field(main, '{.status.leaders}')).toBe('main-0,main-1,main-2'),
    patiently,
  );
  const before = await terms();
  await space.runClient('flood', 'main', await podProgram('test/e2e/flood-pod.ts'));
  const report = await eventually(
    async () => JSON.parse(await space.run('logs flood --tail=1')) as { outcomes: Record<string, number> },
    patiently,
  );
  console.log(report);
  expect(report).toMatchObject({ isHeld: true, refusal: 'QuotaExceeded' });
  expect(report.outcomes.Overloaded).toBeGreaterThan(report.outcomes.ok!);
  expect(await terms()).toEqual(before);
  const restarts = '{.items[*].status.containerStatuses[0].restartCount}';
  expect(await space.field('pods -l atomix.io/cluster=main', restarts)).toBe('0 0 0');

  await space.run(`wait --for=condition=BelowQuota=false ${main}`);
  expect(await sizeIn('main')).toBe(acknowledged);
  await space.command('main', 'map', 'clear', 'filled');
  await space.run(`wait --for=condition=BelowQuota ${main}`);
});

step('a lost quorum is reported, restarts no survivor, and is recovered on request', async () => {
  await space.healthyCluster('main');
  await space.run('delete pvc/data-main-1 pvc/data-main-2 --wait=false');
  await space.run('delete pod/main-1 pod/main-2 --force --grace-period=0');
  await space.expectReady(main, { status: 'False', reason: 'QuorumLost' });
  const [request] = /atomix\.io\/recover-from-survivors=[\w-]+/.exec(
    await space.field(main, '{.status.conditions}'),
  )!;
  await space.run(`annotate ${main} ${request}`);
  await space.expectReady(main);
  expect(await sizeIn('main')).toBe(acknowledged);
  expect(await space.field('pod/main-0', '{.status.containerStatuses[0].restartCount}')).toBe('0');
});
