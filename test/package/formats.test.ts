// Each package, installed in a CommonJS project and loaded in every way that applications load one.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cleanupAfter } from '../support/cleanup.js';
import { root, sharedCluster } from '../support/test-cluster.js';
import { pack, run } from './npm.js';

const cleanup = cleanupAfter(afterAll);
const shared = sharedCluster(cleanup, { replicas: 1 });
const tool = (name: string) => join(root, 'node_modules/.bin', name);

describe.each([
  ['atomix-ts-client', join(root, '.build/client-package'), 15],
  ['atomix-ts', root, 150],
])('%s', (name, source, megabytesMax) => {
  const project = cleanup.folder();
  const write = (file: string, text: string) => writeFileSync(join(project, file), text);
  const node = (...args: string[]) => run(process.execPath, args, project);
  /** The body of a program that prints 42. The blocking call needs the package's worker file. */
  const program = (read = 'map.sync().get("answer")') => `
    async function main() {
      const atomix = await connect({ address: '${shared.cluster.nodes[0]!.clientAddress}' });
      const map = await atomix.map('${shared.name()}');
      await map.put('answer', 42);
      const found = ${read};
      await atomix.close();
      return found?.value;
    }`;
  let tarball: string;

  beforeAll(async () => {
    tarball = await pack(source, project);
    write('package.json', '{}');
    await run('npm', ['install', '--no-audit', tarball], project);
  }, 600_000);

  test(`takes less than ${megabytesMax} MB with its dependencies`, async () => {
    expect(parseInt(await run('du', ['-sm', 'node_modules'], project))).toBeLessThan(megabytesMax);
  });

  test('passes publint and attw', async () => {
    expect(await run(tool('publint'), ['run', '--strict', tarball], project)).toContain('All good');
    expect(await run(tool('attw'), [tarball], project)).toContain('No problems found');
  });

  test('loads in jest', async () => {
    const test = `test('it works', async () => expect(await main()).toBe(42));`;
    write('app.test.js', `const { connect } = require('${name}'); ${program()} ${test}`);
    expect(JSON.parse(await run(tool('jest'), ['--json'], project))).toMatchObject({ numPassedTests: 1 });
  });

  test.each([
    '--module commonjs',
    '--module commonjs --moduleResolution node10 --ignoreDeprecations 6.0',
    '--module node16',
  ])('compiles and runs with tsc %s', async (flags) => {
    write('app.ts', `import { connect } from '${name}'; ${program()} void main().then(console.log);`);
    const types = ['--types', 'node', '--typeRoots', join(root, 'node_modules/@types')];
    await run(
      tool('tsc'),
      [...flags.split(' '), '--strict', '--target', 'es2022', ...types, 'app.ts'],
      project,
    );
    expect(await node('app.js')).toBe('42\n');
  });

  test.each([
    ['esm', 'mjs'],
    ['cjs', 'cjs'],
  ])('runs from a bundle in the format %s, with nothing beside it', async (format, extension) => {
    const body = program('await map.get("answer")');
    write('entry.mjs', `import { connect } from '${name}'; ${body} main().then(console.log);`);
    const bundle = join(cleanup.folder(), `bundle.${extension}`);
    const flags = ['--bundle', '--platform=node', `--format=${format}`, `--outfile=${bundle}`];
    await run(tool('esbuild'), ['entry.mjs', ...flags], project);
    expect(await node(bundle)).toBe('42\n');
  });

  if (name === 'atomix-ts') {
    test('its testing API loads as CommonJS and from a bundle', async () => {
      write(
        'testing.mjs',
        `import { Cluster } from 'atomix-ts/testing'; console.log(new Cluster('a').name);`,
      );
      const flags = ['--bundle', '--platform=node', '--format=esm', '--outfile=bundle.mjs'];
      await run(tool('esbuild'), ['testing.mjs', ...flags], project);
      const required = `new (require('atomix-ts/testing').Cluster)('a').name`;
      expect([await node('bundle.mjs'), await node('--print', required)]).toEqual(['a\n', 'a\n']);
    });
  }
});
