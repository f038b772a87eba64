// Real nodes on volumes that are damaged, go back in time, or hold another state.
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { NodeProcess } from '../../local/node-process.js';
import { LocalDisk } from '../../node/storage/local-disk.js';
import { readManifest } from '../../node/storage/manifest.js';
import { parseSegment } from '../../node/storage/segment.js';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { atomixScript, metric, startCluster, type TestCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);
const partitionFolder = 'member/partition-0';

type Trio = [NodeProcess, NodeProcess, NodeProcess];

const verify = ({ nodes }: TestCluster) =>
  launch(process.execPath, [atomixScript, 'status', '--verify', '--address', nodes[0]!.peerAddress]).ended;

/** The last segment of a stopped node, and the record in it that has the text. The record is a view of `bytes`. */
async function findRecord(node: NodeProcess, text: string) {
  const segment = (await readManifest(new LocalDisk(node.dataDir), partitionFolder)).segments.at(-1)!;
  const path = join(node.dataDir, partitionFolder, segment.name);
  const bytes = readFileSync(path);
  const { entries, lastFrame } = parseSegment(path, segment, bytes);
  return { path, bytes, lastFrame, record: entries.find(({ record }) => record.includes(text))!.record };
}

/** Changes a stored value and mends its checksum, so that only a comparison of states can show it. */
async function forge(node: NodeProcess, text: string, forged: string) {
  const { path, bytes, record } = await findRecord(node, text);
  record.write(forged, record.indexOf(text));
  record.writeUInt32LE(crc32(record.subarray(4)));
  writeFileSync(path, bytes);
}

test('a write that a damaged node had acknowledged is not voted away while its other holder is gone', async () => {
  const cluster = await startCluster(cleanup);
  const [holder, damaged, behind] = cluster.nodes as Trio;
  await cluster.settleLeader();
  const map = await (await cluster.connect({ sessionTimeoutMs: 3_600_000 })).map('m');
  await behind.stop();
  await map.put('key', 'precious');
  await Promise.all([holder.kill(), damaged.kill()]);

  // As after a power cut, which takes the mark behind the frame. If a seal came first, the node reports damage.
  const { path, bytes, record, lastFrame } = await findRecord(damaged, 'precious');
  record[record.length - 1]! ^= 1;
  writeFileSync(path, bytes.subarray(0, lastFrame.end));
  await Promise.all([damaged.start(), behind.start()]);
  await expect(map.get('key', { timeoutMs: 4_000 })).rejects.toMatchObject({ code: 'Unavailable' });
  expect((await cluster.local.reconcile()).step).toMatchObject({ kind: 'wait', reason: 'NoLeader' });

  await cluster.heal();
  expect((await map.get('key'))?.value).toBe('precious');
  expect(await verify(cluster)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('The replicas agree'),
  });
});

test('a volume that is newer than the majority is set aside and rebuilt, and the later writes stay', async () => {
  const cluster = await startCluster(cleanup);
  const [first, second, newest] = cluster.nodes as Trio;
  const stopAll = () => Promise.all(cluster.nodes.map((node) => node.stop()));
  const add = async (element: string) => {
    const atomix = await cluster.connect();
    await (await atomix.set('s')).add(element);
    await atomix.close();
  };
  await add('before');
  await stopAll();
  const copies = new Map([first, second].map((node) => [node, cleanup.folder()]));
  for (const [node, copy] of copies) cpSync(node.dataDir, copy, { recursive: true });
  // Each start brings a later term, with which the newest volume could otherwise win an election.
  for (const element of ['lost', 'lost too']) {
    await cluster.heal();
    await add(element);
    await stopAll();
  }
  for (const [node, copy] of copies) {
    rmSync(node.dataDir, { recursive: true });
    cpSync(copy, node.dataDir, { recursive: true });
  }

  await Promise.all([first.start(), second.start()]);
  await add('after');
  await cluster.heal();
  expect((await (await (await cluster.connect()).set('s')).toArray()).sort()).toEqual(['after', 'before']);
  const { code, stdout } = await verify(cluster);
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/test-2 set its copy of partition 0 aside.*history/),
  ]);
  const setAside = join(newest.dataDir, 'set-aside/partition-0');
  expect(
    readdirSync(setAside)
      .map((name) => readFileSync(join(setAside, name), 'latin1'))
      .join(),
  ).toContain('lost too');
  expect(await metric(newest, 'atomix_partition_rebuild_timestamp_seconds')).toBeGreaterThan(0);
});

test('one replica with another state is outvoted, and three that all differ stop until one is approved', async () => {
  const cluster = await startCluster(cleanup);
  const [, odd] = cluster.nodes as Trio;
  const map = await (await cluster.connect()).map<string>('m');
  const write = async (key: string) => {
    await map.put(key, `${key} is right`);
    await eventually(async () => expect((await verify(cluster)).code).toBe(0));
  };
  await write('a');
  await odd.stop();
  await forge(odd, 'a is right', 'a is wrong');
  await odd.start();
  await eventually(() => expect(existsSync(join(odd.dataDir, 'set-aside/partition-0'))).toBe(true));
  await cluster.heal();

  await write('b');
  await Promise.all(cluster.nodes.map((node) => node.stop()));
  for (const [ordinal, node] of cluster.nodes.entries())
    await forge(node, 'b is right', `b is num ${ordinal}`.padEnd(10));
  await cluster.local.start();
  expect(await verify(cluster)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('The replicas differ'),
  });
  await cluster.settleLeader();
  const message = await eventually(async () => {
    const { step } = await cluster.local.reconcile();
    expect(step).toMatchObject({
      reason: 'ReplicasDiffer',
      message: expect.stringContaining('would be test-0'),
    });
    return (step as { message: string }).message;
  });
  expect(await metric(cluster.nodes[0]!, 'atomix_partition_diverged')).toBe(1);
  await expect(map.get('b', { timeoutMs: 1_000 })).rejects.toThrow('no majority agrees');

  cluster.local.recoveryToken = /=(\S+)\.$/.exec(message)![1];
  await cluster.heal();
  expect([(await map.get('a'))?.value, (await map.get('b'))?.value]).toEqual(['a is right', 'b is num 0']);
  expect((await verify(cluster)).code).toBe(0);
});
