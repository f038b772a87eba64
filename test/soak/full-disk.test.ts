// Needs Linux and `unshare`: the node gets a small tmpfs in a mount namespace of its own.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { atomixScript, metric, startCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);

test('a full disk acknowledges nothing, still serves reads, and recovers when space is freed', async () => {
  const folder = cleanup.folder();
  const [dataDir, pidFile] = [join(folder, 'test-0'), join(folder, 'pid')];
  const script =
    'mkdir -p "$1" && mount -t tmpfs -o size=4m tmpfs "$1" && echo $$ >"$2" && shift 2 && exec "$@"';
  const wrapper = ['--user', '--map-root-user', '--mount', 'sh', '-c', script, 'sh', dataDir, pidFile];
  const cluster = await startCluster(cleanup, {
    folder,
    replicas: 1,
    command: ['unshare', ...wrapper, process.execPath, atomixScript],
  });
  const map = await (await cluster.connect()).map('m');
  await map.put('a', 'before');

  const filler = `/proc/${readFileSync(pidFile, 'utf8').trim()}/root${dataDir}/filler`;
  expect(() => writeFileSync(filler, Buffer.alloc(5_000_000))).toThrow(/ENOSPC/);
  const large = 'v'.repeat(100_000);
  await expect(map.put('b', large, { timeoutMs: 2_000 })).rejects.toMatchObject({ code: 'OutcomeUnknown' });
  await eventually(async () =>
    expect(await metric(cluster.nodes[0]!, 'atomix_partition_disk_failing')).toBe(1),
  );
  await expect(map.put('c', large, { timeoutMs: 1_000 })).rejects.toMatchObject({
    code: 'Unavailable',
    message: expect.stringMatching(/ENOSPC.*Free space/),
  });
  expect([await map.get('a'), await map.get('b')]).toEqual([{ value: 'before', version: 1 }, null]);

  rmSync(filler);
  await map.put('d', 'after');
  expect([await map.get('c'), (await map.get('d'))?.value]).toEqual([null, 'after']);
});
