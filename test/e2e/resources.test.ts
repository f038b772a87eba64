import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { Namespace, patiently, resource, scaleOperator, step } from './kubectl.js';

const cleanup = cleanupAfter(afterAll);
const solo = resource('AtomixCluster', 'solo', { replicas: 1, partitions: 1 });
let space: Namespace;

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

step('each kind shows its live figures', async () => {
  const kinds = {
    AtomicCounter: ["await (await atomix.counter('atomiccounter')).set(-7)", '-7'],
    AtomicValue: ["await (await atomix.value('atomicvalue')).set(1)", '1'],
    AtomicLock: ["await (await atomix.lock('atomiclock')).lock()", '0 +0'],
    DistributedSet: ["await (await atomix.set('distributedset')).addAll([1, 2])", '2'],
    IndexedMap: ["await (await atomix.indexedMap('indexedmap')).append('a', 1)", '1 +1'],
    Multimap: ["await (await atomix.multimap('multimap')).putAll('a', [1, 2, 3])", '1 +3'],
    Multiset: [
      "await (await atomix.multiset('multiset')).add('a', 2e9); await (await atomix.multiset('multiset')).add('b', 2e9)",
      '2 +4000000000',
    ],
    FlowTable: [
      `const { flowEntry, flowRule } = await import('atomix-ts');
      const device = (await atomix.flowTable('flowtable')).device('of:1');
      for (const priority of [1, 2, 3]) await device.add(flowEntry(flowRule({ deviceId: 'of:1', appId: 1, priority })))`,
      '1 +3 +1 +0 +0',
    ],
  };
  await space.apply(
    ...Object.keys(kinds).map((kind) =>
      resource(kind, kind.toLowerCase(), { cluster: 'solo', deletionPolicy: 'Delete' }),
    ),
  );
  await space.script(
    'solo-0',
    Object.values(kinds)
      .map(([source]) => source)
      .join(';'),
  );
  for (const [kind, [, figures]] of Object.entries(kinds)) {
    await eventually(
      async () => expect(await space.run(`get ${kind}`)).toMatch(new RegExp(`True +solo +${figures} `)),
      patiently,
    );
  }
});

step("a queue's settings follow its resource, and a name of another kind is reported", async () => {
  const settings = async () =>
    JSON.parse(
      await space.script(
        'solo-0',
        "console.log(JSON.stringify(await (await atomix.workQueue('jobs')).settings()))",
      ),
    ) as object;
  await space.apply(resource('WorkQueue', 'jobs', { cluster: 'solo', maxAttempts: 2, taskTimeout: '1m30s' }));
  await space.expectReady('workqueue/jobs');
  expect(await settings()).toMatchObject({ maxAttempts: 2, taskTimeoutMs: 90_000 });
  await space.patch('workqueue/jobs', { maxAttempts: 9, taskTimeout: null });
  await space.expectReady('workqueue/jobs');
  expect(await settings()).toMatchObject({ maxAttempts: 9, taskTimeoutMs: 0 });
  await expect(space.patch('workqueue/jobs', { taskTimeout: 'soon' })).rejects.toThrow('spec.taskTimeout');

  await space.apply(
    resource('WorkQueue', 'mistaken', { cluster: 'solo', name: 'kept', deletionPolicy: 'Delete' }),
  );
  await space.expectReady('workqueue/mistaken', { status: 'False', reason: 'WrongType' });
  await space.run('delete workqueue/mistaken --timeout=2m');
  expect(await sizeOf('kept')).toBe('1');
});

step('with autoCreatePrimitives false, an undeclared primitive is refused with the remedy', async () => {
  await space.patch('atomixcluster/solo', { autoCreatePrimitives: false });
  await space.expectReady('atomixcluster/solo');
  await expect(sizeOf('undeclared')).rejects.toThrow('Apply a resource of kind AtomicMap');
  await space.apply(map('undeclared'));
  await space.expectReady('atomicmap/undeclared');
  expect(await sizeOf('undeclared')).toBe('0');
  await space.patch('atomixcluster/solo', { autoCreatePrimitives: null });
  await space.expectReady('atomixcluster/solo');
});

step('a spec that cannot work is refused when it is applied', async () => {
  const cluster = 'atomixcluster/solo';
  await expect(space.patch(cluster, { partitions: 2 })).rejects.toThrow('partitions cannot be changed');
  await expect(space.patch(cluster, { storage: { size: '1Mi' } })).rejects.toThrow(
    'storage.size cannot shrink',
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

step(
  'volumes grow where their class allows it, and elsewhere that is reported and holds up nothing',
  async () => {
    const sized = () =>
      space.field('atomixcluster/solo', '{.status.conditions[?(@.type=="VolumesSized")].reason}');
    await space.patch('atomixcluster/solo', { storage: { size: '2Gi' } });
    await eventually(async () => expect(await sized()).toBe('CannotGrow'), patiently);
    await space.expectReady('atomixcluster/solo');

    const allow = (value: boolean) =>
      space.run('patch storageclass/standard -p', JSON.stringify({ allowVolumeExpansion: value }));
    try {
      await allow(true);
      await space.patch('atomixcluster/solo', { storage: { size: '3Gi' } });
      // This provisioner has no resizer, so the request is as far as it goes.
      await eventually(async () => expect(await sized()).toBe('Growing'), patiently);
      expect(await space.field('pvc/data-solo-0', '{.spec.resources.requests.storage}')).toBe('3Gi');
    } finally {
      await allow(false);
    }
  },
);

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

step('a cluster that has lost an object to somebody else is still looked after', async () => {
  await space.run('patch pdb/solo --type=merge -p {"metadata":{"ownerReferences":null,"labels":null}}');
  await space.expectReady('atomixcluster/solo', { reason: 'NameTaken' });
  const available = '{.status.conditions[?(@.type=="Available")].status}';
  expect(await space.field('atomixcluster/solo', available)).toBe('True');
  await space.run('delete pdb/solo');
  await space.expectReady('atomixcluster/solo');
});

step('a change to Retain holds although the operator sees it only after the deletion', async () => {
  const owners = () => space.field('pvc/data-solo-0', '{.metadata.ownerReferences[*].kind}');
  await space.patch('atomixcluster/solo', { storage: { deletionPolicy: 'Delete' } });
  await eventually(async () => expect(await owners()).toBe('StatefulSet'), patiently);
  try {
    await scaleOperator(0);
    await space.patch('atomixcluster/solo', { storage: { deletionPolicy: 'Retain' } });
    await space.run('delete atomixcluster/solo --wait=false');
  } finally {
    await scaleOperator(1);
  }
  await space.run('wait --for=delete atomixcluster/solo statefulset/solo pod/solo-0 --timeout=3m');
  expect(await owners()).toBe('');
  expect(await space.field('pvc/data-solo-0', '{.metadata.deletionTimestamp}')).toBe('');
});

step(
  'a cluster made again on retained volumes has its data, and clientAuth None needs only the address',
  async () => {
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
