// What a platform team sets and checks. One cluster goes through these in order, with a client writing.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import type { V1NetworkPolicy } from '@kubernetes/client-node';
import { LuaFactory } from 'wasmoon';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import {
  awaitReconciles,
  helm,
  kubectl,
  Namespace,
  patiently,
  resource,
  restartOperator,
  scaleOperator,
  step,
} from './kubectl.js';
import { LedgerClient, podProgram } from './ledger-client.js';
import { expectLintToPass } from './tools.js';

const cleanup = cleanupAfter(afterAll);
const demo = 'atomixcluster/demo';
let space: Namespace;
let ledger: LedgerClient;

const podIds = () => space.field('pods -l atomix.io/cluster=demo', '{.items[*].metadata.uid}');

async function argoHealth(object: string) {
  const lua = await new LuaFactory().createEngine({ enableProxy: false });
  lua.global.set('obj', await space.json(object));
  const health = (await lua.doString(readFileSync('charts/atomix/files/argocd-health.lua', 'utf8'))) as {
    status: string;
  };
  lua.global.close();
  return health.status;
}

beforeAll(async () => {
  space = await Namespace.create(cleanup);
});

step('helm --wait and Argo CD take a cluster for ready only once it is', async () => {
  const chart = cleanup.folder();
  mkdirSync(join(chart, 'templates'));
  writeFileSync(join(chart, 'Chart.yaml'), 'apiVersion: v2\nname: app\nversion: 1.0.0\n');
  writeFileSync(join(chart, 'templates/cluster.yaml'), JSON.stringify(resource('AtomixCluster', 'demo')));
  const install = (timeout: string) =>
    helm(`upgrade --install app ${chart} --wait --timeout ${timeout}`, space.name);
  await scaleOperator(0);
  try {
    await expect(install('5s')).rejects.toThrow('AtomixCluster');
    expect(await argoHealth(demo)).toBe('Progressing');
  } finally {
    await scaleOperator(1);
  }
  await install('4m');
  expect(await space.field(demo, '{.status.conditions[?(@.type=="Ready")].status}')).toBe('True');
  expect(await argoHealth(demo)).toBe('Healthy');
  expect(await space.field('pod/demo-0', '{.spec.containers[0].resources.*.memory}')).toBe('1Gi 1Gi');

  await space.apply(
    ...['first', 'second'].map((name) => resource('AtomicMap', name, { cluster: 'demo', name: 'same' })),
  );
  const healths = async () =>
    [await argoHealth('atomicmap/first'), await argoHealth('atomicmap/second')].sort();
  await eventually(async () => expect(await healths()).toEqual(['Degraded', 'Healthy']), patiently);
  ledger = await LedgerClient.start(space, 'demo');
});

step('the Service takes a type and annotations, and the certificate takes more names', async () => {
  await space.patch(demo, {
    service: { type: 'NodePort', annotations: { team: 'shop' } },
    security: { extraNames: ['atomix.example.com', '192.0.2.7'] },
  });
  await space.expectReady(demo);
  expect(await space.field('service/demo', '{.spec.type} {.metadata.annotations.team}')).toBe(
    'NodePort shop',
  );
  const certificate = new X509Certificate(
    Buffer.from(await space.field('secret/demo-peer', '{.data.tls\\.crt}'), 'base64'),
  );
  for (const name of ['atomix.example.com', `demo-0.demo-nodes.${space.name}.svc.cluster.local`])
    expect(certificate.checkHost(name)).toBeDefined();
  expect(certificate.checkIP('192.0.2.7')).toBe('192.0.2.7');
});

step('a roll to a pod template with every addition fails no REST call', async () => {
  await space.runClient('rest', 'demo', await podProgram('test/e2e/rest-pod.ts'));
  const report = async () => JSON.parse(await space.run('logs rest --tail=1')) as { ok: number };
  await eventually(async () => expect((await report()).ok).toBeGreaterThan(100), patiently);
  await space.run('create serviceaccount atomix');
  const shared = { name: 'shared', mountPath: '/shared' };
  const container = {
    image: await space.field('pod/demo-0', '{.spec.containers[0].image}'),
    volumeMounts: [shared],
    resources: { requests: { cpu: '10m', memory: '16Mi' }, limits: { cpu: '1', memory: '64Mi' } },
    securityContext: {
      allowPrivilegeEscalation: false,
      readOnlyRootFilesystem: true,
      capabilities: { drop: ['ALL'] },
    },
  };
  const spread = { topologyKey: 'kubernetes.io/hostname', maxSkew: 2, whenUnsatisfiable: 'ScheduleAnyway' };
  await space.patch(demo, {
    podTemplate: {
      serviceAccountName: 'atomix',
      securityContext: { supplementalGroups: [4321] },
      containerSecurityContext: { runAsGroup: 1234 },
      topologySpreadConstraints: [spread],
      initContainers: [{ ...container, name: 'setup', command: ['touch', '/shared/set-up'] }],
      sidecars: [
        { ...container, name: 'agent', command: ['sh', '-c', 'trap exit TERM; sleep infinity & wait'] },
      ],
      volumes: [{ name: 'shared', emptyDir: {} }],
      volumeMounts: [shared],
    },
  });
  await space.expectReady(demo);
  expect(await space.run('exec demo-2 -c atomix -- sh -c', 'id; ls /shared')).toMatch(
    /gid=1234 .*4321.*\nset-up/,
  );
  const settings =
    '{.spec.serviceAccountName} {.spec.containers[*].name} {.spec.topologySpreadConstraints[*].maxSkew}';
  expect(await space.field('pod/demo-2', settings)).toBe('atomix atomix agent 2');
  console.log(await report());
  expect(await report()).toMatchObject({ failures: [] });
  await space.run('delete pod/rest');
});

