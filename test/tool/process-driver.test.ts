import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { partitionFolder } from '../../node/storage/data-folder.js';
import { LocalDisk } from '../../node/storage/local-disk.js';
import { readManifest } from '../../node/storage/manifest.js';
import { parseSegment } from '../../node/storage/segment.js';
import { commandLineOf } from '../../testing/drivers/process-identity.js';
import { Cluster, createCluster } from '../../testing/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { driverSuite } from '../support/drivers/lifecycle-suite.js';
import { atomixTest, effects } from '../support/drivers/probes.js';
import { eventually } from '../support/eventually.js';

const cleanup = cleanupAfter(afterAll);

driverSuite(cleanup, 'process', 'latest');

test.each([{ subnet: '10.1.1.0/24' }, { cpu: '0' }, { memory: '1g' }, { version: '0.1.0' }])(
  '%j is refused with the name of the driver that can',
  async (options) => {
    const cluster = new Cluster('refused', { driver: 'process', dataDir: cleanup.folder() });
    await expect(cluster.setup(options)).rejects.toThrow('Use the container driver');
    await expect(cluster.network.setup()).rejects.toThrow('Use the container driver');
  },
);

const newCluster = (nodes: number) => createCluster({ name: 'own', nodes, dataDir: cleanup.folder() });

test('the ports can be chosen, and a fault may still start with null', async () => {
  const port = await cleanup.ports();
  await using cluster = await createCluster({ name: 'ports', nodes: 2, port, dataDir: cleanup.folder() });
  const addresses = (await cluster.servers()).map((node) => node.clientAddress);
  expect(addresses).toEqual([`127.0.0.1:${port}`, `127.0.0.1:${port + 10}`]);
  await cluster.network.delay(null, { latency: 7 });
  expect(await effects(cluster)).toMatchObject([[{ $case: 'delay' }], [{ $case: 'delay' }]]);
});

test("a teardown ends the node's commands, skips a stranger's files, and spares the original of a copy", async () => {
  await using cluster = await newCluster(1);
  const node = (await cluster.node(1))!;
  await node.execute('sh', '-c', 'echo $$ > draft && mv draft pid && exec sleep 600');
  await eventually(() => expect(existsSync(join(node.path!, 'pid'))).toBe(true));
  const pid = Number(readFileSync(join(node.path!, 'pid'), 'utf8'));
  writeFileSync(join(cluster.path, 'results-1.json'), '{"ok":1}');
  writeFileSync(join(cluster.path, 'own-7.json'), '{"ok":1}');

  const dataDir = cleanup.folder();
  cpSync(cluster.path, join(dataDir, 'own'), {
    recursive: true,
    filter: (path) => !path.includes('/own-1/'),
  });
  await new Cluster('own', { dataDir }).teardown();
  expect([await node.status, await commandLineOf(pid)]).toEqual(['running', expect.arrayContaining(['600'])]);
  await cluster.teardown();
  expect(await commandLineOf(pid)).not.toContain('600');
});

test('the cuts of a removed node go with it, and kept files ask for all their nodes', async () => {
  await using cluster = await newCluster(2);
  const client = await cluster.addNode('client');
  await cluster.network.partition(1, client);
  await cluster.removeNode(client);
  expect(await effects(cluster)).toEqual([[], []]);

  await cluster.teardown({ keep: true });
  await expect(cluster.setup({ nodes: 1 })).rejects.toThrow('has the kept files of node 2');
});

test('a node whose damaged tail was sealed reports damage, and the undo has it rebuilt', async () => {
  await using cluster = await newCluster(3);
  const node = (await cluster.node(2))!;
  const folder = partitionFolder(0);
  await eventually(async () => {
    const segment = (await readManifest(new LocalDisk(node.path!), folder)).segments.at(-1)!;
    const bytes = readFileSync(join(node.path!, folder, segment.name));
    expect(segment.syncedBytes).toBeGreaterThan(0);
    expect(segment.syncedBytes).toBe(parseSegment(segment.name, segment, bytes).lastFrame.end);
  });
  const undo = await node.damageTail();
  await undo();
  expect(await node.logs()).toMatch(/"damage"[^]*joined the cluster/);
  expect(await node.client.status()).toBe(true);
});

test('a cluster that has lost every volume is not founded anew', async () => {
  await using cluster = await newCluster(1);
  const undo = await (await cluster.node(1))!.loseVolume();
  await expect(undo()).rejects.toThrow('has lost its data');
});

test('entropy passes with lost volumes and damaged tails, and refuses them without three copies', async () => {
  const entropy = (nodes: number) =>
    atomixTest(
      `entropy -n ${nodes} --seed 1 -s 20 --ops 20 -t 8s --recovery-within 1m disk 500ms -t 500ms -v 500ms`,
      cleanup.folder(),
    ).ended;
  expect(await entropy(2)).toMatchObject({ code: 1, stderr: expect.stringContaining('needs 3 copies') });
  expect(await entropy(3)).toEqual({
    code: 0,
    stderr: '',
    stdout: expect.stringMatching(/function exit \((lost_volume|damaged_tail)[^]*\nPassed /),
  });
}, 240_000);
