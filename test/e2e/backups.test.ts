// One cluster goes through these in order, from its first backup to the loss of its namespace.
import { readFileSync } from 'node:fs';
import { parseAllDocuments } from 'yaml';
import type { BackupResource } from '../../operator/backups/backup-resources.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { s3Credentials } from '../support/s3-server.js';
import {
  kubectl,
  Namespace,
  operatorMetrics,
  patiently,
  resource,
  restartOperator,
  step,
  testTimeoutMs,
} from './kubectl.js';
import { LedgerClient } from './ledger-client.js';
import { backupKey, backupSecrets, secret, startS3Pod } from './s3-pod.js';
import { expectLintToPass } from './tools.js';

const cleanup = cleanupAfter(afterAll);
const demo = 'atomixcluster/demo';
const nightly = 'atomixbackupschedule/nightly';
const slowly = { withinMs: 600_000, everyMs: 2_000 };
const readLedger = `const all = []; for await (const [key, { version }] of await atomix.map('settings')) all[version - 1] = key;
  console.log(JSON.stringify(all))`;
let s3: Awaited<ReturnType<typeof startS3Pod>>;
let space: Namespace;
let ledger: LedgerClient;

async function scheduledBackups() {
  return (await space.json<{ items: BackupResource[] }>('atomixbackups -l atomix.io/schedule=nightly')).items;
}

/** The resources of a page's first YAML block, aimed at the test's store. */
function resourcesIn(page: string) {
  const [, yaml] = /```yaml\n([^]*?) *```/.exec(readFileSync(`docs/${page}`, 'utf8'))!;
  const documents = parseAllDocuments(yaml!.replaceAll('https://s3.example.com', s3.endpoint));
  return documents.map((document) => document.toJS() as { spec: { store: object } });
}

beforeAll(async () => {
  [s3, space] = [await startS3Pod(cleanup), await Namespace.create(cleanup)];
  await space.apply(resource('AtomixCluster', 'demo'), ...backupSecrets);
  await space.expectReady(demo);
  ledger = await LedgerClient.start(space, 'demo');
}, testTimeoutMs);

step('a backup to a volume claim starts a second cluster, and a cluster with data ignores it', async () => {
  const claim = { accessModes: ['ReadWriteOnce'], resources: { requests: { storage: '1Gi' } } };
  const store = { volumeClaim: { name: 'backups', path: 'demo' } };
  const before = (await ledger.lastReport()).acknowledged;
  await space.apply(
    { apiVersion: 'v1', kind: 'PersistentVolumeClaim', metadata: { name: 'backups' }, spec: claim },
    resource('AtomixBackup', 'local', { cluster: 'demo', store }),
  );
  await space.expectReady('atomixbackup/local');
  expect(await space.run('get atomixbackups -o wide')).toMatch(
    /local +demo +Verified +[\d.]+ \w+ +\S+ +\/backups\/demo\/local-/,
  );

  const bootstrap = { store, backup: 'local' };
  await space.patch(demo, { bootstrap });
  await space.expectCondition(demo, 'Bootstrapped', { reason: 'NotNew' });
  await space.apply(
    resource('AtomixCluster', 'copy', { replicas: 1, partitions: 1, bootstrap: { store, backup: 'none' } }),
  );
  await space.expectCondition('atomixcluster/copy', 'Bootstrapped', {
    message: expect.stringContaining('no backup named "none"'),
  });
  await space.expectCondition('atomixcluster/copy', 'Available', { status: 'False' });
  // Its volume outlives the resource, and is still waiting for a backup.
  await space.run('delete atomixcluster/copy --cascade=foreground');
  await space.apply(resource('AtomixCluster', 'copy', { replicas: 1, partitions: 1, bootstrap }));
  await space.expectReady('atomixcluster/copy');
  expect(await space.atomix('copy', 'map size settings')).toBeGreaterThanOrEqual(before);
  await space.run('delete atomixcluster/copy --wait=false');
});

step('a missing Secret and wrong credentials are named, and no credential shows', async () => {
  const store = { s3: { ...s3.store('demo').s3, credentialsSecretName: 'wrong' } };
  await space.apply(resource('AtomixBackup', 'refused', { cluster: 'demo', store }));
  await space.expectReady('atomixbackup/refused', { message: expect.stringContaining('no Secret wrong') });
  await space.apply(
    secret('wrong', { AWS_ACCESS_KEY_ID: s3Credentials.accessKeyId, AWS_SECRET_ACCESS_KEY: 'mistyped' }),
  );
  await space.expectCondition(demo, 'BackedUp', {
    reason: 'BackupFailed',
    message: expect.stringContaining('refused the credentials'),
  });
  await space.expectReady(demo);
  const shown = [
    await space.run('get atomix,pods,events -o yaml'),
    await space.run('logs -l atomix.io/backup-for=demo --tail=-1 --ignore-errors'),
    await kubectl(['-n', 'atomix-system', 'logs', 'deploy/atomix-operator']),
  ].join();
  for (const text of [s3Credentials.accessKeyId, 'mistyped', backupKey]) expect(shown).not.toContain(text);
});

