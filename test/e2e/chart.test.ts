import { readdirSync, readFileSync } from 'node:fs';
import { parse, parseAllDocuments } from 'yaml';
import { version } from '../../protocol/version.js';
import { cleanupAfter } from '../support/cleanup.js';
import { helm, kubectl, Namespace, resource, testTimeoutMs } from './kubectl.js';

const cleanup = cleanupAfter(afterAll);

const archives = cleanup.folder();
const upgrade = (values: string) =>
  helm(
    `upgrade atomix ${archives}/atomix-${version}.tgz --reset-then-reuse-values --wait --timeout 4m ${values}`,
  );

beforeAll(() => helm(`package charts/atomix --destination ${archives}`));

test('the CRDs can be applied beside those that the chart installed', async () => {
  const lines = (await kubectl(['apply', '-f', 'crds/'])).trim().split('\n');
  expect(lines.filter((line) => / (configured|unchanged)$/.test(line))).toHaveLength(
    readdirSync('crds').length,
  );
});

// This comes before the operator is confined, which removes the ClusterRoles.
test('the roles view, edit and admin cover the resources', async () => {
  const space = await Namespace.create(cleanup);
  const answers = [];
  for (const role of ['view', 'edit', 'admin']) {
    await space.run(`create rolebinding ${role} --clusterrole=${role} --user=${role}`);
    for (const request of [
      'list atomixclients',
      'create atomixclusters',
      'patch atomixclusters --subresource=status',
    ])
      answers.push(await space.run(`auth can-i ${request} --as=${role}`).catch(() => 'no'));
  }
  expect(answers.join(' ')).toBe('yes no no yes yes no yes yes no');
});

test(
  'from its archive and confined to some namespaces, the operator has no rights in others, and helm test passes',
  async () => {
    const [first, second, other] = [
      await Namespace.create(cleanup),
      await Namespace.create(cleanup),
      await Namespace.create(cleanup),
    ];
    await second.apply(resource('AtomixCluster', 'pinned', { replicas: 1, partitions: 1 }));
    await second.expectReady('atomixcluster/pinned');
    const image = await second.field('pod/pinned-0', '{.spec.containers[0].image}');
    const podId = await second.field('pod/pinned-0', '{.metadata.uid}');

    // The same image under another tag, as after an upgrade.
    cleanup.add(() =>
      upgrade(`--set-json watchNamespaces=[] --set nodeImage=,image.tag=${image.split(':').at(-1)}`),
    );
    await upgrade(
      `--set watchNamespaces={${first.name},${second.name}} --set nodeImage=${image},image.tag=dev`,
    );
    await other.apply(resource('AtomixCluster', 'unserved'));
    await second.apply(resource('AtomicMap', 'served', { cluster: 'pinned' }));
    await second.expectReady('atomicmap/served');
    expect(await helm('test atomix --timeout 4m')).toContain('Succeeded');

    expect(await other.field('atomixcluster/unserved', '{.status}')).toBe('{"observedGeneration":-1}');
    const asOperator = '--as=system:serviceaccount:atomix-system:atomix-operator';
    await expect(kubectl(['-n', other.name, asOperator, 'get', 'secret', 'any'])).rejects.toThrow(
      'Forbidden',
    );
    expect(await second.field('pod/pinned-0', '{.metadata.uid}{.metadata.deletionTimestamp}')).toBe(podId);
    await other.run('delete atomixcluster/unserved');
  },
  testTimeoutMs,
);

test('the chart carries the monitor, the rules and the dashboard only when asked', async () => {
  const render = async (values: string) =>
    parseAllDocuments(await helm(`template atomix charts/atomix --set image.repository=any${values}`)).map(
      (document) => document.toJS() as { kind: string; spec?: object; data?: object },
    );
  expect((await render('')).map(({ kind }) => kind)).not.toContain('PodMonitor');
  const objects = await render(',monitoring.podMonitor=true,monitoring.rules=true,monitoring.dashboard=true');
  const file = (name: string) => readFileSync(`charts/atomix/files/${name}`, 'utf8');
  expect(
    ['PodMonitor', 'PrometheusRule', 'ConfigMap'].map((kind) =>
      objects.find((object) => object.kind === kind),
    ),
  ).toMatchObject([
    { spec: { podMetricsEndpoints: [{ port: 'metrics' }] } },
    { spec: parse(file('alerts.yaml')) as object },
    { data: { 'atomix.json': file('dashboard.json') } },
  ]);
});

test('the chart refuses a Kubernetes that lacks what its CRDs need', async () => {
  const render = (release: string) =>
    helm(`template atomix charts/atomix --set image.repository=any --kube-version ${release}`);
  await expect(render('1.28.9')).rejects.toThrow('>=1.29');
  expect(await render('1.29.0')).toContain('kind: Deployment');
});
