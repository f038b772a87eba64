// The tarball of `npm pack`, installed in an empty folder as a user would.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { root } from '../support/test-cluster.js';
import { pack, run as runIn } from './npm.js';

const cleanup = cleanupAfter(afterAll);
const project = cleanup.folder();
const installed = (path: string) => join(project, 'node_modules', path);

const run = (program: string, args: readonly string[]) => runIn(program, args, project);

beforeAll(async () => {
  const tarball = await pack(root, project);
  writeFileSync(join(project, 'package.json'), '{"type":"module"}');
  await run('npm', ['install', '--no-audit', tarball, 'typescript@6.0', '@types/node@20']);
}, 600_000);

test('it has the licence, the chart, the CRDs and the examples', () => {
  const paths = [
    'LICENSE',
    'charts/atomix/Chart.yaml',
    'crds/atomixclusters.yaml',
    'examples/quickstart.yaml',
  ];
  expect(paths.filter((path) => !existsSync(installed(`atomix-ts/${path}`)))).toEqual([]);
});

test('a strict TypeScript program compiles, and works against atomix dev', async () => {
  const port = await cleanup.ports();
  const manifest = installed('atomix-ts/examples/quickstart.yaml');
  const dev = launch(installed('.bin/atomix'), ['dev', '-f', manifest, '--port', String(port)], {
    cwd: project,
  });
  cleanup.add(() => dev.child.kill() && dev.ended);
  writeFileSync(
    join(project, 'app.ts'),
    `import { connect, type Versioned } from 'atomix-ts';
    import { Cluster } from 'atomix-ts/testing';
    const atomix = await connect({ address: '127.0.0.1:${port}' });
    const map = await atomix.map<number>('settings');
    await map.put('answer', 42);
    // @ts-expect-error The values are numbers.
    const refused = () => map.put('answer', 'text');
    const found: Versioned<number> | null = map.sync().get('answer');
    console.log(found, Cluster.name);
    await atomix.close();`,
  );
  await run(
    installed('.bin/tsc'),
    '--strict --module nodenext --target es2022 --types node app.ts'.split(' '),
  );
  await eventually(() => expect(dev.output.stdout + dev.output.stderr).toContain('is ready'));
  expect(await run(process.execPath, ['app.js'])).toBe('{ value: 42, version: 1 } Cluster\n');
});

test('atomix-test runs faults to a verdict', async () => {
  const words = 'entropy --ops 20 --run-time 8s --recovery-within 60s crash 1s --random 1s';
  expect(await run(installed('.bin/atomix-test'), words.split(' '))).toContain('Passed');
});
