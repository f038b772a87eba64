import { existsSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Cluster } from '../../testing/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { atomixTest, effects } from '../support/drivers/probes.js';
import { eventually } from '../support/eventually.js';
import { root } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);

function workFolder() {
  const folder = cleanup.folder();
  cleanup.add(() => atomixTest('cluster cleanup', folder).ended);
  return folder;
}

function start(line: string, folder: string) {
  const run = atomixTest(line, folder);
  cleanup.add(() => run.child.kill('SIGKILL') && run.ended);
  const says = (text: string) =>
    eventually(() => expect(run.output.stdout + run.output.stderr).toContain(text));
  return { ...run, says };
}

test.each([
  ['cluster', 2, 'Usage:'],
  ['cluster a b', 2, "unknown command 'b'"],
  ['cluster setup -n 0', 2, 'from 1 to 31'],
  ['cluster delay -l 5msx', 2, 'not a duration'],
  ['cluster delay -l 10h', 2, 'from 0ms to'],
  ['cluster stress -t 0', 2, 'from 1ms to'],
  ['entropy stress -n 2m', 2, 'from 0ms to'],
  ['entropy --dry-run -c nope', 1, 'A config is'],
  ['cluster drop -p 140%', 2, 'not a percentage'],
  ['cluster kill', 2, "missing required argument 'node'"],
  ['cluster kill 1', 1, 'Unknown cluster: test'],
  ['cluster ../up setup', 1, 'cannot name a cluster'],
  [
    'cluster setup -c data-grid',
    1,
    "configuration file: 'data-grid'. A config is consensus, client, or a file",
  ],
  ['cluster setup -c client', 1, 'needs servers'],
  ['entropy crash 1s 2s 3s', 2, 'not a range'],
  ['entropy -n 2 partition --bridge', 1, 'needs 3 nodes'],
  ['entropy --cluster demo', 1, 'Use the kubernetes driver'],
])('%s exits with %d, and makes nothing', async (line, code, problem) => {
  const folder = cleanup.folder();
  expect(await atomixTest(line, folder).ended).toMatchObject({
    code,
    stderr: expect.stringContaining(problem),
  });
  expect(readdirSync(folder)).toEqual([]);
});

test.each(['', 'cluster', 'cluster a stress', 'entropy', 'entropy crash stress', 'run'])(
  '"%s" has a help',
  async (line) => {
    expect(await atomixTest(`${line} -h`.trim()).ended).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('Usage: atomix-test'),
    });
  },
);

test('a dry run makes exactly its calls, dealt over the workers, and no cluster', async () => {
  const folder = cleanup.folder();
  const { code, stdout } = await atomixTest(
    'entropy --dry-run --debug --ops 7 -p 3 -t 3s crash 1s -r 3s',
    folder,
  ).ended;
  expect(stdout).toMatch(
    /^crash_random\(pause=1s, hold=3s\)\n[^]*enter \(crash_random\)[^]*exit \(crash_random\)\n$/,
  );
  expect(stdout.match(/^\[[123]\] invoke (read|write|delete) \([-\da-f]{36}\)$/gm)).toHaveLength(21);
  expect([code, readdirSync(folder)]).toEqual([0, []]);
});

test('entropy replaces a server, with stress beside it', async () => {
  const folder = workFolder();
  const line = 'entropy -n 1 --ops 20 -t 3s --recovery-within 1m stress 0 -n 50ms --all 100ms resize 1s';
  const { code, stdout } = await start(line, folder).ended;
  expect(stdout).toMatch(/Running process \S+-2\n[^]*exit \(resize[^]*\nPassed /);
  expect([code, readdirSync(join(folder, 'data'))]).toEqual([0, []]);
});

test('an entropy run in which no fault began does not pass', async () => {
  expect(await start('entropy -n 1 -t 1s --ops 10 crash', workFolder()).ended).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/Inconclusive.*No fault began/),
  });
});

test('Ctrl-C during a setup leaves nothing', async () => {
  const folder = workFolder();
  const run = start('cluster setup -n 2', folder);
  await run.says('Running process test-1');
  run.child.kill('SIGINT');
  expect(await run.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('Interrupted') });
  expect(readdirSync(join(folder, 'data'))).toEqual([]);
});

test('Ctrl-C ends an entropy run with its fault undone, its cluster gone and no pass', async () => {
  const folder = workFolder();
  const run = start('entropy -t 10m --ops 20 partition 1s --halves 10m', folder);
  await run.says('Cutting off link');
  run.child.kill('SIGINT');
  expect(await run.ended).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/Restoring link[^]*Inconclusive.*interrupted/),
  });
  expect(readdirSync(join(folder, 'data'))).toEqual([]);
});

test('an entropy run that is killed leaves no node down', async () => {
  const folder = workFolder();
  const run = start('entropy -n 1 -t 10m crash 1s -r 10m', folder);
  await run.says('Killing node');
  await using cluster = new Cluster(run.output.stdout.split(' ')[0], { dataDir: join(folder, 'data') });
  await cluster.waitForStop();
  run.child.kill('SIGKILL');
  await cluster.waitForStart();
  expect(await effects(cluster)).toEqual([[]]);
});

test('an entropy run that fails keeps its nodes, killed', async () => {
  const folder = workFolder();
  const { code, stdout } = await start(
    'entropy -n 1 --ops 20 -t 2s --recovery-within 0s crash 1s -r 1s',
    folder,
  ).ended;
  expect([code, stdout]).toEqual([1, expect.stringMatching(/kept in [^]*Failed \(SlowRecovery\)/)]);
  expect((await atomixTest(`cluster ${stdout.split(' ')[0]} nodes`, folder).ended).stdout).toMatch(
    /-1 +exited/,
  );
});

test("run gives jest's result, and removes the clusters that its tests left and no others", async () => {
  const folder = workFolder();
  symlinkSync(`${root}node_modules`, join(folder, 'node_modules'));
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ type: 'module', jest: { transform: {} } }));
  const source = `import { Cluster } from '${root}dist/testing/index.js';
    test('leaks', async () => { await new Cluster('leaked').setup({ nodes: 1 }); throw new Error('on purpose'); }, 100_000);`;
  writeFileSync(join(folder, 'a.test.js'), source);
  await atomixTest('cluster other setup -n 1', folder).ended;
  expect(await start('run -ff a.test.js', folder).ended).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('leaked Removing process leaked-1'),
    stderr: expect.stringContaining('on purpose'),
  });
  expect([
    (await atomixTest('cluster list', folder).ended).stdout,
    existsSync(join(folder, 'data/leaked')),
  ]).toEqual(['other\n', false]);
});

test("the manual's example of a fault test passes", async () => {
  const { code, stderr } = await start('run --rootDir examples/fault-test --config {}', root).ended;
  expect([code, stderr]).toEqual([0, expect.stringMatching(/Tests: +2 passed/)]);
}, 240_000);