step('a schedule makes and prunes backups, though the operator and a pod are killed midway', async () => {
  // Random bytes and a CPU limit make each upload last long enough to be caught.
  const noise = `const map = await atomix.map('noise'); const { randomBytes } = await import('node:crypto');
    for (let key = 0; key < 40; key++) await map.put(String(key), randomBytes(400_000).toString('base64'))`;
  await space.script('demo-0', noise);
  const [schedule] = resourcesIn('backups.md');
  const store = { ...schedule!.spec.store, resources: { limits: { cpu: '200m', memory: '512Mi' } } };
  await space.apply({
    ...schedule,
    spec: { ...schedule!.spec, store, schedule: '* * * * *', retention: { count: 2 } },
  });
  await eventually(async () => expect(await s3.uploads()).toHaveLength(1), { ...patiently, everyMs: 200 });
  const running = '-l atomix.io/backup-for=demo --field-selector=status.phase=Running';
  const podYaml = await space.run(`get pods ${running} -o yaml`);
  await Promise.all([space.kill(running), restartOperator()]);
  await expectLintToPass(cleanup, podYaml);

  const first = `atomixbackup/${(await scheduledBackups())[0]!.metadata.name}`;
  await space.expectReady(first);
  await eventually(
    async () => expect(await space.run('get atomixbackups -o name')).not.toContain(first.split('/')[1]),
    slowly,
  );
  await space.patch(nightly, { suspend: true });
  await space.expectReady(nightly, { reason: 'Suspended' });
  await eventually(async () => {
    const backups = await scheduledBackups();
    expect(new Set(backups.map(({ status }) => status?.phase))).toEqual(new Set(['Verified']));
    const files = backups.map(({ status }) => status!.location!.replace('s3://backups/demo/', ''));
    expect(await s3.filesIn('demo')).toEqual(files.flatMap((file) => [file, `${file}.verified.json`]));
  }, patiently);
  expect(await s3.uploads()).toEqual([]);
  await space.expectReady('atomixbackup/local');
  await space.expectCondition(demo, 'BackedUp', { status: 'True' });
  expect(await operatorMetrics()).toMatch(
    new RegExp(`atomix_backup_size_bytes{resource_namespace="${space.name}".* \\d{8}`),
  );
});

step(
  'after the namespace is deleted, one apply brings back what was acknowledged before the last backup',
  async () => {
    const { location, startedAt } = (await scheduledBackups()).at(-1)!.status!;
    await ledger.expectCleanAudit();
    const written = JSON.parse(await space.script('demo-0', readLedger)) as string[];
    const reports = (await space.run('logs ledger --timestamps')).split('\n').map((line) => line.split(' '));
    const [, report] = reports.findLast(([time]) => Date.parse(time!) < Date.parse(startedAt!))!;
    const { acknowledged } = JSON.parse(report!) as { acknowledged: number };
    await kubectl(['delete', 'namespace', space.name, '--timeout=4m']);

    const namespace = { apiVersion: 'v1', kind: 'Namespace', metadata: { name: space.name } };
    const settings = resource('AtomicMap', 'settings', { cluster: 'demo' });
    await space.apply(namespace, ...backupSecrets, ...resourcesIn('disaster-recovery.md'), settings);
    await space.run(`wait --for=condition=Ready ${demo} atomicmap/settings --timeout=4m`);
    await space.expectCondition(demo, 'Bootstrapped', { message: expect.stringContaining(location!) });
    const restored = JSON.parse(await space.script('demo-0', readLedger)) as string[];
    console.log({ acknowledged, restored: restored.length, written: written.length });
    expect(restored.length).toBeGreaterThanOrEqual(acknowledged);
    expect(restored).toEqual(written.slice(0, restored.length));

    // Volumes that outlive the resource hold newer data, which the same manifest must not replace.
    await space.script('demo-0', "await (await atomix.map('settings')).put('later', 1)");
    await space.run(`delete ${demo} --cascade=foreground`);
    await space.apply(...resourcesIn('disaster-recovery.md'));
    await space.expectReady(demo);
    expect(await space.atomix('demo', 'map size settings')).toBe(restored.length + 1);
  },
);
