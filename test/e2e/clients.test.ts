// An application in a namespace of its own writes throughout, with the Secret of its AtomixClient.
import { X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { kubectl, Namespace, patiently, resource, step, testTimeoutMs } from './kubectl.js';
import { LedgerClient } from './ledger-client.js';
import { buildTool, go } from './tools.js';

const cleanup = cleanupAfter(afterAll);
const demo = 'atomixcluster/demo';
let store: Namespace;
let app: Namespace;
let ledger: LedgerClient;

const client = (name: string, rights: object) =>
  resource('AtomixClient', name, { cluster: 'demo', clusterNamespace: store.name, ...rights });

async function fileOf(space: Namespace, secret: string, key: string) {
  return Buffer.from(
    await space.field(`secret/${secret}`, `{.data.${key.replace('.', '\\.')}}`),
    'base64',
  ).toString();
}

/** Starts a pod that keeps trying some calls on one connection, and returns a wait for their outcomes. */
async function startReader(name: string) {
  const source = `import { connect } from 'atomix-ts';
    const atomix = await connect({ timeoutMs: 120000 });
    const settings = await atomix.map('settings');
    const outcome = (call) => call.then(() => 'ok', (error) => error.code);
    for (;;) {
      console.log(await outcome(settings.size()), await outcome(settings.clear()), await outcome(atomix.map('control')));
      await new Promise((resolve) => setTimeout(resolve, 300));
    }`;
  await app.apply(client(name, { read: [{ prefix: 'sett' }] }));
  await app.expectReady(`atomixclient/${name}`);
  await app.runClient(name, 'demo', source, `${name}-atomix`);
  return (outcomes: string) =>
    eventually(async () => expect(await app.run(`logs ${name} --tail=1`)).toBe(outcomes), patiently);
}

async function startCertManager() {
  const module = go('cert-manager', 'list', '-m', '-f', '{{.Dir}}', 'github.com/cert-manager/cert-manager');
  const crds = join(module, 'deploy/crds');
  await kubectl(['apply', '--server-side', '-f', crds]);
  cleanup.add(() => kubectl(['delete', '-f', crds]));
  await kubectl(['wait', '--for=condition=Established', '-f', crds]);
  const config = join(cleanup.folder(), 'config');
  await launch('sh', ['-c', 'kubectl config view --minify --flatten --context kind-atomix > "$0"', config])
    .ended;
  const controller = launch(buildTool('cert-manager'), [], { env: { ...process.env, KUBECONFIG: config } });
  cleanup.add(() => controller.child.kill('SIGKILL') && controller.ended);
}

beforeAll(async () => {
  [store, app] = [await Namespace.create(cleanup), await Namespace.create(cleanup)];
  await store.apply(resource('AtomixCluster', 'demo'));
}, testTimeoutMs);

step(
  'a client of another namespace gets its Secret only once the cluster admits that namespace',
  async () => {
    await expect(app.apply(client('vague', { read: [{}] }))).rejects.toThrow('give either name or prefix');
    await app.apply(client('writer', { write: [{ name: 'settings' }, { name: 'control' }] }));
    await app.expectReady('atomixclient/writer', { status: 'False', reason: 'NotAdmitted' });
    expect(await app.run('get secrets -o name')).toBe('');
    await store.patch(demo, { security: { clientNamespaces: [app.name] } });
    await app.expectReady('atomixclient/writer');
    ledger = await LedgerClient.start(app, 'demo', 'writer-atomix');
  },
);

step(
  'the nodes hold a client to its rights, follow a change, and revoke it on an open connection',
  async () => {
    const expectOutcomes = await startReader('reader');
    await expectOutcomes('ok PermissionDenied PermissionDenied');
    await app.patch('atomixclient/reader', { read: [{ prefix: '' }] });
    await expectOutcomes('ok PermissionDenied ok');
    await app.run('delete atomixclient/reader --timeout=2m');
    await expectOutcomes('PermissionDenied PermissionDenied PermissionDenied');
    await eventually(
      async () => expect(await app.run('get secrets -o name')).toBe('secret/writer-atomix'),
      patiently,
    );
    await app.run('delete pod/reader');
    await ledger.expectWritesToGoOn();
  },
);

step('a running cluster moves to certificates from cert-manager', async () => {
  await store.patch(demo, { security: { issuerRef: { name: 'company' } } });
  await store.expectReady(demo, {
    reason: 'BadAuthority',
    message: expect.stringContaining('not installed') as string,
  });
  await startCertManager();
  await store.expectReady(demo, { reason: 'WaitingForCertificates' });
  const object = (kind: string, name: string, spec: object) => ({
    apiVersion: 'cert-manager.io/v1',
    kind,
    metadata: { name },
    spec,
  });
  await store.apply(
    object('Issuer', 'self', { selfSigned: {} }),
    object('Certificate', 'root', {
      isCA: true,
      commonName: 'company',
      secretName: 'root',
      duration: '87600h',
      issuerRef: { name: 'self' },
    }),
    object('Issuer', 'company', { ca: { secretName: 'root' } }),
  );
  await store.expectReady(demo);

  // A cluster that starts with the issuer has no CA of its own.
  await store.apply(
    resource('AtomixCluster', 'fresh', {
      replicas: 1,
      partitions: 1,
      security: { issuerRef: { name: 'company' } },
    }),
  );
  await store.expectReady('atomixcluster/fresh');
  await store.command('fresh', 'map', 'put', 'm', 'k', 'v');
  await expect(store.run('get secret/fresh-ca')).rejects.toThrow('NotFound');
  const first = await fileOf(store, 'fresh-peer', 'tls.crt');
  await store.run('delete secret/fresh-peer-issued');

  const root = await fileOf(store, 'root', 'tls.crt');
  const slowly = { withinMs: 400_000, everyMs: 3_000 };
  await eventually(async () => expect(await fileOf(app, 'writer-atomix', 'ca.crt')).toBe(root), slowly);
  expect(new X509Certificate(await fileOf(app, 'writer-atomix', 'tls.crt')).issuer).toBe('CN=company');
  expect(await fileOf(store, 'fresh-peer', 'tls.crt')).not.toBe(first);
  await store.run('delete pod/demo-0');
  await store.healthyCluster('demo');

  const expectOutcomes = await startReader('later');
  await expectOutcomes('ok PermissionDenied PermissionDenied');
  const uid = await app.field('atomixclient/later', '{.metadata.uid}');
  const objects = () => store.run('get certificates,secrets -o name');
  expect(await objects()).toContain(uid);
  await app.run('delete atomixclient/later --timeout=2m');
  await eventually(async () => expect(await objects()).not.toContain(uid), patiently);
  await ledger.expectCleanAudit(store);
});
