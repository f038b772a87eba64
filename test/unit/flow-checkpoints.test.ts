import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Checkpoints } from '../../node/flows/checkpoints.js';
import { DeviceReplica } from '../../node/flows/device-replica.js';
import type { Surroundings } from '../../node/flows/surroundings.js';
import { LocalDisk } from '../../node/storage/local-disk.js';
import { cleanupAfter } from '../support/cleanup.js';
import { Random, seed } from '../support/random.js';

const cleanup = cleanupAfter(afterEach);
let time = 0;

async function open(folder: string) {
  const replica = new DeviceReplica('d', {} as Surroundings);
  const checkpoints = new Checkpoints({
    disk: new LocalDisk(folder),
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
      if (random.chance(0.01)) node.replica.hollowOut();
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
