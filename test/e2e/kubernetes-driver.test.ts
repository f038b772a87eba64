import { Cluster } from '../../testing/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { faultSuite } from '../support/drivers/fault-suite.js';
import { atomixTest, effects } from '../support/drivers/probes.js';
import { context, Namespace, resource, testTimeoutMs } from './kubectl.js';

const cleanup = cleanupAfter(afterAll);
let space: Namespace;

const options = () => ({ driver: 'kubernetes', namespace: space.name, context }) as const;
const flags = () => ['--driver', 'kubernetes', '--namespace', space.name, '--context', context];
const command = (line: string) => atomixTest([...line.split(' '), ...flags()]).ended;

beforeAll(async () => {
  space = await Namespace.create(cleanup);
  await space.apply(
    resource('AtomixCluster', 'arena', { storage: { deletionPolicy: 'Delete' }, chaos: { enabled: true } }),
  );
  await space.expectReady('atomixcluster/arena');
}, testTimeoutMs);

describe('faults:', () => faultSuite(cleanup, () => ({ name: 'arena', options: options(), flags: flags() })));

test.each(['setup', 'teardown', 'add-node', 'remove-node 1', 'upgrade', 'stop 1', 'restart 1'])(
  '%s is left to the operator',
  async (action) => {
    expect(await command(`cluster arena ${action}`)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Use the process or the container driver'),
    });
  },
);

test('entropy leaves no primitive, and cleanup ends the faults of tests and leaves the cluster', async () => {
  expect(JSON.stringify(await space.atomix('arena', 'primitives'))).not.toContain('entropy');
  await command('cluster arena partition-halves');
  await command('cluster arena kill 1');
  expect(await command('cluster cleanup')).toMatchObject({ code: 0 });
  await using cluster = new Cluster('arena', options());
  await cluster.waitForStart();
  expect(await effects(cluster)).toEqual([[], [], []]);
});

test('a cluster that has not opted in is refused', async () => {
  await space.apply(
    resource('AtomixCluster', 'plain', { replicas: 1, storage: { deletionPolicy: 'Delete' } }),
  );
  expect(await command('cluster plain partition-random')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('spec.chaos.enabled'),
  });
  expect((await command('cluster list')).stdout).toBe('arena\n');
});
