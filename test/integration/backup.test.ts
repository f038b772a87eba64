import { copyFileSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { type BackupItem, BackupReader, encodeBackup } from '../../backup/backup-file.js';
import { checkBackup, verifyBackup } from '../../backup/check-backup.js';
import { restoreBackup } from '../../backup/restore-backup.js';
import { FolderStore } from '../../backup/stores/folder-store.js';
import { takeBackup } from '../../backup/take-backup.js';
import { connectCore } from '../../client/connect.js';
import { type Atomix, bytesCodec, flowRule } from '../../client/index.js';
import { MapPage } from '../../protocol/messages.js';
import { partitionOf } from '../../protocol/placement.js';
import { backupFile } from '../support/backup-file.js';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { Random, seed } from '../support/random.js';
import { atomixScript, startCluster, type TestCluster, toArray } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const keys = Array.from({ length: 3_000 }, (_, number) => `key-${number}`);
const rules = Array.from({ length: 500 }, (_, priority) =>
  flowRule({ deviceId: `d${priority % 2}`, appId: 1, priority }),
);
let source: TestCluster;
let file: string;
/** The highest that the source issued after the backup. */
let issued: number[];

const run = (cluster: TestCluster, ...words: string[]) =>
  launch(process.execPath, [atomixScript, ...words, '--address', cluster.nodes.at(-1)!.peerAddress]).ended;

async function asAdmin(cluster: TestCluster) {
  const address = cluster.nodes.map((node) => node.peerAddress);
  const core = await connectCore({ address, discoverNodes: false });
  cleanup.add(() => core.close());
  return core;
}

const transfer = (onProgress: (step: string, bytes: number) => void) => ({
  timeoutMs: 60_000,
  signal: new AbortController().signal,
  onProgress,
});

/** Takes a version, a token or an id from each kind that has them, and from a lock that the backup does not have. */
async function issue(atomix: Atomix) {
  const grants = [await (await atomix.lock('lock')).lock(), await (await atomix.lock('later')).lock()];
  const elector = await atomix.leaderElector('elector');
  const leads = [await elector.lead('topic', 'b'), await elector.lead('later', 'b')];
  const multimap = await atomix.consistentMultimap('multimap');
  await multimap.put('later', 1);
  const queue = await atomix.workQueue('other-queue');
  await queue.addOne('later');
  return [
    (await (await atomix.map('map')).put('later', 1)).version,
    ...grants.map(({ token }) => token),
    ...leads.map(({ term }) => term),
    (await multimap.get('later')).version,
    Number((await queue.take(1))[0]!.taskId),
  ];
}

beforeAll(async () => {
  source = await startCluster(cleanup, { replicas: 3, partitions: 2 });
  file = join(cleanup.folder(), 'demo.backup');
  const atomix = await source.connect();
  const map = await atomix.map('map');
  await Promise.all(keys.map((key) => map.put(key, key.padEnd(1_000))));
  await map.put('brief', 1, { ttlMs: 3_600_000 });
  await (await atomix.counter('counter')).set(-7);
  await (await atomix.value('value')).set({ a: 1 });
  await (await atomix.set('set')).addAll([1, 2]);
  await (await atomix.multiset('multiset')).add('a', 3);
  await (await atomix.multimap('multimap')).putAll('a', [1, 2]);
  await (await atomix.lock('lock')).lock();
  await (await atomix.leaderElector('elector')).lead('topic', 'a');
  const queue = await atomix.workQueue('queue');
  await queue.configure({ maxAttempts: 9 });
  await queue.addMultiple(['held', 'pending']);
  await queue.take(1);
  const table = await atomix.flowTable('flows');
  await table.configure({ backups: 1 });
  await Promise.all(rules.map((rule) => table.device(rule.deviceId).add(rule)));

  expect(await run(source, 'backup', file)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Wrote 10 primitives and 500 flows'),
    stderr: expect.stringContaining('partition 2 of 2'),
  });
  await atomix.close();
  issued = await issue(await source.connect());
});

