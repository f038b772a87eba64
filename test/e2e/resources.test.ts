import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { Namespace, patiently, resource, testTimeoutMs } from './kubectl.js';

const cleanup = cleanupAfter(afterAll);
const solo = resource('AtomixCluster', 'solo', { replicas: 1, partitions: 1 });
let space: Namespace;

const step = (name: string, body: () => Promise<void>) => test(name, body, testTimeoutMs);
const map = (name: string, spec: object = {}) => resource('AtomicMap', name, { cluster: 'solo', ...spec });
const put = (name: string) => space.script('solo-0', `await (await atomix.map('${name}')).put('a', 1)`);
const sizeOf = (name: string) =>
  space.script('solo-0', `console.log(await (await atomix.map('${name}')).size())`);

beforeAll(async () => {
  space = await Namespace.create(cleanup);
});

step('a map may come before its cluster', async () => {
  await space.apply(map('kept'), map('doomed', { deletionPolicy: 'Delete' }));
  await space.expectReady('atomicmap/kept', { status: 'False', reason: 'ClusterNotFound' });
  await space.apply(solo);
  await space.run(
    'wait --for=condition=Ready atomixcluster/solo atomicmap/kept atomicmap/doomed --timeout=4m',
  );
});

step('of two that claim one primitive the older wins, and the loser cannot delete it', async () => {
  await put('kept');
  await space.apply(map('rival', { name: 'kept', deletionPolicy: 'Delete' }));
  await space.expectReady('atomicmap/rival', {
    reason: 'Conflict',
    message: expect.stringContaining('AtomicMap kept') as string,
  });
  await space.run('delete atomicmap/rival');
  await eventually(
    async () => expect(await space.run('get atomicmap/kept')).toMatch(/kept +True +solo +1 /),
    patiently,
  );
});

step("a map's data follows its deletionPolicy", async () => {
  await put('doomed');
  await space.run('delete atomicmap/kept atomicmap/doomed --timeout=2m');
  expect([await sizeOf('kept'), await sizeOf('doomed')]).toEqual(['1', '0']);
});

step('a spec that cannot work is refused when it is applied', async () => {
  const cluster = 'atomixcluster/solo';
  await expect(space.patch(cluster, { partitions: 2 })).rejects.toThrow('partitions cannot be changed');
  await expect(space.patch(cluster, { storage: { size: '1Mi' } })).rejects.toThrow(
    'storage.size cannot be changed',
  );
  await expect(space.patch(cluster, { storage: { className: 'a' } })).rejects.toThrow(
    'className cannot be changed',
  );
  await expect(space.patch(cluster, { replicas: 0 })).rejects.toThrow('spec.replicas');
  await expect(space.patch(cluster, { resources: { limits: { memory: '1 GB' } } })).rejects.toThrow(
    'spec.resources.limits.memory',
  );
  await expect(space.apply(resource('AtomixCluster', 'a.b'))).rejects.toThrow('the name must be');
  await expect(space.apply(resource('AtomixCluster', 'a', { replica: 1 }))).rejects.toThrow(
    /unknown field "(spec\.)?replica"/,
  );
});

step('a pod template that Kubernetes refuses is reported, and the cluster serves on', async () => {
  await space.patch('atomixcluster/solo', { podTemplate: { tolerations: [{ operater: 'Exists' }] } });
  await space.expectReady('atomixcluster/solo', {
    reason: 'Refused',
    message: expect.stringContaining('operater') as string,
  });
  expect(await sizeOf('kept')).toBe('1');
  await space.patch('atomixcluster/solo', { podTemplate: null });
  await space.expectReady('atomixcluster/solo');
});

step("an object of the user's is never taken over, and one of ours that is deleted comes back", async () => {
  await space.run('create service clusterip taken --tcp=80');
  await space.apply(resource('AtomixCluster', 'taken'));
  await space.expectReady('atomixcluster/taken', { reason: 'NameTaken' });
  expect(await space.field('service/taken', '{.spec.ports[*].port}')).toBe('80');
  await space.run('delete service/solo');
  await eventually(() => space.run('get service/solo'), patiently);
});

step(
  'a cluster made again on retained volumes has its data, and clientAuth None needs only the address',
  async () => {
    await space.run('delete atomixcluster/solo --cascade=foreground --timeout=3m');
    await space.apply({ ...solo, spec: { ...solo.spec, security: { clientAuth: 'None' } } });
    await space.expectReady('atomixcluster/solo');
    expect(Object.keys(JSON.parse(await space.field('secret/solo-client', '{.data}')) as object)).toEqual([
      'address',
    ]);
    const source = `import { connect } from 'atomix-ts';
    const atomix = await connect({ timeoutMs: 120000 });
    console.log(await (await atomix.map('kept')).size());
    await atomix.close();`;
    await space.runClient('reader', 'solo', source);
    await eventually(async () => expect(await space.run('logs reader')).toBe('1'), patiently);
  },
);

step('a cluster that has lost its only volume says so, and does not start anew', async () => {
  await space.run('delete pvc/data-solo-0 pod/solo-0');
  await space.expectReady('atomixcluster/solo', { status: 'False', reason: 'DataLost' });
});

step(
  'with deletionPolicy Delete the volumes go with the cluster, and no finalizer waits for it',
  async () => {
    await space.apply(map('orphan', { deletionPolicy: 'Delete' }));
    await space.patch('atomixcluster/solo', { storage: { deletionPolicy: 'Delete' } });
    await eventually(
      async () =>
        expect(await space.field('pvc/data-solo-0', '{.metadata.ownerReferences[*].kind}')).toBe(
          'StatefulSet',
        ),
      patiently,
    );
    await space.run('delete atomixcluster/solo atomicmap/orphan --timeout=2m');
    await eventually(async () => expect(await space.run('get pvc -o name')).toBe(''), patiently);
  },
);
