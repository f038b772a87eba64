import { Informer } from '../../operator/runtime/informer.js';
import { LeaseElection } from '../../operator/runtime/lease-election.js';
import type { ApiError } from '../../kube/kube-api.js';
import { builtIn, type LiveObject } from '../../kube/objects.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { kubectl, Namespace } from './kubectl.js';
import { relayedApi } from './relay.js';

const shared = cleanupAfter(afterAll);
const cleanup = cleanupAfter(afterEach);
const widgets = { apiVersion: 'test.atomix.io/v1', kind: 'Widget', plural: 'widgets' };
const quiet = { info: () => {}, warn: () => {}, error: () => {} };
let space: Namespace;

/** A change of a CRD makes the API server drop its history of that kind, which is how a real 410 is had. */
function defineWidgets(description: string) {
  const versions = [
    { name: 'v1', served: true, storage: true, schema: { openAPIV3Schema: { type: 'object', description } } },
  ];
  return space.apply({
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name: 'widgets.test.atomix.io' },
    spec: {
      group: 'test.atomix.io',
      scope: 'Namespaced',
      names: { kind: 'Widget', plural: 'widgets' },
      versions,
    },
  });
}

function addWidget(name: string) {
  return eventually(() =>
    space.apply({ apiVersion: widgets.apiVersion, kind: widgets.kind, metadata: { name } }),
  );
}

function stopAfterTest() {
  const controller = new AbortController();
  cleanup.add(() => controller.abort());
  return controller.signal;
}

async function watchWidgets(onChange = () => {}) {
  await space.run('delete widgets --all');
  const { api, relay } = await relayedApi(cleanup);
  const changes: string[] = [];
  const warnings: unknown[] = [];
  let lists = 0;
  const list = api.list.bind(api);
  api.list = (selection) => (lists++, list(selection));
  const informer = new Informer<LiveObject>({
    api,
    selection: { type: widgets, namespace: space.name },
    logger: { ...quiet, warn: ({ error }) => warnings.push(error) },
    watchSeconds: 4,
    onChange: (previous, current) => {
      onChange();
      changes.push(current ? `+${current.metadata.name}` : `-${previous?.metadata.name}`);
    },
  });
  void informer.run(stopAfterTest());
  await informer.synced;
  const expectChanges = (...expected: string[]) => eventually(() => expect(changes).toEqual(expected));
  return { relay, warnings, expectChanges, lists: () => lists };
}

beforeAll(async () => {
  space = await Namespace.create(shared);
  await defineWidgets('first');
  shared.add(() => kubectl(['delete', 'crd', 'widgets.test.atomix.io']));
  await addWidget('established');
});

describe('an informer', () => {
  test('goes on from its last version after a reset, and after a stall that closes nothing', async () => {
    const { relay, warnings, expectChanges } = await watchWidgets();
    await addWidget('a');
    await expectChanges('+a');
    relay.reset();
    await addWidget('b');
    await expectChanges('+a', '+b');
    relay.stall();
    await addWidget('c');
    await expectChanges('+a', '+b', '+c');
    expect(warnings).toContain('the connection has stalled');
  });

  test('lists again after a 410, and so notices what was deleted', async () => {
    const { relay, expectChanges, lists } = await watchWidgets();
    await addWidget('a');
    await expectChanges('+a');
    const [listsBefore, version] = [lists(), await space.field('widget/a', '{.metadata.resourceVersion}')];
    relay.mode = 'refusing';
    relay.reset();
    await space.run('delete widget/a');
    await addWidget('b');
    await defineWidgets('second');
    const watch = `/apis/${widgets.apiVersion}/widgets?watch=true&timeoutSeconds=1&resourceVersion=${version}`;
    await eventually(async () => expect(await kubectl(['get', '--raw', watch])).toContain('"code":410'));
    relay.mode = 'open';
    await expectChanges('+a', '-a', '+b');
    expect(lists()).toBeGreaterThan(listsBefore);
  });

  test('logs a handler that throws, and gives it the change again', async () => {
    let failuresLeft = 2;
    const { warnings, expectChanges } = await watchWidgets(() => {
      if (failuresLeft-- > 0) throw new Error('handler broke');
    });
    await addWidget('a');
    await expectChanges('+a');
    expect(warnings.filter((warning) => warning === 'handler broke')).toHaveLength(2);
  });
});

test('a request that gets no answer ends at its deadline', async () => {
  const { api, relay } = await relayedApi(cleanup, 500);
  relay.mode = 'silent';
  await expect(api.get(builtIn.pod, { namespace: space.name, name: 'a' })).rejects.toThrow(
    'got no answer in 500 ms',
  );
});

test('a Lease has one holder, who gives up before a rival takes over, or hands it on', async () => {
  const signal = stopAfterTest();
  const lease = { namespace: space.name, name: 'election' };
  const candidate = async (identity: string, durationSeconds: number) => {
    const { api, relay } = await relayedApi(cleanup);
    return { relay, election: new LeaseElection({ api, lease, identity, logger: quiet, durationSeconds }) };
  };
  const [first, second, third] = [
    await candidate('first', 6),
    await candidate('second', 6),
    await candidate('third', 6),
  ];
  await first.election.acquire(signal);
  const story: string[] = [];
  void first.election.hold(signal).then(() => story.push('first lost it'));
  const takeover = second.election.acquire(signal).then(() => story.push('second took it'));

  // Nine renewals take longer than a Lease that was not renewed would last.
  const renewals = new Set<string>();
  await eventually(async () =>
    expect(renewals.add(await space.field('lease/election', '{.spec.renewTime}')).size).toBeGreaterThan(9),
  );
  expect(story).toEqual([]);
  first.relay.mode = 'silent';
  first.relay.stall();
  await takeover;
  expect(story).toEqual(['first lost it', 'second took it']);

  await second.election.release();
  expect(await space.field('lease/election', '{.spec.holderIdentity}')).toBe('');
  await third.election.acquire(signal);
  expect([first, second, third].map(({ election }) => election.isHeld)).toEqual([false, false, true]);
});

test('a server that asks for a pause gets one', async () => {
  const api = 'flowcontrol.apiserver.k8s.io/v1';
  const metadata = { name: 'atomix-test-refuse' };
  const limited = {
    nominalConcurrencyShares: 0,
    borrowingLimitPercent: 0,
    limitResponse: { type: 'Reject' },
  };
  const rule = {
    subjects: [{ kind: 'Group', group: { name: 'system:authenticated' } }],
    resourceRules: [
      {
        verbs: ['list', 'watch'],
        apiGroups: ['test.atomix.io'],
        resources: ['widgets'],
        namespaces: [space.name],
      },
    ],
  };
  const schema = { matchingPrecedence: 2, priorityLevelConfiguration: metadata, rules: [rule] };
  cleanup.add(() => space.run(`delete flowschema,prioritylevelconfiguration ${metadata.name}`));
  await space.apply(
    { apiVersion: api, kind: 'PriorityLevelConfiguration', metadata, spec: { type: 'Limited', limited } },
    { apiVersion: api, kind: 'FlowSchema', metadata, spec: schema },
  );
  const { api: client } = await relayedApi(cleanup);
  const selection = { type: widgets, namespace: space.name };
  // A level with no shares still has one seat, so it takes several requests at once to be refused.
  const refusal = await eventually(async () => {
    const results = await Promise.allSettled(Array.from({ length: 50 }, () => client.list(selection)));
    return results.find((result) => result.status === 'rejected')!.reason as ApiError;
  });
  expect(refusal).toMatchObject({ status: 429 });
  expect(refusal.retryAfterMs).toBeGreaterThanOrEqual(1_000);
});
