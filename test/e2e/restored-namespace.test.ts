// Restores a namespace as Velero does: with new uids, no owners and no statuses. The original keeps running beside it.
import type { V1PersistentVolume } from '@kubernetes/client-node';
import type { LiveObject } from '../../kube/objects.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import {
  awaitReconciles,
  engine,
  kubectl,
  Namespace,
  patiently,
  resource,
  step,
  testTimeoutMs,
} from './kubectl.js';
import { LedgerClient } from './ledger-client.js';

const cleanup = cleanupAfter(afterAll);
const demo = 'atomixcluster/demo';
let original: Namespace;
let ledger: LedgerClient;
let volumes: { pod: string; path: string; volume: V1PersistentVolume }[];
let objects: (LiveObject<Record<string, unknown> | undefined> & { kind: string })[];

const caOf = (space: Namespace) => space.field('secret/demo-client', '{.data.ca\\.crt}');

function restore(space: Namespace, kinds: string[]) {
  const restored = kinds.flatMap((kind) => objects.filter((object) => object.kind === kind));
  return kubectl(
    ['--namespace', space.name, 'create', '-f', '-'],
    JSON.stringify({
      apiVersion: 'v1',
      kind: 'List',
      items: restored.map(({ metadata: { name, labels, annotations }, spec, ...rest }) => ({
        ...rest,
        metadata: { name, labels, annotations },
        spec: spec && { ...spec, nodeName: undefined },
        status: undefined,
      })),
    }),
  );
}

async function restoreVolumes(space: Namespace) {
  for (const { pod, path, volume } of volumes) {
    const { capacity, accessModes, nodeAffinity } = volume.spec!;
    const name = `${space.name}-${pod}`;
    const common = { accessModes, storageClassName: 'standard' };
    const labels = { 'app.kubernetes.io/name': 'atomix', 'atomix.io/cluster': 'demo' };
    cleanup.add(() => kubectl(['delete', 'pv', name, '--wait=false']));
    await space.apply(
      {
        apiVersion: 'v1',
        kind: 'PersistentVolume',
        metadata: { name },
        spec: { ...common, capacity, nodeAffinity, hostPath: { path } },
      },
      {
        apiVersion: 'v1',
        kind: 'PersistentVolumeClaim',
        metadata: { name: `data-${pod}`, labels },
        spec: { ...common, volumeName: name, resources: { requests: capacity } },
      },
    );
  }
}

beforeAll(async () => {
  original = await Namespace.create(cleanup);
  await original.apply(resource('AtomixCluster', 'demo'), resource('AtomicMap', 'kept', { cluster: 'demo' }));
  await original.expectReady(demo);
  await original.command('demo', 'map', 'put', 'kept', 'k', 'v');
  volumes = [];
  for (const pod of ['demo-0', 'demo-1', 'demo-2']) {
    const volume = await original.json<V1PersistentVolume>(
      `pv/${await original.field(`pvc/data-${pod}`, '{.spec.volumeName}')}`,
    );
    const { path } = volume.spec!.hostPath ?? volume.spec!.local!;
    await engine(
      'exec',
      await original.field(`pod/${pod}`, '{.spec.nodeName}'),
      'cp',
      '-a',
      path,
      `${path}-copy`,
    );
    volumes.push({ pod, path: `${path}-copy`, volume });
  }
  ({ items: objects } = await original.json<{ items: typeof objects }>(
    'secrets,pods,statefulsets,atomixclusters,atomicmaps',
  ));
  ledger = await LedgerClient.start(original, 'demo');
}, testTimeoutMs);

step('with its volumes it comes up in another namespace, with its own certificates', async () => {
  const copy = await Namespace.create(cleanup);
  await restoreVolumes(copy);
  // The pods run for a while with the original's certificates and member ids, and must not talk to the original.
  await restore(copy, ['Secret', 'Pod', 'StatefulSet']);
  await eventually(async () => expect(await copy.run('logs demo-0')).toContain('listening'), patiently);
  await restore(copy, ['AtomixCluster', 'AtomicMap']);
  await copy.expectReady(demo);
  await copy.expectReady('atomicmap/kept');
  expect(await copy.atomix('demo', 'map size kept')).toBe(1);
  expect(await copy.atomix('demo', 'map size settings')).toBe(0);
  const certificates = async (space: Namespace) => Buffer.from(await caOf(space), 'base64').toString();
  expect(await certificates(copy)).not.toContain(await certificates(original));

  await copy.command('demo', 'map', 'put', 'kept', 'only-in-the-copy', 'v');
  expect(await original.atomix('demo', 'map size kept')).toBe(1);
  for (const space of [original, copy]) await space.run('exec demo-0 -- atomix status --verify');
  await original.expectCondition(demo, 'ReplicasAgree', { reason: 'NoneDiffers' });
  await ledger.expectCleanAudit();
  await copy.run(`delete ${demo}`);
});

step('with its Secrets and without its volumes it says that its data is lost', async () => {
  await original.run(`delete ${demo} --cascade=foreground`);
  await original.run('delete pvc --all');
  await restore(original, ['Secret', 'AtomixCluster']);
  await original.expectReady(demo, { status: 'False', reason: 'DataLost' });
  await original.expectCondition(demo, 'Stalled', { status: 'True' });
  await awaitReconciles(5);
  await original.expectCondition(demo, 'Available', { status: 'False' });
});