async function expectContents(atomix: Atomix) {
  const map = await atomix.map('map');
  expect([await map.size(), (await map.get('key-2999'))?.value, await map.get('later')]).toEqual([
    3_001,
    'key-2999'.padEnd(1_000),
    null,
  ]);
  expect(await (await atomix.counter('counter')).get()).toBe(-7);
  expect((await (await atomix.value('value')).get())?.value).toEqual({ a: 1 });
  expect(await (await atomix.set('set')).toArray()).toEqual([1, 2]);
  expect(await (await atomix.multiset('multiset')).count('a')).toBe(3);
  expect(await (await atomix.multimap('multimap')).size()).toBe(2);
  const queue = await atomix.workQueue('queue');
  expect(await queue.settings()).toMatchObject({ maxAttempts: 9 });
  expect((await queue.take(9)).map(({ payload }) => payload).sort()).toEqual(['held', 'pending']);
  const table = await atomix.flowTable('flows');
  expect([await table.settings(), await table.device('d0').count()]).toMatchObject([{ backups: 1 }, 250]);
  expect(await table.device('d1').getFlowEntry(rules[499]!)).toMatchObject(rules[499]!);
}

test('a backup loads into a cluster of another shape, with nothing held and no token issued again', async () => {
  const target = await startCluster(cleanup, { replicas: 1, partitions: 3 });
  await (await target.local.observe()).declarePrimitive({ name: 'map', kind: 'AtomicMap', settings: {} });
  const atomix = await target.connect();
  const early = await atomix.map('map');
  expect(await run(target, 'restore', file)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Restored 10'),
  });
  expect([statSync(file).mode & 0o777, await early.size()]).toEqual([0o600, 3_001]);

  await target.nodes[0]!.stop();
  await target.heal();
  await expectContents(atomix);
  for (const [position, number] of (await issue(atomix)).entries())
    expect(number).toBeGreaterThan(issued[position]! + 1e8);
});

test('a restore that is cut short serves nobody, also after a restart, until it is run again', async () => {
  const target = await startCluster(cleanup, { replicas: 1, partitions: 2 });
  const atomix = await target.connect();
  const [counter, table] = [await atomix.counter('counter'), await atomix.flowTable('flows')];
  const backup = await checkBackup(backupFile(file), () => {});
  const stopLate = transfer((_, bytes) => {
    if (bytes > statSync(file).size - 1_000) throw new Error('cut short');
  });
  await expect(restoreBackup(await asAdmin(target), backup, stopLate)).rejects.toThrow('cut short');
  await target.nodes[0]!.stop();
  await target.heal();

  const briefly = { timeoutMs: 1_000 };
  let wasServed = false;
  // Until the client has found the node again, it gives another reason.
  await eventually(async () => {
    const calls = [counter.get(briefly), counter.increment(1, briefly), atomix.map('new', briefly)];
    const outcomes = await Promise.allSettled(calls);
    wasServed ||= outcomes.some(({ status }) => status === 'fulfilled');
    const refused = { reason: { code: 'Unavailable', message: expect.stringContaining('being restored') } };
    expect(outcomes).toMatchObject([refused, refused, refused]);
  });
  expect(wasServed).toBe(false);
  await expect(table.device('d0').count(briefly)).rejects.toMatchObject({ code: 'Unavailable' });
  const another = join(cleanup.folder(), 'another');
  await run(source, 'backup', another);
  expect(await run(target, 'restore', another)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('another file'),
  });

  expect(await run(target, 'restore', file)).toMatchObject({ code: 0 });
  await expectContents(atomix);
});

test('a backup from the quota fits it, and one past it is never called restored, but can be aborted', async () => {
  const small = { replicas: 1, partitions: 3, memoryBytes: 290 * 2 ** 20 };
  const [full, target] = [await startCluster(cleanup, small), await startCluster(cleanup, small)];
  const [atQuota, tooLarge] = ['at-quota', 'too-large'].map((name) => join(cleanup.folder(), name)) as [
    string,
    string,
  ];
  const fill = async (cluster: TestCluster, count: number) => {
    const map = await (await cluster.connect()).map('m1', { codec: bytesCodec });
    for (let key = 0; key < count; key++) await map.put(String(key), Buffer.alloc(1_000_000));
  };
  await (await (await full.connect()).flowTable('f')).device('d0').add(rules[0]!);
  await expect(fill(full, 80)).rejects.toMatchObject({ code: 'QuotaExceeded' });
  await run(full, 'backup', atQuota);
  const large = await startCluster(cleanup, { replicas: 1 });
  await fill(large, 80);
  await run(large, 'backup', tooLarge);

  const attempts = [
    [tooLarge, 'does not fit'],
    [file, 'another file'],
    [tooLarge, 'does not fit'],
  ] as const;
  for (const [path, problem] of attempts)
    expect((await run(target, 'restore', path)).stderr).toContain(problem);
  expect(await run(target, 'status')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('A restore is under way'),
  });
  expect((await run(target, 'restore', '--abort')).stdout).toContain('Aborted');
  expect(await toArray((await target.connect()).primitives())).toEqual([]);
  expect(await run(target, 'restore', atQuota)).toMatchObject({ code: 0 });
});

