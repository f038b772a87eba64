// One cluster goes through these in order, with a client writing from the second test to the audit.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createAuthority, issueCertificate } from '../../admin/certificates.js';
import { partitionOf } from '../../protocol/placement.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { kubectl, Namespace, operatorMetric, patiently, resource, scaleOperator, step } from './kubectl.js';
import { LedgerClient } from './ledger-client.js';

const cleanup = cleanupAfter(afterAll);
const demo = 'atomixcluster/demo';
let space: Namespace;
let ledger: LedgerClient;
let authority: string;
let earlierClient: object;

const healthyNodes = async () => (await space.healthyCluster('demo')).nodes;
const podIds = async () =>
  (await space.field('pods -l atomix.io/cluster=demo', '{.items[*].metadata.uid}')).split(' ');

async function secretFiles(role: string) {
  const data = JSON.parse(await space.field(`secret/demo-${role}`, '{.data}')) as Record<string, string>;
  const text = (key: string) => Buffer.from(data[key]!, 'base64').toString();
  return { ca: text('ca.crt'), cert: text('tls.crt'), key: text('tls.key'), serverName: text('server-name') };
}

/** That the API server has counted, of the kinds that the operator writes. */
async function writeCounts() {
  const kinds =
    /group="(atomix\.io|events\.k8s\.io|policy|apps)"|resource="(secrets|services|persistentvolumeclaims|pods)"/;
  const lines = (await kubectl(['get', '--raw', '/metrics'])).split('\n');
  return lines.filter(
    (line) => /^apiserver_request_total.*verb="(APPLY|PATCH|POST|PUT|DELETE)"/.test(line) && kinds.test(line),
  );
}

beforeAll(async () => {
  space = await Namespace.create(cleanup);
});

step('the quickstart becomes Ready, spread over hosts, and says how it got there', async () => {
  await space.run('apply -f examples/quickstart.yaml');
  await space.run(`wait --for=condition=Ready ${demo} atomicmap/settings --timeout=4m`);
  await eventually(
    async () =>
      expect(await space.run(`get ${demo}`)).toMatch(/demo +True +3 +3 +demo-0,demo-1,demo-2 +Healthy/),
    patiently,
  );
  expect(new Set((await space.field('pods', '{.items[*].spec.nodeName}')).split(' ')).size).toBe(3);
  await eventually(
    async () => expect(await space.field('pdb/demo', '{.status.disruptionsAllowed}')).toBe('1'),
    patiently,
  );
  expect(await space.run(`events --for ${demo}`)).toMatch(/WaitingForNodes.*Waiting for demo-0[^]*Healthy/);
});

step('with nothing changed, a new operator changes nothing, and asks for no write', async () => {
  const versions = () =>
    space.field(
      'atomixclusters,atomicmaps,statefulsets,services,secrets,pdb,pods',
      '{.items[*].metadata.resourceVersion}',
    );
  // A leader may move by itself on a starved machine, which is a real change of status.
  await eventually(async () => {
    const before = await versions();
    await kubectl(['-n', 'atomix-system', 'delete', 'pod', '--all']);
    const passes = () => operatorMetric(/reconcile_seconds_count\{kind="AtomixCluster"\} (\d+)/);
    await eventually(async () => expect(await passes()).toBeGreaterThanOrEqual(2), patiently);
    expect(await versions()).toBe(before);
    const [writes, passCount] = [await writeCounts(), await passes()];
    await eventually(async () => expect(await passes()).toBeGreaterThanOrEqual(passCount + 2), patiently);
    expect([writes.length > 0, await writeCounts()]).toEqual([true, writes]);
  });
});

step("writes go on when the leader's pod is deleted, and when all pods are", async () => {
  ledger = await LedgerClient.start(space, 'demo');

  const leader = async () =>
    (await space.field(demo, '{.status.leaders}')).split(',')[partitionOf('settings', 3)]!;
  for (const victims of [
    leader,
    async () => `${await leader()} --force --grace-period=0`,
    () => '-l atomix.io/cluster=demo --force --grace-period=0',
  ]) {
    await space.run(`delete pod ${await victims()}`);
    await healthyNodes();
    await space.expectReady(demo);
    await ledger.expectWritesToGoOn();
  }
});

// The change takes four minutes, so it goes on beside the next tests.
step("a CA of the user's is refused until it is usable, and then taken", async () => {
  earlierClient = await secretFiles('client');
  await space.patch(demo, { security: { caSecretName: 'own-ca', certificateDuration: '48h' } });
  await space.expectReady(demo, { status: 'False', reason: 'BadAuthority' });
  const [cert, key] = ['ca.crt', 'ca.key'].map((name) => join(cleanup.folder(), name)) as [string, string];
  const request = [
    'req',
    '-x509',
    '-newkey',
    'rsa:2048',
    '-nodes',
    '-subj',
    '/CN=own',
    '-out',
    cert,
    '-keyout',
    key,
  ];
  execFileSync('openssl', request, { stdio: 'ignore' });
  authority = readFileSync(cert, 'utf8');
  await space.run(`create secret tls own-ca --cert ${cert} --key ${key}`);
  await space.apply(resource('FlowTable', 'flows', { cluster: 'demo' }));
  await space.expectReady(demo);
  await space.expectReady('flowtable/flows');
  await space.command('demo', 'flows', 'add', 'flows', 'of:1', '{"appId":1,"priority":1}');
});

