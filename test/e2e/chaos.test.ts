import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ExperimentStatus } from '../../protocol/resources/experiment.js';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { root } from '../support/test-cluster.js';
import {
  context,
  kubectl,
  Namespace,
  operatorMetric,
  patiently,
  resource,
  scaleOperator,
  step,
  testTimeoutMs,
} from './kubectl.js';

const cleanup = cleanupAfter(afterAll);
let space: Namespace;

const atomixTest = (...args: string[]) =>
  launch(process.execPath, [`${root}dist/cli/atomix-test.js`, ...args]).ended;
const experiment = (name: string, spec: object) =>
  resource('ChaosExperiment', name, { cluster: 'arena', ...spec });
const statusOf = async (name: string) =>
  JSON.parse(await space.field(`chaosexperiment/${name}`, '{.status}')) as ExperimentStatus;
const reaches = (name: string, expected: object) =>
  eventually(async () => expect(await statusOf(name)).toMatchObject(expected), patiently);
const podIds = () => space.field('pods -l atomix.io/cluster=arena', '{.items[*].metadata.uid}');
const events = (name: string) => space.run(`get events --field-selector involvedObject.name=${name}`);
const isolate = (member: string, more: object = {}) => ({
  partition: {},
  members: [member],
  for: '20m',
  every: '1h',
  ...more,
});

async function passes(name: string) {
  await space.run(`wait --for=condition=Complete chaosexperiment/${name} --timeout=8m`);
  const status = await statusOf(name);
  expect([status.verdict, status.message, status.proof]).toEqual(['Passed', expect.any(String), undefined]);
  await space.run(`wait --for=condition=Passed chaosexperiment/${name} --timeout=1s`);
  return status;
}

/** What becomes of plain TCP connections from one node's pod to a port of another's. */
async function connections(from: string, to: string, port: number, count = 1) {
  const ip = await space.field(`pod/${to}`, '{.status.podIP}');
  const source = `const outcomes = await Promise.all(Array.from({ length: ${count} }, () => new Promise((resolve) => {
    net.connect({ host: '${ip}', port: ${port}, timeout: 900 })
      .on('connect', () => resolve('connects')).on('timeout', () => resolve('times out')).on('error', () => resolve('fails'));
  }))); console.log(outcomes.join('\\n')); process.exit();`;
  const module = `import net from 'node:net'; ${source}`;
  return (await space.run(`exec ${from} -c atomix -- node --input-type=module -e`, module)).split('\n');
}

const connection = async (from: string, to: string, port = 5679) => (await connections(from, to, port))[0];
const connects = (from: string, to: string) =>
  eventually(async () => expect(await connection(from, to)).toBe('connects'), patiently);

async function optIn(chaos: object) {
  await space.patch('atomixcluster/arena', { chaos });
  await space.expectReady('atomixcluster/arena');
}

beforeAll(async () => {
  space = await Namespace.create(cleanup);
  await space.apply(
    resource('AtomixCluster', 'arena', {
      storage: { deletionPolicy: 'Delete' },
      autoCreatePrimitives: false,
    }),
  );
  await space.expectReady('atomixcluster/arena');
}, testTimeoutMs);

step('a cluster that has not opted in is not touched, and the status says how to opt in', async () => {
  const before = await podIds();
  await space.run('apply -f examples/chaos/pod-kills.yaml');
  await reaches('pod-kills', {
    phase: 'Pending',
    reason: 'ChaosNotEnabled',
    message: expect.stringContaining('kubectl patch atomixcluster arena'),
  });
  expect(await connection('arena-0', 'arena-1', 5681)).toBe('fails');
  await space.run('delete chaosexperiment pod-kills');
  expect([await podIds(), await space.run('get pods -l atomix.io/experiment')]).toEqual([before, '']);
});