step('a new volume gets the size that the spec has now, and no pod restarts for that', async () => {
  await space.patch(demo, { storage: { deletionPolicy: 'Delete' } });
  const owners = () => space.field('pvc', '{.items[*].metadata.ownerReferences[*].kind}');
  await eventually(async () => expect(await owners()).toBe('StatefulSet StatefulSet StatefulSet'), patiently);
  const [pods, claims] = [await podIds(), await space.field('pvc', '{.items[*].metadata.uid}')];
  const set = await space.field('statefulset/demo', '{.metadata.uid}');
  await space.patch(demo, {
    storage: { size: '2Gi' },
    networkPolicy: { enabled: true, clients: [{ mistyped: {} }] },
  });
  await space.expectReady(demo, { reason: 'Refused' });
  await awaitReconciles(3);
  expect(await space.field('statefulset/demo', '{.metadata.uid}')).toBe(set);
  await space.patch(demo, { networkPolicy: null });
  const template = '{..volumeClaimTemplates[0].spec.resources.requests.storage} {..whenDeleted}';
  await eventually(
    async () => expect(await space.field('statefulset/demo', template)).toBe('2Gi Delete'),
    patiently,
  );
  await eventually(async () => expect(await owners()).toBe('StatefulSet StatefulSet StatefulSet'), patiently);
  expect([await podIds(), await space.field('pvc', '{.items[*].metadata.uid}')]).toEqual([pods, claims]);

  await space.run('delete pvc/data-demo-1 pod/demo-1');
  const sizes = () => space.field('pvc', '{.items[*].status.capacity.storage}');
  await eventually(async () => expect(await sizes()).toBe('1Gi 2Gi 1Gi'), patiently);
  await space.healthyCluster('demo');
});

step('NetworkPolicies come and go with the spec, and open every port of the pods', async () => {
  await space.patch(demo, { networkPolicy: { enabled: true } });
  await space.expectReady(demo);
  const { spec } = await space.json<V1NetworkPolicy>('networkpolicy/demo');
  const opened = spec!.ingress!.flatMap(({ ports }) => ports!.map(({ port }) => String(port)));
  expect(opened.sort()).toEqual((await space.field('pod/demo-0', '{..containerPort}')).split(' ').sort());
  const selector = Object.entries(spec!.podSelector!.matchLabels!).map((label) => label.join('='));
  expect(await space.field(`pods -l ${selector.join()}`, '{.items[*].metadata.uid}')).toBe(await podIds());

  await expectLintToPass(
    cleanup,
    await space.run('get statefulsets,services,pdb,networkpolicies,serviceaccounts -o yaml'),
  );
  await space.patch(demo, { networkPolicy: null });
  await eventually(async () => expect(await space.run('get networkpolicies -o name')).toBe(''), patiently);
  await ledger.expectCleanAudit();
  await space.run(`delete ${demo}`);
});

step('a cluster that is deleted while it has no StatefulSet leaves no pod or volume behind', async () => {
  const own = await Namespace.create(cleanup);
  await own.apply(
    resource('AtomixCluster', 'demo', { replicas: 1, partitions: 1, storage: { deletionPolicy: 'Delete' } }),
  );
  await own.expectReady(demo);
  await own.run('create quota no-sets --hard=count/statefulsets.apps=0');
  await own.run('wait --for=jsonpath={.status.hard} quota/no-sets');
  await own.patch(demo, { storage: { size: '2Gi' } });
  await own.expectReady(demo, { reason: 'Refused', message: expect.stringContaining('no-sets') as string });
  await own.expectCondition(demo, 'Available', { status: 'True' });
  await own.run(`delete ${demo} --timeout=2m`);
  await eventually(async () => expect(await own.run('get pods,pvc -o name')).toBe(''), patiently);
});

step('kube-linter passes on the chart', async () => {
  const values = 'image.repository=registry.example.com/atomix,replicas=2,networkPolicy.enabled=true';
  await expectLintToPass(cleanup, await helm(`template atomix charts/atomix --set ${values}`));
});

// kind is not OpenShift. The test adds OpenShift's API group, and itself sets ids like those that OpenShift assigns.
step('where the platform assigns user ids, the operator names none, and a node runs under any', async () => {
  const name = 'securitycontextconstraints.security.openshift.io';
  const names = { kind: 'SecurityContextConstraints', plural: 'securitycontextconstraints' };
  const versions = [
    { name: 'v1', served: true, storage: true, schema: { openAPIV3Schema: { type: 'object' } } },
  ];
  const spec = { group: 'security.openshift.io', scope: 'Cluster', names, versions };
  await space.apply({
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name },
    spec,
  });
  try {
    await restartOperator();
    await space.apply(resource('AtomixCluster', 'solo', { replicas: 1, partitions: 1 }));
    const ids = () => space.field('statefulset/solo', '{..runAsUser}{..runAsGroup}{..fsGroup}');
    expect(await eventually(ids, patiently)).toBe('');
    const securityContext = { runAsUser: 1000680000, runAsGroup: 0, fsGroup: 1000680000 };
    await space.run('delete atomixcluster/solo --cascade=foreground');
    await space.apply(
      resource('AtomixCluster', 'assigned', { replicas: 1, partitions: 1, podTemplate: { securityContext } }),
    );
    await space.expectReady('atomixcluster/assigned');
    expect(await space.run('exec assigned-0 -- id -u')).toBe('1000680000');
  } finally {
    await kubectl(['delete', 'crd', name]);
    await restartOperator();
  }
});
