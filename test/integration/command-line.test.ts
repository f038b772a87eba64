import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { GrpcNodeAdmin } from '../../admin/node-admin.js';
import { connect } from '../../client/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { atomixScript, root, startCluster, toArray } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);

function atomix(...args: string[]) {
  const run = launch(process.execPath, [atomixScript, ...args]);
  cleanup.add(() => run.child.kill() && run.ended);
  return run;
}

async function dev(dataDir: string, port: number, file = `${root}examples/quickstart.yaml`) {
  const run = atomix('dev', '-f', file, '--data-dir', dataDir, '--port', String(port));
  await eventually(() => expect(run.output.stdout + run.output.stderr).toContain('is ready'));
  return run;
}

function manifest(spec: string) {
  const file = join(cleanup.folder(), 'cluster.yaml');
  writeFileSync(
    file,
    `{apiVersion: atomix.io/v1alpha1, kind: AtomixCluster, metadata: {name: demo}, spec: ${spec}}`,
  );
  return file;
}

/** A running node holds a lock in its folder, and one that ended in order has removed it. */
function locks(dataDir: string) {
  return readdirSync(dataDir, { recursive: true, encoding: 'utf8' }).filter((path) =>
    /demo-\d\/lock-/.test(path),
  );
}

test('dev runs the quickstart, keeps its data for a run on other ports, and leaves nothing running', async () => {
  const [dataDir, port] = [cleanup.folder(), await cleanup.ports()];
  const first = await dev(dataDir, port);
  expect(first.output.stdout).toContain(`connect({ address: '127.0.0.1:${port}' })`);
  expect(first.output.stdout).toContain('AtomicMap settings');
  expect(locks(dataDir)).toHaveLength(3);

  const secretDir = cleanup.folder();
  writeFileSync(join(secretDir, 'address'), `127.0.0.1:${port}\n`);
  const hello = launch(process.execPath, [`${root}examples/hello.mjs`], {
    env: { ...process.env, ATOMIX_SECRET_DIR: secretDir },
  });
  expect(await hello.ended).toEqual({ code: 0, stdout: "{ value: 'hello', version: 1 }\n", stderr: '' });

  const report = await atomix('status', '--address', `127.0.0.1:${port + 1}`, '-o', 'json').ended;
  expect(JSON.parse(report.stdout)).toMatchObject({
    nodes: [{ name: 'demo-0' }, {}, {}],
    partitions: [{}, {}, {}],
  });
  expect(await atomix('dev', '--data-dir', dataDir).ended).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^atomix: the data folder .* is in use[^\n]*\n$/),
  });

  first.child.kill('SIGINT');
  expect(await first.ended).toMatchObject({ code: 0, stderr: '' });
  expect(locks(dataDir)).toEqual([]);

  const second = await dev(dataDir, port + 50);
  const client = await connect({ address: `127.0.0.1:${port + 50}` });
  expect(await (await client.map('settings')).get('greeting')).toEqual({ value: 'hello', version: 1 });
  await client.close();

  second.child.kill('SIGKILL');
  await eventually(() => expect(locks(dataDir)).toEqual([]));
});

test('dev starts a node again when it dies', async () => {
  const [dataDir, port] = [cleanup.folder(), await cleanup.ports()];
  const run = await dev(dataDir, port, manifest('{replicas: 1}'));
  const admin = new GrpcNodeAdmin(`127.0.0.1:${port + 1}`);
  cleanup.add(() => admin.close());
  const { id } = await admin.status();
  const children = await launch('ps', ['-A', '-o', 'ppid=,pid=']).ended;
  const nodePid = new RegExp(`^ *${run.child.pid} +(\\d+)$`, 'm').exec(children.stdout)![1];
  process.kill(Number(nodePid), 'SIGKILL');
  await eventually(() => expect(run.output.stdout).toContain('demo-0 has stopped'));
  await eventually(async () => expect(await admin.status()).toMatchObject({ id, ready: true }));

  run.child.kill();
  await run.ended;
  expect(
    await atomix(
      'dev',
      '-f',
      manifest('{replicas: 1, partitions: 5}'),
      '--data-dir',
      dataDir,
      '--port',
      String(port),
    ).ended,
  ).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('The stored data has 3 partitions'),
  });
});

test('bench measures the cases that it is given, and leaves its primitives empty', async () => {
  const cluster = await startCluster(cleanup, { replicas: 1 });
  const names = ['get-256', 'task-256', 'multimap-256', 'multiset-256'];
  const flags = ['--round-seconds', '1', '-o', 'json', '--address', cluster.nodes[0]!.clientAddress];
  const { stdout, stderr } = await atomix('bench', ...flags, '--case', ...names).ended;
  expect(stderr).toBe(names.map((name) => `Measuring ${name}.\n`).join(''));
  const results = JSON.parse(stdout) as { name: string; perSecond: number }[];
  expect(results.filter(({ perSecond }) => perSecond > 0).map(({ name }) => name)).toEqual(names);
  const primitives = await toArray((await cluster.connect()).primitives());
  expect(primitives.map(({ figures }) => figures.size ?? figures.pending)).toEqual([0, 0, 0, 0]);
});

test('a port in use is one clear line, and the nodes that did start are stopped', async () => {
  const [dataDir, port] = [cleanup.folder(), await cleanup.ports()];
  const squatter = createServer().listen(port + 10, '127.0.0.1');
  cleanup.add(() => squatter.close());
  await once(squatter, 'listening');
  expect(await atomix('dev', '--data-dir', dataDir, '--port', String(port)).ended).toEqual({
    code: 1,
    stdout: '',
    stderr: `atomix: demo-1 did not start: the address 127.0.0.1:${port + 10} is in use. Stop what listens there, or choose another port.\n`,
  });
  expect(locks(dataDir)).toEqual([]);
});

test('status names a cluster that it cannot reach', async () => {
  const { code, stderr } = await atomix('status', '--address', `127.0.0.1:${await cleanup.ports()}`).ended;
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^atomix: cannot reach .*ECONNREFUSED[^\n]*\n$/)]);
});

test('a node does not listen beyond loopback without certificates', async () => {
  const { code, stderr } = await atomix(
    'node',
    '--name=a',
    `--data-dir=${cleanup.folder()}`,
    '--listen-host=0.0.0.0',
  ).ended;
  expect([code, stderr]).toEqual([1, expect.stringContaining('loopback only')]);
});

describe('usage', () => {
  const atomix = (line: string) => launch(process.execPath, [atomixScript, ...line.split(' ')]).ended;

  test.each(['nonsense', 'map get', 'dev --port none'])(
    'the error of "%s" starts as every other does',
    async (line) => {
      expect(await atomix(line)).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/^atomix: (?!error)/),
      });
    },
  );

  test.each([
    ['map put', ['--parse', '--codec']],
    ['map get', ['--codec']],
    ['map size', []],
  ])('the help of "%s" offers only the flags for values that have an effect', async (command, flags) => {
    expect((await atomix(`${command} --help`)).stdout.match(/--(parse|codec)/g) ?? []).toEqual(flags);
  });

  test('a flag that has no effect draws a warning, and the command goes on', async () => {
    const { stderr } = await atomix('map size m --codec string --timeout never');
    expect(stderr).toMatch(/^atomix: warning: --codec has no effect.*\natomix: "never" is not a duration/);
  });
});
