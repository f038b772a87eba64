import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Checkpoints } from '../../node/flows/checkpoints.js';
import { DeviceReplica } from '../../node/flows/device-replica.js';
import type { TableContext } from '../../node/flows/table-context.js';
import { LocalDisk } from '../../node/storage/local-disk.js';
import { cleanupAfter } from '../support/cleanup.js';
import { Random, seed } from '../support/random.js';

const cleanup = cleanupAfter(afterEach);
let time = 0;

/** Real files, with one operation that fails on request. */
class FailingDisk extends LocalDisk {
  failing = '';
  failureCount = 0;

  override async create(path: string) {
    const file = await super.create(path);
    const sync = file.sync.bind(file);
    return Object.assign(file, { sync: () => this.unlessFailing('sync', sync) });
  }

  override syncFolder(path: string) {
    return this.unlessFailing('syncFolder', () => super.syncFolder(path));
  }

  override rename(from: string, to: string) {
    return this.unlessFailing('rename', () => super.rename(from, to));
  }

  override remove(path: string) {
    return this.unlessFailing('remove', () => super.remove(path));
  }

  private unlessFailing(operation: string, work: () => Promise<void>) {
    if (operation !== this.failing) return work();
    this.failureCount++;
    return Promise.reject(new Error(`EIO: i/o error, ${operation}`));
  }
}

async function open(folder: string, disk = new LocalDisk(folder)) {
  const replica = new DeviceReplica('d', {} as TableContext);
  const checkpoints = new Checkpoints({
    disk,
    folder: '.',
    slackBytes: 1_000,
    replicas: () => [replica],
  });
  cleanup.add(() => checkpoints.close());
  const isWhole = await checkpoints.load(() => replica);
  const put = (number: number, body: string) =>
    replica.buckets.put(
      { key: `k${number}`, bucket: number % 3, appId: 0, created: 0, body },
      { term: 1, time: ++time },
    );
  const content = () =>
    replica.buckets.stamps.map((stamp, bucket) => [
      stamp,
      replica.buckets
        .flowsOf(bucket)
        .map(({ key, body }) => key + body)
        .sort(),
    ]);
  return { replica, checkpoints, isWhole, put, content };
}

const sizeOf = (folder: string) =>
  readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);

test(`what was saved comes back, through drops, restarts and rewrites, in files of bounded size, SEED=${seed}`, async () => {
  const [random, folder] = [new Random(seed), cleanup.folder()];
  let node = await open(folder);
  for (let round = 0; round < 120; round++) {
    for (let change = 0; change < 10; change++) {
      const number = random.int(0, 30);
      if (random.chance(0.7)) node.put(number, 'x'.repeat(random.int(0, 200)));
      else node.replica.buckets.remove(number % 3, [`k${number}`], { term: 1, time: ++time });
      if (random.chance(0.01)) node.replica.purgeLocalCopy();
    }
    await node.checkpoints.save();
    expect(sizeOf(folder)).toBeLessThan(30_000);
    if (!random.chance(0.2)) continue;
    const next = await open(folder);
    expect([next.isWhole, next.content()]).toEqual([true, node.content()]);
    node = next;
  }
});

test('one change costs the same few bytes however large its bucket is', async () => {
  const folder = cleanup.folder();
  const { checkpoints, put } = await open(folder);
  for (let number = 0; number < 3_000; number++) put(number, 'first');
  await checkpoints.save();
  const before = sizeOf(folder);
  put(0, 'second');
  await checkpoints.save();
  expect(sizeOf(folder) - before).toBeLessThan(100);
});

test('a damaged frame is reported and leaves an earlier state, and the next save mends the files', async () => {
  const folder = cleanup.folder();
  const first = await open(folder);
  first.put(0, 'kept');
  await first.checkpoints.save();
  const earlier = first.content();
  first.put(0, 'lost');
  await first.checkpoints.save();
  const path = join(folder, readdirSync(folder)[0]!);
  writeFileSync(path, readFileSync(path, 'latin1').replace('lost', 'last'), 'latin1');
  const second = await open(folder);
  expect([second.isWhole, second.content()]).toEqual([false, earlier]);
  await second.checkpoints.save();
  const third = await open(folder);
  expect([third.isWhole, third.content()]).toEqual([true, earlier]);
});

test.each(['sync', 'syncFolder', 'rename', 'remove'])(
  'saves that fail at %s leave no more files with each try, and lose nothing',
  async (failing) => {
    const folder = cleanup.folder();
    const disk = new FailingDisk(folder);
    const node = await open(folder, disk);
    const fileCounts = new Set<number>();
    for (let round = 0; round < 30; round++) {
      disk.failing = round === 0 ? '' : failing;
      // Overwrites make the file outgrow its flows, so that saves start new files.
      node.put(0, 'x'.repeat(100_000));
      node.put(round + 1, `round ${round}`);
      await node.checkpoints.save().catch(() => {});
      fileCounts.add(readdirSync(folder).length);
    }
    disk.failing = '';
    await node.checkpoints.save();
    expect([disk.failureCount > 0, Math.max(...fileCounts) <= 3]).toEqual([true, true]);
    expect((await open(folder)).content()).toEqual(node.content());
  },
);

test('a checkpoint from a later time than the log takes the next write, also after a restart', async () => {
  const folder = cleanup.folder();
  const first = await open(folder);
  const flow = (body: string) => ({ key: 'k', bucket: 0, appId: 0, created: 0, body });
  first.replica.buckets.put(flow('from the snapshot'), { term: 9, time: 1 });
  await first.checkpoints.save();

  const second = await open(folder);
  second.replica.clampCheckpointTo({ ...second.replica.record, term: 4, activeTerm: 3 });
  const stamp = { term: 4, time: 2 };
  second.replica.buckets.apply({ bucket: 0, stamp, base: undefined, puts: [flow('new')], removedKeys: [] });
  await second.checkpoints.save();
  expect((await open(folder)).content()[0]).toEqual([stamp, ['knew']]);
});
