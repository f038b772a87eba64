import { rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { measure } from '../../bench/measure.js';
import { type Atomix, bytesCodec, flowRule } from '../../client/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { AuditedWriter } from '../support/audited-writer.js';
import {
  expectFormat2Samples,
  readSamples,
  writeFormat2Samples,
  writeSamples,
} from '../support/sample-data.js';
import { atomixScript, metric, root, startCluster, toArray } from '../support/test-cluster.js';
import { buildRelease, releases } from './release.js';

const cleanup = cleanupAfter(afterEach);
const largeKeyValues = Array.from({ length: 3_000 }, (_, number) => String(number).padStart(500, '.'));

/** Uses the kinds of primitive whose messages differ between versions, and keeps every error. */
async function startLoad(atomix: Atomix, name: string) {
  const ledger = new AuditedWriter(await atomix.map(`${name}-map`), 8);
  const device = (await atomix.flowTable(`${name}-flows`)).device('of:1');
  const queue = await atomix.workQueue<number>(`${name}-queue`);
  const multimap = await atomix.consistentMultimap<string, string>(`${name}-multimap`);
  await multimap.putAll('large', largeKeyValues);
  const load = { rounds: 0, isStopping: false, errors: [] as string[] };

  async function round(inPort: number) {
    await device.add(flowRule({ deviceId: device.id, appId: 1, priority: 1, selector: { inPort } }));
    await queue.addMultiple([inPort]);
    await queue.complete(await queue.take(1));
    expect((await multimap.get('large')).value).toHaveLength(largeKeyValues.length);
  }
  const running = (async () => {
    while (!load.isStopping) await round(++load.rounds).catch((error) => load.errors.push(String(error)));
  })();

  return {
    async expectProgress() {
      const [writes, rounds] = [ledger.acknowledgedCount, load.rounds];
      await eventually(() => expect(ledger.acknowledgedCount).toBeGreaterThan(writes + 100));
      await eventually(() => expect(load.rounds).toBeGreaterThan(rounds + 3));
    },

    async expectCleanAudit() {
      load.isStopping = true;
      await running;
      const { problems, errors } = await ledger.audit();
      expect([problems, errors, load.errors]).toEqual([[], {}, []]);
      expect([await device.count(), (await queue.stats()).totalCompleted]).toEqual([
        load.rounds,
        load.rounds,
      ]);
    },
  };
}

/** Makes every call that needs format 2. An older node that ran one as an older call would change what it holds. */
async function expectNewCallsUnsupported(atomix: Atomix) {
  const [map, queue] = [await atomix.map('gated-map'), await atomix.workQueue('gated-queue')];
  const [lock, table] = [await atomix.lock('gated-lock'), await atomix.flowTable('gated-flows')];
  await map.put('kept', 1);
  const calls = [
    () => map.clear({ prefix: 'other' }),
    () => map.size({ prefix: 'other' }),
    () => toArray(map.keys({ reverse: true })),
    () => map.events({ prefix: 'other' }),
    () => map.watch(),
    () => map.increment('kept'),
    () => map.register('kept', 2),
    () => map.put('kept', 2, { keepTtl: true }),
    () => map.remove('kept', { fencingToken: 1 }),
    () => map.transaction([{ type: 'check', key: 'kept' }]),
    () =>
      map.transaction(Array.from({ length: 1_001 }, (_, key) => ({ type: 'put', key: `${key}`, value: 1 }))),
    () => atomix.indexedMap('gated-indexed'),
    () => queue.enqueue('task'),
    () => queue.addOne('task', { delayMs: 60_000 }),
    () => queue.addMultiple(['task'], { priority: 1 }),
    () => lock.lockKey('a'),
    () => lock.holderCount('a'),
    () => table.removeDevice('of:1'),
    () => atomix.deletePrimitive('gated-map'),
  ];
  for (const call of calls) {
    const error = await call().then(String, (reason: unknown) => reason);
    expect([String(call), error]).toMatchObject([String(call), { code: 'Unsupported' }]);
  }
  expect([await map.get('kept'), await queue.take(), await lock.isLocked()]).toMatchObject([
    { value: 1 },
    null,
    false,
  ]);
}

test.each(releases)(
  'a cluster of %s rolls to this code under the load of old and new clients, and no call fails',
  async (commit) => {
    const oldDist = buildRelease(commit);
    // A node runs the code that this link leads to when it starts.
    const script = join(cleanup.folder(), 'atomix.js');
    symlinkSync(join(oldDist, 'cli/atomix.js'), script);
    const cluster = await startCluster(cleanup, { partitions: 3, command: [process.execPath, script] });
    const verify = () => {
      const address = cluster.nodes[0]!.peerAddress;
      return launch(process.execPath, [atomixScript, 'status', '--verify', '--address', address]).ended;
    };

    const oldLibrary = pathToFileURL(join(oldDist, 'client/index.js')).href;
    const { connect } = (await import(oldLibrary)) as typeof import('../../client/index.js');
    const address = cluster.nodes.map((node) => node.clientAddress);
    const oldClient = await connect({ address, timeoutMs: 60_000 });
    cleanup.add(() => oldClient.close());
    const newClient = await cluster.connect();
    // The samples include a lock and a lead, which closing this client gives up for the reader.
    const writer = await connect({ address });
    for (const prefix of ['before-', 'after-']) await writeSamples(writer, prefix);
    await writer.close();
    const samples = await readSamples(oldClient, 'before-');
    const lock = await oldClient.lock('held');
    await lock.lock();
    const loads = [await startLoad(oldClient, 'old'), await startLoad(newClient, 'new')];
    // Only the new code has digests, which shows that these nodes do run the old code.
    expect((await verify()).code).not.toBe(0);
    const newBackup = join(root, 'test/fixtures/format-2/backup');
    const restoring = ['restore', newBackup, '--address', cluster.nodes[0]!.peerAddress];
    expect((await launch(process.execPath, [atomixScript, ...restoring]).ended).stderr).toContain('format 2');

    rmSync(script);
    symlinkSync(atomixScript, script);
    for (const node of cluster.nodes.toReversed()) {
      for (const load of loads) await load.expectProgress();
      await expectNewCallsUnsupported(newClient);
      await node.stop();
      await cluster.heal();
    }
    for (const load of loads) await load.expectProgress();
    for (const load of loads) await load.expectCleanAudit();

    expect(await (await newClient.lock('held')).tryLock()).toBeNull();
    const flow = { ...samples.flow, created: expect.any(Number), lastSeen: expect.any(Number) };
    expect(await readSamples(oldClient, 'after-')).toEqual({ ...samples, flow });
    await writeFormat2Samples(newClient, '');
    await expectFormat2Samples(newClient, '');
    expect(await verify()).toMatchObject({ code: 0 });
  },
  300_000,
);

test.each(releases)(
  'a cluster of %s that is at its quota rolls to this code, and its backup restores',
  async (commit) => {
    const oldScript = join(buildRelease(commit), 'cli/atomix.js');
    const script = join(cleanup.folder(), 'atomix.js');
    symlinkSync(oldScript, script);
    const memoryBytes = 2 ** 30;
    const cluster = await startCluster(cleanup, { memoryBytes, command: [process.execPath, script] });
    const run = (program: string, { nodes }: typeof cluster, ...words: string[]) =>
      launch(process.execPath, [program, ...words, '--address', nodes[0]!.peerAddress]).ended;
    const valueOf = (key: string) => Buffer.alloc(256, key);
    const map = await (await cluster.connect()).map('full', { codec: bytesCodec });
    let count = 0;
    const put = (number: number) => map.put(`key-${number}`, valueOf(`key-${number}`)).then(() => count++);
    await expect(measure({ inFlight: 1_024, call: put }, () => true)).rejects.toMatchObject({
      code: 'QuotaExceeded',
    });
    const backup = join(cleanup.folder(), 'full.backup');
    expect(await run(oldScript, cluster, 'backup', backup)).toMatchObject({ code: 0 });

    async function expectWhole(target: typeof cluster) {
      const copy = await (await target.connect()).map('full', { codec: bytesCodec });
      let intactCount = 0;
      for await (const [key, { value }] of copy) intactCount += Number(valueOf(key).equals(value));
      expect(intactCount).toBe(count);
      await copy.put('one more', valueOf('one more'));
      for (const node of target.nodes)
        expect(await metric(node, 'process_resident_memory_bytes')).toBeLessThan(memoryBytes);
    }

    rmSync(script);
    symlinkSync(atomixScript, script);
    for (const node of cluster.nodes.toReversed()) {
      await node.stop();
      await cluster.heal();
      expect(await map.size()).toBe(count);
    }
    await expectWhole(cluster);
    expect(await run(atomixScript, cluster, 'status', '--verify')).toMatchObject({ code: 0 });

    const restored = await startCluster(cleanup, { replicas: 1, memoryBytes });
    expect(await run(atomixScript, restored, 'restore', backup)).toMatchObject({ code: 0 });
    await expectWhole(restored);
  },
  600_000,
);