step('the API server refuses a bad experiment, and any change but a pause', async () => {
  await expect(space.apply(experiment('bad', { faults: [{ pause: {}, crash: {} }] }))).rejects.toThrow(
    'exactly one of',
  );
  await expect(space.apply(experiment('bad', { workload: {} }))).rejects.toThrow('needs a duration');
  await space.run('apply -f examples/chaos/background.yaml');
  await expect(space.patch('chaosexperiment/background', { duration: '1m' })).rejects.toThrow('only paused');
  await space.patch('chaosexperiment/background', { paused: true });
  await space.run('delete chaosexperiment background');
});

step(
  'the example with a partition and latency passes, and its report and history can be fetched',
  async () => {
    await space.run('apply -f examples/chaos/cluster.yaml');
    await optIn({ enabled: true });
    await space.run('apply -f examples/chaos/split-brain.yaml');
    const { timeline, calls } = await passes('split-brain');
    for (const kind of ['partition', 'latency']) {
      expect(timeline).toContainEqual(
        expect.objectContaining({ kind, state: 'Ended', injector: 'Transport' }),
      );
    }
    expect(calls!.failed + calls!.unknown).toBeGreaterThan(0);
    expect(await space.run('get chaosexperiments')).toMatch(
      /split-brain +arena +Completed +Passed +PromisesKept +\d+ +\d{4} +\d+ +\d+ +\d+m?s/,
    );
    for (const reason of ['FaultInjected', 'FaultEnded', 'Passed']) {
      await eventually(async () => expect(await events('split-brain')).toContain(` ${reason} `));
    }
    expect(
      await operatorMetric(/atomix_chaos_verdict\{.*experiment="split-brain",verdict="Passed"\} (\d+)/),
    ).toBe(1);
    expect(
      await operatorMetric(/atomix_chaos_rounds_total\{kind="partition",result="injected"\} (\d+)/),
    ).toBeGreaterThan(0);
    expect(await space.atomix('arena', 'primitives')).toEqual([]);

    const [report, history] = ['report.html', 'history.jsonl'].map((name) =>
      join(cleanup.folder(), name),
    ) as [string, string];
    const fetched = await atomixTest(
      'report',
      'split-brain',
      '-n',
      space.name,
      '--context',
      context,
      '-o',
      report,
      '--history',
      history,
    );
    expect(fetched).toMatchObject({ code: 0, stderr: '' });
    expect(readFileSync(report, 'utf8')).toMatch(/<title>split-brain: Passed[^]*<\/html>/);
    expect(await atomixTest('check', history)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(`${calls!.ok} ok`),
    });
  },
);

step('the example with pod kills passes', async () => {
  const before = (await podIds()).split(' ');
  await space.run('apply -f examples/chaos/pod-kills.yaml');
  const { timeline } = await passes('pod-kills');
  const victims = new Set(timeline!.flatMap(({ members }) => members));
  expect(victims.size).toBeGreaterThan(0);
  expect((await podIds()).split(' ').map((id) => before.includes(id))).toEqual(
    [0, 1, 2].map((ordinal) => !victims.has(`arena-${ordinal}`)),
  );
});

step(
  'with the operator killed in the middle, a fault still ends on time and the experiment passes',
  async () => {
    const faults = [{ partition: {}, members: ['arena-2'], for: '40s' }];
    await space.apply(
      experiment('orphan', {
        duration: '45s',
        faults,
        workload: { primitives: ['AtomicMap'], opsPerSecond: 20 },
      }),
    );
    await reaches('orphan', { timeline: [{ state: 'Active' }] });
    const endsAtMs = Date.parse((await statusOf('orphan')).timeline![0]!.endsAt!);
    try {
      await new Namespace('atomix-system').kill('-l app.kubernetes.io/name');
      await scaleOperator(0);
      const ending = () =>
        space
          .run('logs arena-2')
          .then((log) => log.split('\n').findLast((line) => line.includes('a fault ')));
      expect(await ending()).toContain('a fault begins');
      await eventually(async () => expect(await ending()).toContain('a fault has ended'), patiently);
      const { time } = JSON.parse((await ending())!) as { time: string };
      expect(Math.abs(Date.parse(time) - endsAtMs)).toBeLessThan(5_000);
      await eventually(() => space.run('exec arena-2 -- atomix status'), patiently);
      expect((await statusOf('orphan')).timeline![0]!.state).toBe('Active');
    } finally {
      await scaleOperator(1);
    }
    expect((await passes('orphan')).timeline).toHaveLength(1);
  },
);

