// What earlier releases wrote must open, whole.
import { cpSync, readdirSync } from 'node:fs';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { expectFormat2Samples, readSamples, sampleRule } from '../support/sample-data.js';
import { atomixScript, root, startCluster, type TestCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);
const fixtures = `${root}test/fixtures`;

async function expectSamples(cluster: TestCluster, fixture: string) {
  const atomix = await cluster.connect();
  const samples = {
    map: [
      { value: { nested: [1, 'two'] }, version: 1 },
      { value: 1, version: 2 },
    ],
    bytes: [0, 128, 255],
    counter: -Number.MAX_SAFE_INTEGER,
    value: 'text',
    set: [1, 2],
    multiset: 3,
    multimap: [1, 2],
    isLockTokenLater: true,
    isTermLater: true,
    queue: [{ totalPending: 1, totalInProgress: 0, totalCompleted: 1 }, 1, 'pending'],
    deadLetters: [{ payload: 'dead', error: 'it failed' }],
    flow: { ...sampleRule, created: expect.any(Number), id: 1970325194332305n },
  };
  for (const prefix of ['snapshot-', 'log-']) {
    expect(await readSamples(atomix, prefix)).toMatchObject(samples);
    if (fixture !== 'format-1') await expectFormat2Samples(atomix, prefix);
  }
}

describe.each(readdirSync(fixtures).filter((name) => name.startsWith('format-')))('%s', (name) => {
  test('its data folder opens', async () => {
    const folder = cleanup.folder();
    cpSync(`${fixtures}/${name}/data`, folder, { recursive: true });
    await expectSamples(await startCluster(cleanup, { folder, replicas: 1, replicationFactor: 1 }), name);
  });

  const stored =
    name === 'format-1' ? [] : [{ location: 'store/', flags: [`--key-file=${fixtures}/${name}/passphrase`] }];
  test.each([{ location: 'backup', flags: [] }, ...stored])(
    'its $location loads',
    async ({ location, flags }) => {
      const cluster = await startCluster(cleanup, { replicas: 1, partitions: 2 });
      const words = [
        'restore',
        `${fixtures}/${name}/${location}`,
        ...flags,
        '--address',
        cluster.nodes[0]!.peerAddress,
      ];
      expect(await launch(process.execPath, [atomixScript, ...words]).ended).toMatchObject({ code: 0 });
      await expectSamples(cluster, name);
    },
  );
});
