import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { systemClock } from '../../base/clock.js';
import { initialHardState } from '../../node/raft/hard-state.js';
import { encodeEntry } from '../../node/raft/log-entry.js';
import { discardMember, joinCluster, openIdentity } from '../../node/storage/data-folder.js';
import type { Disk } from '../../node/storage/disk.js';
import { lockFolder } from '../../node/storage/folder-lock.js';
import { DamageError, UnknownFormatError } from '../../node/storage/format.js';
import { LocalDisk } from '../../node/storage/local-disk.js';
import { createPartitionFolder } from '../../node/storage/manifest.js';
import { PartitionFiles } from '../../node/storage/partition-files.js';
import { PartitionStore } from '../../node/storage/partition-store.js';
import { recoverPartition } from '../../node/storage/recovery.js';
import { Scheduler, SimProcess } from '../simulation/scheduler.js';
import { Volume } from '../simulation/volume.js';
import { cleanupAfter } from '../support/cleanup.js';
import { membershipOf } from '../support/raft-group.js';
import { Random, seed } from '../support/random.js';
import { toArray } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);

function entries(first: number, last: number, { term = 1, bytes = 4 } = {}) {
  return Array.from({ length: last - first + 1 }, (_, offset) =>
    encodeEntry({
      index: first + offset,
      term,
      timeMs: 0,
      kind: 'command',
      payload: Buffer.alloc(bytes, offset),
    }),
  );
}

async function open(disk: Disk, segmentBytes = 100) {
  const chunks: string[] = [];
  const recovered = await recoverPartition(disk, 'p', (chunk) => chunks.push(chunk.toString()));
  const files = new PartitionFiles({ disk, folder: 'p', segmentBytes, random: () => 0.5 }, recovered);
  const log = (await toArray(recovered.log.read())).flat().map(({ index, term }) => `${index}/${term}`);
  return { files, contents: [`term ${recovered.manifest.hardState.term}`, ...chunks, ...log].join(' ') };
}

async function contentsOf(disk: Disk) {
  const { files, contents } = await open(disk);
  await files.closeActiveFile();
  return contents;
}

async function snapshot(files: PartitionFiles, index: number) {
  const writer = files.newSnapshot();
  await writer.add(Buffer.from('snapshot'));
  await writer.add(Buffer.from(`@${index}`));
  return writer.finish(index);
}

async function realPartition(segmentBytes?: number) {
  const root = cleanup.folder();
  const disk = new LocalDisk(root);
  await createPartitionFolder(disk, 'p');
  const { files } = await open(disk, segmentBytes);
  cleanup.add(() => files.closeActiveFile());
  return { disk, files, path: (name = '') => join(root, 'p', name) };
}

