import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Mutex } from '../../base/mutex.js';
import { type ExperimentEnvironment, ExperimentReconcile } from '../../chaos/experiment/reconcile.js';
import { isoTime } from '../../chaos/experiment/timeline.js';
import { connect } from '../../client/index.js';
import {
  type ExperimentProgress,
  workloadKinds,
  initialProgress,
} from '../../protocol/resources/experiment.js';
import { type ChaosCluster, experimentSpec, startChaosCluster } from '../support/chaos-cluster.js';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { devExperiment } from '../support/dev-experiment.js';
import { eventually } from '../support/eventually.js';
import { seed } from '../support/random.js';
import { root, toArray } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const atomixTest = (...args: string[]) =>
  launch(process.execPath, [`${root}dist/cli/atomix-test.js`, ...args]).ended;

test(`atomix dev runs an experiment to its verdict, and check gives the same from the history, SEED=${seed}`, async () => {
  const faults = [
    { partition: {}, target: 'Leader', for: '3s' },
    { podKill: {}, target: 'Follower', after: '4s' },
  ];
  const spec = {
    duration: '10s',
    seed,
    faults,
    workload: { opsPerSecond: 100 },
    expect: { recoveryWithin: '1m' },
  };
  const { output, folder, address } = await devExperiment(cleanup, {
    spec,
    cluster: { autoCreatePrimitives: false },
  });
  await eventually(() => expect(output.stdout).toContain('Its report is'), { withinMs: 110_000 });
  expect(output.stdout).toMatch(
    /Injected: partition isolates test-\d, the leader[^]*Injected: podKill[^]*has stopped/,
  );
  const verdict = /x: (Passed.*\n.*\n)/.exec(output.stdout)?.[1] ?? output.stdout;

  const [history, report] = [join(folder, 'history.jsonl'), join(cleanup.folder(), 'again.html')];
  expect(await atomixTest('check', history, '--report', report)).toEqual({
    code: 0,
    stdout: verdict,
    stderr: '',
  });
  const page = readFileSync(report, 'utf8');
  expect(page).toBe(readFileSync(join(folder, 'report.html'), 'utf8'));
  for (const text of [...workloadKinds, 'podKill of', 'partition 2', 'term 2']) expect(page).toContain(text);
  const atomix = await connect({ address });
  cleanup.add(() => atomix.close());
  expect(await toArray(atomix.primitives())).toEqual([]);

  const recorded = readFileSync(history, 'utf8');
  expect(recorded).toMatch(/"type":"end".*"outcome":"agree".*Partition 2 is the same on 3 of 3 members/);
  const differing = join(cleanup.folder(), 'differing.jsonl');
  writeFileSync(differing, recorded.replace('"outcome":"agree"', '"outcome":"differ"'));
  expect(await atomixTest('check', differing)).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^Failed \(ReplicasDiffer\)/),
  });

  const doubled = readFileSync(history, 'utf8').replace(
    /("ok".*atomiccounter.*"add","value":\["",)\d+/,
    '$1999999',
  );
  writeFileSync(history, doubled);
  expect(await atomixTest('check', history)).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^Failed \(NotLinearizable\)[^]*ok add \("", 1\) gave 999999/),
  });
  expect(await atomixTest('check')).toMatchObject({ code: 2 });
});