test(`a damaged file, a name of another kind and a cluster with data are refused, and nothing changes (SEED=${seed})`, async () => {
  const target = await startCluster(cleanup, { replicas: 1, partitions: 3 });
  const atomix = await target.connect();
  const [bytes, random, copy] = [readFileSync(file), new Random(seed), join(cleanup.folder(), 'copy')];
  for (let round = 0; round < 30; round++) {
    const position = random.pick([
      random.int(0, 40),
      random.int(0, bytes.length - 1),
      bytes.length - random.int(1, 60),
    ]);
    const flipped = Buffer.from(bytes);
    flipped[position]! ^= 1 << random.int(0, 7);
    writeFileSync(
      copy,
      random.pick([flipped, bytes.subarray(0, position), Buffer.concat([bytes, Buffer.from('\n')])]),
    );
    await expect(checkBackup(backupFile(copy), () => {})).rejects.toThrow(
      /is damaged|is not a backup|later format/,
    );
  }
  expect(await run(target, 'restore', copy)).toMatchObject({ code: 1 });
  expect(await toArray(atomix.primitives())).toEqual([]);

  copyFileSync(file, copy);
  await atomix.counter('map');
  expect((await run(target, 'restore', copy)).stderr).toContain('"map" is of kind AtomicCounter here');
  const counter = await atomix.counter('used');
  await counter.set(1);
  expect((await run(target, 'restore', copy)).stderr).toContain('the cluster has data, in "used"');
  expect([await counter.increment(), (await toArray(atomix.primitives())).length]).toEqual([2, 2]);
});

test('a backup under load, whose leader dies, has each primitive as it was at one moment', async () => {
  const map = await (await source.connect()).map<number>('map');
  let isOver = false;
  const writing = (async () => {
    for (let round = 0; !isOver; round++)
      await map.transaction(['a-first', 'z-last'].map((key) => ({ type: 'put', key, value: round })));
  })();
  await eventually(async () => expect(await map.get('z-last')).not.toBeNull());
  const leader = await source.leader(partitionOf('map', 2));
  const folder = cleanup.folder();
  const killOnce = transfer((_, bytes) => void (bytes > 500_000 && leader.isRunning && leader.kill()));
  await takeBackup(await asAdmin(source), (bytes) => new FolderStore(folder).write('live', bytes), killOnce);
  isOver = true;
  await writing;
  expect([leader.isRunning, readdirSync(folder)]).toEqual([false, ['live']]);

  const target = await startCluster(cleanup, { replicas: 1 });
  expect(await run(target, 'restore', join(folder, 'live'))).toMatchObject({ code: 0 });
  const copy = await (await target.connect()).map<number>('map');
  expect([await copy.size(), (await copy.get('a-first'))!.value]).toEqual([
    3_004,
    (await copy.get('z-last'))!.value,
  ]);
});

test('the client port takes no backup', async () => {
  const words = [
    atomixScript,
    'backup',
    join(cleanup.folder(), 'x'),
    '--address',
    (await source.leader()).clientAddress,
  ];
  expect((await launch(process.execPath, words).ended).stderr).toContain("for the admin's port");
});

test('a backup whose checksum is right is not verified if it differs from what the cluster gave', async () => {
  const items = await toArray(new BackupReader(backupFile(file)).items());
  const verify = (changed: BackupItem[]) =>
    verifyBackup({ location: 'it', read: () => encodeBackup(2, Readable.from(changed)) }, () => {});
  const piece = items.findLast(
    (item) => item.$case === 'piece' && item.value.name === 'map',
  ) as BackupItem & { $case: 'piece' };
  const page = MapPage.decode(piece.value.page);
  page.entries[0]!.version++;
  const altered = { ...piece, value: { ...piece.value, page: MapPage.encode(page).finish() } };

  expect(await verify(items)).toMatchObject({ isVerified: true });
  await expect(verify(items.with(items.indexOf(piece), altered))).rejects.toThrow(
    'the digest of "map" differs',
  );
  await expect(verify(items.filter((item) => item !== piece))).rejects.toThrow('the digest of "map" differs');
  await expect(verify(items.filter(({ $case }) => $case !== 'digest'))).rejects.toThrow('has no digest');
  await expect(verify(items.filter(({ $case }) => $case !== 'flows'))).rejects.toThrow('lacks some');
});