step('an experiment that is deleted at once, or in the middle, leaves nothing', async () => {
  const spec = {
    duration: '20m',
    faults: [{ pause: {}, members: ['arena-1'], for: '20m' }],
    workload: { opsPerSecond: 10 },
  };
  await space.apply(experiment('brief', spec));
  await space.run('delete chaosexperiment brief');
  await space.apply(experiment('brief', spec));
  await reaches('brief', { timeline: [{ state: 'Active' }] });
  await expect(space.run('exec arena-0 -- atomix status')).rejects.toThrow(
    'command terminated with exit code 1',
  );
  await space.run('delete chaosexperiment brief --timeout=2m');
  await eventually(() => space.run('exec arena-0 -- atomix status'), patiently);
  expect(await space.atomix('arena', 'primitives')).toEqual([]);
  await space.run('wait --for=delete pod/brief-workload --timeout=2m');
});

step(
  "the kernel's cut times out a plain connect, spares other ports, and follows a member to a new pod",
  async () => {
    await kubectl([
      'label',
      'namespace',
      space.name,
      '--overwrite',
      'pod-security.kubernetes.io/enforce=privileged',
    ]);
    await optIn({ enabled: true, kernel: true });
    await space.apply(experiment('kernel', { faults: [isolate('arena-2')] }));
    await reaches('kernel', { timeline: [{ state: 'Active', injector: 'Kernel' }] });
    const outcomes = () => Promise.all([connection('arena-0', 'arena-2'), connection('arena-2', 'arena-1')]);
    const isCut = () =>
      eventually(async () => expect(await outcomes()).toEqual(['times out', 'times out']), patiently);
    await isCut();
    await connects('arena-0', 'arena-1');
    await eventually(async () => expect(await connection('arena-0', 'arena-2', 9090)).toBe('connects'));
    await expect(space.script('arena-0', 'await atomix.primitives().next()')).resolves.toBe('');
    await eventually(
      async () =>
        expect(await space.field('atomixcluster/arena', '{.status.leaders}')).toMatch(
          /^(arena-[01],? ?){3}$/,
        ),
      patiently,
    );

    await space.run('delete pod arena-2');
    await eventually(
      async () => expect(await connection('arena-0', 'arena-2', 9090)).toBe('connects'),
      patiently,
    );
    await isCut();
    expect(await space.field('pod/arena-2', '{.status.containerStatuses[?(@.name=="atomix")].ready}')).toBe(
      'false',
    );
    await space.patch('chaosexperiment/kernel', { paused: true });
    await reaches('kernel', { phase: 'Paused', timeline: [{ state: 'Ended' }] });
    await Promise.all([connects('arena-0', 'arena-2'), connects('arena-2', 'arena-1')]);
    await space.expectReady('atomixcluster/arena');
  },
);

step("the kernel's drop loses its share of packets, and ends by itself", async () => {
  await space.apply(
    experiment('loss', { faults: [{ drop: { probability: 0.4 }, members: ['arena-1'], for: '30s' }] }),
  );
  await reaches('loss', { timeline: [{ state: 'Active', injector: 'Kernel' }] });
  const lost = async () =>
    (await connections('arena-0', 'arena-1', 5679, 200)).filter((outcome) => outcome === 'times out').length;
  expect((await lost()) / 200).toBeCloseTo(0.4, 0.4);
  await reaches('loss', { phase: 'Completed', reason: 'NoWorkload' });
  await eventually(async () => expect(await lost()).toBe(0));
});

step('an experiment whose cluster is deleted ends, and can be deleted', async () => {
  await space.apply(experiment('last', { faults: [isolate('arena-0')] }));
  await reaches('last', { timeline: [{ state: 'Active' }] });
  await space.run('delete atomixcluster arena');
  await reaches('last', { phase: 'Completed', verdict: 'Inconclusive', reason: 'ClusterNotFound' });
  await space.run('delete chaosexperiments --all --timeout=2m');
});
