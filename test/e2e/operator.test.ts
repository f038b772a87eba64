// Trouble with one namespace, kind, resource or connection stays there, and shows.
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import {
  engine,
  kubectl,
  Namespace,
  operatorMetrics,
  patiently,
  resource,
  restartOperator,
  setValues,
  step,
  testTimeoutMs,
} from './kubectl.js';

const cleanup = cleanupAfter(afterAll);
const system = new Namespace('atomix-system');
const solo = 'atomixcluster/solo';
let space: Namespace;

const expectMetric = (line: string) =>
  eventually(async () => expect(await operatorMetrics()).toContain(line), patiently);

async function expectNewMapToBeServed(name: string) {
  await space.apply(resource('AtomicMap', name, { cluster: 'solo' }));
  await space.expectReady(`atomicmap/${name}`);
}

beforeAll(async () => {
  space = await Namespace.create(cleanup);
  await space.apply(resource('AtomixCluster', 'solo', { replicas: 1, partitions: 1 }));
  await space.expectReady(solo);
}, testTimeoutMs);

step('a watched namespace that is deleted stops no other', async () => {
  const doomed = new Namespace();
  await kubectl(['create', 'namespace', doomed.name]);
  await setValues(`--set watchNamespaces={${space.name},${doomed.name}}`);
  try {
    await kubectl(['delete', 'namespace', doomed.name]);
    await restartOperator();
    await expectNewMapToBeServed('beside-a-deleted-namespace');
    await expectMetric(`watch_failing{kind="AtomixCluster",resource_namespace="${doomed.name}"} 1`);
    await expectMetric(`watch_failing{kind="AtomixCluster",resource_namespace="${space.name}"} 0`);
  } finally {
    await setValues('--set-json watchNamespaces=[]');
  }
});

step('a CRD that is missing stops no other kind', async () => {
  await kubectl(['delete', 'crd', 'multisets.atomix.io', 'atomixclients.atomix.io']);
  try {
    await restartOperator();
    await expectNewMapToBeServed('beside-a-missing-kind');
    await expectMetric('watch_failing{kind="Multiset",resource_namespace=""} 1');
  } finally {
    await kubectl(['apply', '--server-side', '--force-conflicts', '-f', 'crds/']);
  }
  await expectMetric('watch_failing{kind="Multiset",resource_namespace=""} 0');
});

step('a resource whose reconciles keep failing says why, and stops no other', async () => {
  const webhook = {
    name: 'absent.test.atomix.io',
    admissionReviewVersions: ['v1'],
    sideEffects: 'None',
    clientConfig: { service: { namespace: space.name, name: 'absent' } },
    objectSelector: { matchLabels: { 'atomix.io/cluster': 'blocked' } },
    rules: [{ apiGroups: [''], apiVersions: ['v1'], operations: ['CREATE'], resources: ['services'] }],
  };
  const kind = 'ValidatingWebhookConfiguration';
  await space.apply({
    apiVersion: 'admissionregistration.k8s.io/v1',
    kind,
    metadata: { name: space.name },
    webhooks: [webhook],
  });
  cleanup.add(() => kubectl(['delete', kind, space.name]));
  await space.apply(resource('AtomixCluster', 'blocked'));
  await eventually(
    async () =>
      expect(await space.run('events --for atomixcluster/blocked')).toMatch(/ReconcileFailed.*absent\.test/),
    patiently,
  );
  await expectMetric('name="blocked",type="Available",reason="NotReconciled"} 0');
  await expectNewMapToBeServed('beside-a-failing-cluster');
  await space.run('delete atomixcluster/blocked');
});

step('a cluster whose pods are all Pending shows in the metrics, until it is deleted', async () => {
  await space.apply(resource('AtomixCluster', 'pending', { podTemplate: { nodeSelector: { no: 'host' } } }));
  await expectMetric('name="pending",type="Available",reason="NoLeader"} 0');
  await expectMetric('name="solo",type="Available",reason="HasLeaders"} 1');
  await space.run('delete atomixcluster/pending');
  await eventually(async () => expect(await operatorMetrics()).not.toContain('name="pending"'), patiently);
});

step('an operator that cannot reach the nodes says so, and why', async () => {
  const [host = '', ip] = (await space.field('pod/solo-0', '{.spec.nodeName} {.status.podIP}')).split(' ');
  const rule = `FORWARD --destination ${ip} --protocol tcp --dport 5679 --jump DROP`.split(' ');
  await engine('exec', host, 'iptables', '--insert', ...rule);
  try {
    await space.expectCondition(solo, 'Available', {
      status: 'Unknown',
      reason: 'Unreachable',
      message: expect.stringMatching(/solo-0: .*no reply comes from port 5679/) as string,
    });
    await space.expectReady(solo, { status: 'False', reason: 'Unreachable' });
  } finally {
    await engine('exec', host, 'iptables', '--delete', ...rule);
  }
  await space.expectReady(solo);
});

step(
  'the operator reaches the nodes without DNS, whose slow lookups would hold up every cluster',
  async () => {
    const setDns = (spec: object) => system.patch('deploy/atomix-operator', { template: { spec } });
    await setDns({ dnsPolicy: 'None', dnsConfig: { nameservers: ['127.0.0.1'] } });
    try {
      await system.run('rollout status deploy/atomix-operator --timeout=4m');
      await space.apply(resource('AtomicMap', 'without-dns', { cluster: 'solo' }));
      await space.expectReady('atomicmap/without-dns');
    } finally {
      await setDns({ dnsPolicy: 'ClusterFirst', dnsConfig: null });
      await system.run('rollout status deploy/atomix-operator --timeout=4m');
    }
  },
);