describe('on real files', () => {
  test('a later record replaces the tail from its index on, across segments', async () => {
    const { disk, files } = await realPartition();
    await files.append(entries(1, 4));
    await files.append(entries(5, 6));
    await files.append(entries(3, 3, { term: 2 }));
    expect(await contentsOf(disk)).toBe('term 0 1/1 2/1 3/2');
  });

  test('a last frame that is cut at any length is dropped whole, and the log goes on', async () => {
    const { disk, files, path } = await realPartition(10_000);
    await files.append(entries(1, 1));
    const whole = readFileSync(path('0000000001.log')).length;
    await files.append(entries(2, 3));
    const bytes = readFileSync(path('0000000001.log'));
    for (let length = whole; length < bytes.length; length++) {
      writeFileSync(path('0000000001.log'), bytes.subarray(0, length));
      expect(await contentsOf(disk)).toBe('term 0 1/1');
    }
    const reopened = await open(disk, 10_000);
    await reopened.files.append(entries(2, 2, { term: 2 }));
    await reopened.files.closeActiveFile();
    expect(await contentsOf(disk)).toBe('term 0 1/1 2/2');
  });

  test('a flipped byte, a shortened file or a missing file is damage, wherever it is', async () => {
    const { disk, files, path } = await realPartition();
    await files.append(entries(1, 4));
    await files.append(entries(5, 5));
    await files.compact(await snapshot(files, 2));
    const names = readdirSync(path());
    expect(names).toHaveLength(4);
    for (const name of names) {
      const bytes = readFileSync(path(name));
      for (const offset of bytes.keys()) {
        for (const spoiled of [bytes.with(offset, bytes[offset]! ^ 0x10), bytes.subarray(0, offset)]) {
          writeFileSync(path(name), spoiled);
          await expect(contentsOf(disk)).rejects.toThrow(DamageError);
        }
      }
      rmSync(path(name));
      await expect(contentsOf(disk)).rejects.toThrow(`p/${name} is damaged: it is missing`);
      writeFileSync(path(name), bytes);
    }
    expect(await contentsOf(disk)).toBe('term 0 snapshot @2 3/1 4/1 5/1');
  });

  test('a bad frame with a later one behind it is damage, though the manifest knows of neither', async () => {
    const { disk, files, path } = await realPartition(10_000);
    await files.append(entries(1, 1));
    const bytes = readFileSync(path('0000000001.log')).length;
    await files.append(entries(2, 2));
    const log = readFileSync(path('0000000001.log'));
    for (let offset = 0; offset < bytes; offset++) {
      writeFileSync(path('0000000001.log'), log.with(offset, log[offset]! ^ 1));
      await expect(contentsOf(disk)).rejects.toThrow(/it is not the last/);
    }
  });

  test('dropped bytes put the vote in doubt at every start, and are left where they are', async () => {
    const { disk, files, path } = await realPartition(10_000);
    await files.saveHardState({ ...initialHardState, term: 3 });
    await files.append(entries(1, 1));
    await files.append(entries(2, 2));
    const lostTail = async () => {
      const { manifest, activeFile } = await recoverPartition(disk, 'p', () => {});
      await activeFile?.close();
      return manifest.hardState.lostTail;
    };
    expect(await lostTail()).toBeUndefined();
    const log = readFileSync(path('0000000001.log'));
    const damaged = log.with(-1, log.at(-1)! ^ 1);
    writeFileSync(path('0000000001.log'), damaged);
    expect([await lostTail(), await lostTail()]).toMatchObject([{ term: 3 }, { term: 3 }]);

    const reopened = await open(disk, 10_000);
    await reopened.files.append(entries(2, 2, { term: 3 }));
    await reopened.files.closeActiveFile();
    expect([await lostTail(), await contentsOf(disk)]).toMatchObject([{ term: 3 }, 'term 3 1/1 2/3']);
    expect(readFileSync(path('0000000001.log')).equals(damaged)).toBe(true);
  });

  test('a last frame that is marked as synced cannot pass for a torn write, and the next frame replaces the mark', async () => {
    const { disk, files, path } = await realPartition(10_000);
    for (const index of [1, 2]) {
      await files.append(entries(index, index));
      await files.markSynced();
    }
    expect(await contentsOf(disk)).toBe('term 0 1/1 2/1');
    const log = readFileSync(path('0000000001.log'));
    expect(log).toHaveLength(files.bytes + 12);
    writeFileSync(path('0000000001.log'), log.with(files.bytes - 1, log[files.bytes - 1]! ^ 1));
    await expect(contentsOf(disk)).rejects.toThrow(DamageError);
  });

  test('a copy that is set aside can be opened, and goes only when the disk is full', async () => {
    const { disk, files } = await realPartition();
    await files.append(entries(1, 4));
    await files.setAside();
    await files.replaceLog(null, null);
    await files.makeRoomIfFull(new Error('EIO: i/o error'));
    const copy = await recoverPartition(disk, 'set-aside/p', () => {});
    await copy.activeFile?.close();
    expect([copy.log.lastIndex, await contentsOf(disk)]).toEqual([4, 'term 0']);
    await files.makeRoomIfFull(new Error('ENOSPC: no space left on device'));
    expect(await disk.list('.')).toEqual(['p']);
  });

  test('a later format is refused plainly, and is not taken for damage', async () => {
    const { disk, path } = await realPartition();
    const body = '2\n{}\n';
    writeFileSync(path('manifest'), `${crc32(body).toString(16).padStart(8, '0')}\n${body}`);
    await expect(contentsOf(disk)).rejects.toThrow(new UnknownFormatError('p/manifest', 2, 1));
  });

  test('saves that arrive during one sync share the next', async () => {
    const { disk, files } = await realPartition(100_000);
    let syncs = 0;
    const store = new PartitionStore(files, systemClock, {
      onSync: () => syncs++,
      onProblem() {},
      onSetAsideFailed() {},
    });
    await Promise.all(
      entries(1, 50).map((entry) => new Promise<void>((done) => store.save(null, [entry], done))),
    );
    await store.close();
    expect(syncs).toBe(2);
    expect(await contentsOf(disk)).toMatch(/ 49\/1 50\/1$/);
  });

  test('an identity lasts until its folder is discarded, and is missed if it goes alone', async () => {
    const disk = new LocalDisk(cleanup.folder());
    const founders = { generation: 1, replicationFactor: 1, declaredOnly: false, clientCount: 0, nodes: [] };
    const bootstrap = { clusterId: 'c', founders, memberships: [membershipOf('A')] };
    await openIdentity(disk, 'first');
    await joinCluster(disk, { nodeId: 'first', bootstrap, joinedAtGeneration: 4 });
    expect(await openIdentity(disk, 'second')).toEqual({ nodeId: 'first', bootstrap, joinedAtGeneration: 4 });
    await disk.remove('member/identity');
    await expect(openIdentity(disk, 'second')).rejects.toThrow(DamageError);
    await discardMember(disk);
    expect(await openIdentity(disk, 'second')).toEqual({
      nodeId: 'second',
      bootstrap: null,
      joinedAtGeneration: 0,
    });
  });

  test.each(['short', 'long'.repeat(50)])('a folder has one owner at a time (%#)', async (name) => {
    const folder = join(cleanup.folder(), name);
    const release = await lockFolder(folder);
    await expect(lockFolder(folder)).rejects.toThrow(/is in use/);
    await release();
    const rivals = await Promise.allSettled([lockFolder(folder), lockFolder(folder), lockFolder(folder)]);
    const winners = rivals.filter((rival) => rival.status === 'fulfilled');
    expect(winners.length).toBeLessThanOrEqual(1);
    await winners[0]?.value();
    expect(readdirSync(folder)).toEqual([]);
  });
});