describe('the reconcile', () => {
  let cluster: ChaosCluster;
  let count = 0;
  const injectionMutex = new Mutex();

  beforeAll(async () => {
    cluster = await startChaosCluster(cleanup);
  });

  afterEach(async () => {
    await cluster.connections.heal(['']);
    await cluster.heal();
  });

  /** Each pass has a reconcile of its own, which knows only what the last one saved. */
  function experiment(given: object) {
    const run = {
      id: `e${++count}`,
      name: 'x',
      seed,
      spec: experimentSpec(given),
      progress: initialProgress,
      failsToSave: ((): boolean => false) as (progress: ExperimentProgress) => boolean,
      reconcile: () => new ExperimentReconcile(run, run.progress, stage),
      states: () => run.progress.timeline?.map(({ state }) => state),
      until: (check: (progress: ExperimentProgress) => void) =>
        eventually(async () => {
          await run.reconcile().advance();
          check(run.progress);
        }),
    };
    const stage: ExperimentEnvironment = {
      connections: cluster.connections,
      partitionCount: 1,
      injectionMutex,
      killPod: (name) => cluster.nodes.find((node) => node.name === name)!.kill(),
      startWorkload: () => Promise.reject(new Error('these have no workload')),
      syncWorkload: () => Promise.resolve({ kind: 'waiting', message: 'It is silent.' }),
      reportRound: () => Promise.resolve(),
      save(progress) {
        if (run.failsToSave(progress)) return Promise.reject(new Error('interrupted'));
        run.progress = structuredClone(progress);
        return Promise.resolve();
      },
    };
    return run;
  }
  const inForce = async () => (await cluster.connections.observe()).faults.length;

  test('injects nothing that it could not record, and never repeats a round that it could not confirm', async () => {
    const run = experiment({ faults: [{ crash: {}, every: '1h', for: '10m' }] });
    run.failsToSave = ({ timeline }) => timeline?.length === 1;
    await expect(run.reconcile().advance()).rejects.toThrow('interrupted');
    expect(await inForce()).toBe(0);
    run.failsToSave = ({ timeline }) => timeline?.[0]?.state === 'Active';
    await expect(run.reconcile().advance()).rejects.toThrow('interrupted');
    expect([run.states(), await inForce()]).toEqual([['Injecting'], 1]);
    await run.reconcile().advance();
    await cluster.heal();
    await run.reconcile().advance();
    expect([run.states(), await inForce()]).toEqual([['Failed'], 0]);
  });

  test('makes one round, and no burst, after an absence', async () => {
    const run = experiment({ faults: [{ duplicate: {}, every: '1h', for: '1ms' }] });
    await run.until(() => expect(run.states()).toEqual(['Ended']));
    run.progress.schedule![0]!.dueAt = isoTime(Date.now() - 10 * 3_600_000);
    await run.until(() => expect(run.states()).toEqual(['Ended', 'Ended']));
    await run.reconcile().advance();
    expect(run.states()).toHaveLength(2);
  });

  test('holds the next kill until the cluster is healthy, and records who was hit and how soon it recovered', async () => {
    const run = experiment({
      faults: [0, 1].map((ordinal) => ({ podKill: {}, members: [`test-${ordinal}`] })),
      allowQuorumLoss: true,
    });
    await run.until(({ schedule }) =>
      expect(schedule?.[1]?.waitingFor).toBe('health: test-0 does not answer'),
    );
    expect(cluster.nodes.map((node) => node.isRunning)).toEqual([false, true, true]);
    await cluster.heal();
    await run.until(() => expect(cluster.nodes[1]!.isRunning).toBe(false));
    await cluster.heal();
    await run.until(({ phase }) => expect(phase).toBe('Completed'));
    const hit = (name: string) => ({
      members: [name],
      state: 'Ended',
      endsAt: expect.any(String),
      recoveredAfter: expect.any(String),
    });
    expect(run.progress).toMatchObject({
      verdict: 'Inconclusive',
      reason: 'NoWorkload',
      timeline: [hit('test-0'), hit('test-1')],
    });
  });

  test("spares the quorum, counting another experiment's faults, and lifts its own when it is paused", async () => {
    const first = experiment({ faults: [{ partition: {}, members: ['test-2'], every: '1h', for: '10m' }] });
    const second = experiment({ faults: [{ pause: {}, members: ['test-1'], for: '10m' }] });
    await first.until(() => expect(first.states()).toEqual(['Active']));
    await second.until(({ schedule }) => expect(schedule?.[0]?.waitingFor).toContain('majority'));
    first.spec = { ...first.spec, paused: true };
    await first.until(({ phase }) => expect([phase, first.states()]).toEqual(['Paused', ['Ended']]));
    await second.until(() => expect(second.states()).toEqual(['Active']));
    expect([await second.reconcile().cleanUp(), await inForce()]).toEqual([true, 0]);
  });

  test('lets only one of two experiments that strike at the same moment take a member', async () => {
    const runs = [0, 1].map((ordinal) =>
      experiment({ faults: [{ pause: {}, members: [`test-${ordinal}`], for: '10m' }] }),
    );
    await Promise.all(runs.map((run) => run.reconcile().advance()));
    expect(await inForce()).toBe(1);
  });

  test('ends when its workload stays silent, or a member stays away after the last round', async () => {
    const longAgo = isoTime(Date.now() - 3_600_000);
    const silent = experiment({ duration: '1m', workload: {} });
    silent.progress = { ...initialProgress, phase: 'Running', startedAt: longAgo };
    await silent.reconcile().advance();
    expect(silent.progress).toMatchObject({
      reason: 'WorkloadLost',
      message: expect.stringContaining('silent'),
    });

    const run = experiment({ faults: [{ duplicate: {}, members: ['test-0'], for: '1ms' }] });
    await run.reconcile().advance();
    await cluster.nodes[2]!.kill();
    Object.assign(run.progress.timeline![0]!, { startedAt: longAgo, endsAt: longAgo });
    await run.until(({ phase }) => expect(phase).toBe('Completed'));
    expect(run.progress.message).toContain('test-2 does not answer');
  });

  test.each([
    [{ latency: { delay: '100ms', jitter: '5s' }, target: 'All' }, 'Skipped', 'Set spec.allowQuorumLoss'],
    [{ crash: {}, target: 'All' }, 'Skipped', 'Set spec.allowQuorumLoss'],
    [{ drop: { probability: 1 }, target: 'All' }, 'Skipped', 'Set spec.allowQuorumLoss'],
    [{ pause: {}, members: ['other-0'] }, 'Skipped', 'no member "other-0". It has test-0, test-1, test-2'],
    [{ partition: { shape: 'Halves' }, target: 'All' }, 'Skipped', 'cut no link'],
    [{ partition: {}, injector: 'Kernel' }, 'Failed', 'no kernel injector'],
  ])('reports %j as %s', async (fault, state, why) => {
    const run = experiment({ faults: [fault] });
    await run.until(({ phase }) => expect(phase).toBe('Completed'));
    const message = expect.stringContaining(why);
    expect(run.progress).toMatchObject({
      verdict: 'Inconclusive',
      faultsInjected: 0,
      message,
      timeline: [{ state, message }],
    });
  });

  test('keeps a bounded timeline', async () => {
    const run = experiment({ faults: [{ pause: {}, members: ['nobody'], every: '1h' }] });
    await run.until(({ schedule }) => {
      schedule![0]!.dueAt = isoTime(0);
      expect(schedule![0]!.rounds).toBe(70);
    });
    expect(run.progress.timeline!.map(({ round }) => round)).toEqual(
      Array.from({ length: 64 }, (_, position) => position + 7),
    );
  });
});
