// Evictions and dead hosts. A client writes to the cluster "manual" throughout.
import { Cluster } from '../../testing/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import {
  awaitReconciles,
  context,
  engine,
  kubectl,
  Namespace,
  patiently,
  resource,
  scaleOperator,
  step,
  testTimeoutMs,
} from './kubectl.js';
import { LedgerClient } from './ledger-client.js';

const cleanup = cleanupAfter(afterAll);
const manual = 'atomixcluster/manual';
let space: Namespace;
let ledger: LedgerClient;
let host: string;

const podOn = (cluster: string) =>
  space.field(
    `pods -l atomix.io/cluster=${cluster} --field-selector spec.nodeName=${host}`,
    '{.items[*].metadata.name}',
  );
const uidOf = (object: string) => space.field(object, '{.metadata.uid}{.metadata.deletionTimestamp}');

function evict(name: string) {
  const path = `/api/v1/namespaces/${space.name}/pods/${name}/eviction?dryRun=All`;
  const eviction = { apiVersion: 'policy/v1', kind: 'Eviction', metadata: { name } };
  return kubectl(['create', '--raw', path, '-f', '-'], JSON.stringify(eviction));
}

beforeAll(async () => {
  space = await Namespace.create(cleanup);
  await space.apply(resource('AtomixCluster', 'manual', { chaos: { enabled: true } }));
  await space.expectReady(manual);
  ledger = await LedgerClient.start(space, 'manual');
}, testTimeoutMs);

step('while a member is cut off, only its pod can be evicted, even with the operator away', async () => {
  await eventually(() => evict('manual-1'), patiently);
  await scaleOperator(0);
  try {
    await using cluster = new Cluster('manual', { driver: 'kubernetes', namespace: space.name, context });
    const node = (await cluster.node('manual-0'))!;
    await node.isolate();
    await eventually(() => expect(evict('manual-1')).rejects.toThrow('disruption budget'), patiently);
    await expect(evict('manual-2')).rejects.toThrow('disruption budget');
    expect(await evict('manual-0')).toContain('Success');
    await ledger.expectWritesToGoOn();
    await node.unisolate();
    await eventually(() => evict('manual-1'), patiently);
  } finally {
    await scaleOperator(1);
  }
});

step(
  "a pod that waits for its volume's host does not count as lost because the volume's first host is gone",
  async () => {
    const own = await Namespace.create(cleanup);
    await own.apply(resource('AtomixCluster', 'moved', { replicas: 1, partitions: 1 }));
    await own.expectReady('atomixcluster/moved');
    const first = await own.field('pod/moved-0', '{.spec.nodeName}');
    await own.run('annotate --overwrite pvc/data-moved-0 volume.kubernetes.io/selected-node=retired');
    await kubectl(['cordon', first]);
    try {
      await own.run('delete pod/moved-0');
      await own.expectReady('atomixcluster/moved', {
        message: expect.stringMatching(/cannot be scheduled/) as string,
      });
    } finally {
      await kubectl(['uncordon', first]);
    }
    await own.run('delete atomixcluster/moved --cascade=foreground');
  },
);

step('a dead host is named, and its member is replaced in one step, or unaided, or not at all', async () => {
  const operatorHost = await new Namespace('atomix-system').field('pods', '{.items[0].spec.nodeName}');
  host = operatorHost === 'atomix-worker' ? 'atomix-worker2' : 'atomix-worker';
  const optIn = { partitions: 1, replaceLostMembersAfter: '1m' };
  const pinned = { replicas: 1, podTemplate: { nodeSelector: { 'kubernetes.io/hostname': host } } };
  await space.apply(
    resource('AtomixCluster', 'unaided', optIn),
    resource('AtomixCluster', 'alone', { ...optIn, ...pinned }),
  );
  for (const name of ['manual', 'unaided', 'alone']) await space.expectReady(`atomixcluster/${name}`);
  await space.expectCondition(manual, 'Spread', { status: 'True' });
  for (const name of ['unaided', 'alone']) await space.command(name, 'map', 'put', 'kept', 'k', 'v');
  const [manualPod, unaidedPod] = [await podOn('manual'), await podOn('unaided')];
  const claims = [manualPod, unaidedPod, 'alone-0'].map((pod) => `pvc/data-${pod}`);
  const before = await Promise.all(claims.map(uidOf));

  await engine('pause', host);
  try {
    await space.expectReady(manual, {
      message: expect.stringContaining(`${manualPod}: its host ${host} is down`) as string,
    });
    const [, command] = /run `kubectl ([^`]+)`/.exec(await space.field(manual, '{.status.conditions}'))!;
    await eventually(async () => expect(await uidOf(claims[1]!)).not.toBe(before[1]), patiently);
    await space.expectReady('atomixcluster/unaided');
    expect([await uidOf(claims[0]!), await uidOf(claims[2]!)]).toEqual([before[0], before[2]]);

    // A pod that is created again has no host, and its volume shows which host it is waiting for.
    await space.run('delete pod/alone-0 --force --grace-period=0');
    await eventually(
      async () => expect(await space.field('pod/alone-0', '{.status.phase}')).toBe('Pending'),
      patiently,
    );
    await kubectl(command!.split(' '));
    await space.expectReady(manual);
    await space.expectReady('atomixcluster/alone', {
      message: expect.stringContaining(`its host ${host} is down`) as string,
    });
    await ledger.expectWritesToGoOn();
    await space.expectCondition(manual, 'Spread', { status: 'False', reason: 'SharedHost' });
    expect(await space.run(`events --for ${manual}`)).toMatch(/Warning +SharedHost/);
  } finally {
    await engine('unpause', host);
  }
});

step('the host that returns does no harm', async () => {
  await kubectl(['wait', '--for=condition=Ready', `node/${host}`, '--timeout=3m']);
  await space.expectReady('atomixcluster/alone');
  // Only the member of "alone" is left there once the kubelet has stopped the pods that were removed.
  const nodesOnHost = () => engine('exec', host, 'crictl', 'ps', '--quiet', '--name', '^atomix$');
  await eventually(async () => expect((await nodesOnHost()).split('\n')).toHaveLength(1), patiently);
  await awaitReconciles(6);
  for (const name of ['unaided', 'alone']) {
    await space.expectReady(`atomixcluster/${name}`);
    expect(await space.atomix(name, 'map size kept')).toBe(1);
  }
  await space.run('exec manual-0 -- atomix status --verify');
  await ledger.expectCleanAudit();
});