describe(`with the power cut at each disk operation in turn (SEED=${seed})`, () => {
  const hardState = (term: number) => ({ ...initialHardState, term });
  const steps: [(files: PartitionFiles) => Promise<void>, string][] = [
    [(files) => files.saveHardState(hardState(1)), 'term 1'],
    [(files) => files.append(entries(1, 2, { bytes: 700 })), 'term 1 1/1 2/1'],
    [(files) => files.append(entries(3, 4, { bytes: 700 })), 'term 1 1/1 2/1 3/1 4/1'],
    [async (files) => files.compact(await snapshot(files, 3)), 'term 1 snapshot @3 4/1'],
    [(files) => files.append(entries(4, 4, { term: 2 })), 'term 1 snapshot @3 4/2'],
    [async (files) => files.replaceLog(await snapshot(files, 9), hardState(3)), 'term 3 snapshot @9'],
    [(files) => files.append(entries(10, 10, { term: 3 })), 'term 3 snapshot @9 10/3'],
    [(files) => files.replaceLog(null, null), 'term 3'],
  ];

  /** Returns how many steps had finished, and what a restart then finds. */
  async function crashAt(operation: number, random: Random) {
    const scheduler = new Scheduler(random);
    const volume = new Volume(random);
    const process = new SimProcess(scheduler);
    const disk = volume.mount(process);
    await scheduler.run(createPartitionFolder(disk, 'p').then(() => disk.syncFolder('.')));
    const { files } = await scheduler.run(open(disk));
    let finished = 0;
    const crash = new Promise<void>((resolve) => {
      volume.beforeOperation = () => {
        if (operation-- !== 0) return;
        process.alive = false;
        resolve();
      };
    });
    const work = async () => {
      for (; finished < steps.length; finished++) await steps[finished]![0](files);
    };
    await scheduler.run(Promise.race([crash, work()]));
    process.alive = false;
    volume.beforeOperation = () => {};
    volume.cutPower();
    return { finished, found: await scheduler.run(contentsOf(volume.mount(new SimProcess(scheduler)))) };
  }

  test('a restart finds the state from before that step or from after it', async () => {
    const random = new Random(seed);
    const states = ['term 0', ...steps.map(([, state]) => state)];
    for (let operation = 0, isLast = false; !isLast; operation++) {
      for (let repeat = 0; repeat < 8; repeat++) {
        const { finished, found } = await crashAt(operation, random);
        expect(states.slice(finished, finished + 2)).toContain(found);
        isLast = finished === steps.length;
      }
    }
  });
});