step('a member whose volume is lost or damaged comes back under a new id', async () => {
  const harms = [
    () => space.run('delete pvc/data-demo-1 pod/demo-1'),
    async () => {
      await space.run(
        'exec demo-1 -- node -e',
        "fs.writeFileSync('/var/lib/atomix/member/identity', 'spoiled')",
      );
      await space.run('delete pod/demo-1');
    },
  ];
  for (const harm of harms) {
    const before = await healthyNodes();
    await harm();
    await eventually(async () => expect((await healthyNodes())[1]!.id).not.toBe(before[1]!.id), patiently);
    await space.expectReady(demo);
  }
});

step('it goes to 1, 3, 5, 3, 1 and 3 nodes, with the active operator killed on the way', async () => {
  cleanup.add(() => scaleOperator(1));
  await scaleOperator(2);
  const ids = new Set((await healthyNodes()).map(({ id }) => id));
  let before = 3;
  for (const replicas of [1, 3, 5, 3, 1, 3]) {
    await space.run(`scale ${demo} --replicas=${replicas}`);
    if (replicas === 5) {
      await eventually(() => space.run('get pod/demo-4'), patiently);
      const system = new Namespace('atomix-system');
      await system.kill(
        (await system.field('lease/atomix-operator', '{.spec.holderIdentity}')).split('_')[0]!,
      );
    }
    await space.expectReady(demo);
    const { nodes, partitions } = await eventually(async () => {
      const report = await space.healthyCluster('demo');
      expect(new Set(report.partitions.map(({ leader }) => leader)).size).toBe(Math.min(3, replicas));
      return report;
    }, patiently);
    expect([(await podIds()).length, ...partitions.map(({ members }) => members.length)]).toEqual(
      Array(4).fill(replicas),
    );
    // The volumes of an earlier shrink are still there, and must not bring their members back.
    expect(nodes.map(({ id }) => ids.has(id))).toEqual(nodes.map((_, ordinal) => ordinal < before));
    for (const { id } of nodes) ids.add(id);
    before = replicas;
  }
  await scaleOperator(1);
  await ledger.expectWritesToGoOn();
});

step(
  "once the user's CA is the only one, a node that never restarted refuses all but its certificates",
  async () => {
    await eventually(async () => expect((await secretFiles('peer')).ca).toBe(authority), patiently);
    const client = await secretFiles('client');
    const foreign = await issueCertificate(await createAuthority('another'), 'admin');
    const attempt = (port: number, tls: object | false) => {
      const options = JSON.stringify({
        address: `127.0.0.1:${port}`,
        tls,
        timeoutMs: 1_500,
        discoverNodes: false,
      });
      const source = `import { connect } from 'atomix-ts';
      await connect(${options}).then((atomix) => (console.log('admitted'), atomix.close()), (error) => console.log(error.message))`;
      return space.run('exec demo-0 -- node --input-type=module -e', source);
    };
    await eventually(
      async () =>
        expect(await attempt(5678, { ...earlierClient, ca: authority })).toContain('cannot connect'),
      patiently,
    );
    expect([await attempt(5678, client), await attempt(5679, await secretFiles('admin'))]).toEqual([
      'admitted',
      'admitted',
    ]);
    expect(await attempt(5679, client)).toContain('role admin or peer');
    for (const port of [5678, 5679]) {
      for (const tls of [false, { ...client, ...foreign }] as const)
        expect(await attempt(port, tls)).toContain('cannot connect');
    }
  },
);

step('a change waits while the cluster is paused, and then rolls through every pod', async () => {
  const before = await podIds();
  await space.run(`annotate ${demo} atomix.io/paused=true`);
  await space.patch(demo, { podTemplate: { labels: { round: 'second' } } });
  await space.expectReady(demo, { reason: 'UpdatingPods' });
  expect(await space.field(demo, '{.status.conditions[?(@.type=="Paused")].status}')).toBe('True');
  expect(await space.field('statefulset/demo', '{.spec.template.metadata.labels.round}')).toBe('');
  await space.run(`annotate ${demo} atomix.io/paused-`);
  await space.expectReady(demo);
  expect((await podIds()).filter((id) => before.includes(id))).toEqual([]);
  await ledger.expectWritesToGoOn();
});

step('a bad image stops at one pod and is named, and reverting it heals', async () => {
  const before = await podIds();
  await space.patch(demo, { image: 'localhost/absent:none' });
  await space.expectReady(demo, {
    status: 'False',
    message: expect.stringMatching(
      /^demo-\d: its image localhost\/absent:none cannot be pulled\.$/,
    ) as string,
  });
  await ledger.expectWritesToGoOn();
  await space.patch(demo, { image: null });
  await space.expectReady(demo);
  expect((await podIds()).filter((id) => before.includes(id))).toHaveLength(2);
});

step('the drain of a host finishes', async () => {
  const host = await space.field('pod/demo-1', '{.spec.nodeName}');
  try {
    await kubectl(['drain', host, '--pod-selector=atomix.io/cluster=demo', '--timeout=3m']);
    await space.expectReady(demo, { status: 'False', reason: 'MembersNotReady' });
    await ledger.expectWritesToGoOn();
  } finally {
    await kubectl(['uncordon', host]);
  }
  await space.expectReady(demo);
});

step('no call has failed, every acknowledged write is there, and none was applied twice', async () => {
  const acknowledged = await ledger.expectCleanAudit();
  await eventually(
    async () => expect(await space.field('atomicmap/settings', '{.status.size}')).toBe(String(acknowledged)),
    patiently,
  );
  expect(await space.atomix('demo', 'flows devices flows')).toMatchObject([{ flows: 1, rebuilds: 0 }]);
});
