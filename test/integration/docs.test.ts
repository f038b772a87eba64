import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { transform } from 'esbuild';
import ts from 'typescript';
import * as library from '../../client/index.js';
import { cleanupAfter } from '../support/cleanup.js';
import { root, sharedCluster, startCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const cleanupEach = cleanupAfter(afterEach);
const shared = sharedCluster(cleanup);

const read = (page: string) => readFileSync(`${root}docs/${page}`, 'utf8');
const pages = ['client.md', ...readdirSync(`${root}docs/primitives`).map((name) => `primitives/${name}`)];

test.each(pages)('the example of %s prints what its comments say', async (page) => {
  const example = /```js\n([^]*?)```/.exec(read(page))![1]!;
  const expected = [...example.matchAll(/console\.log.*; \/\/ (.*\n)/g)].map(([, line]) => line).join('');
  const source = `import { connect } from 'atomix-ts'; const atomix = await connect();\n${example}await atomix.close();`;
  expect(expected).not.toBe('');
  expect(await shared.cluster.program(source).ended).toEqual({ code: 0, stdout: expected, stderr: '' });
});

test('each method that the table of ONOS and Atomix gives as ours exists', async () => {
  const { atomix, name } = shared;
  const handles: Record<string, object> = {
    DistributedPrimitive: await atomix.counter(name()),
    AsyncLeaderElector: await atomix.leaderElector(name()),
    WorkQueue: await atomix.workQueue(name()),
    ConsistentMultimap: await atomix.consistentMultimap(name()),
    AsyncDistributedMultimap: await atomix.multimap(name()),
    AsyncDistributedMultiset: await atomix.multiset(name()),
  };
  const sections = read('onos-and-atomix.md').split('\n## ');
  for (const [title, handle] of Object.entries(handles)) {
    const section = sections.find((text) => text.startsWith(`${title}\n`))!;
    const members = [...section.matchAll(/^\| `.*?` +\| `(\w+)/gm)].map(([, member]) => member!);
    expect(members.length).toBeGreaterThan(7);
    expect(members.filter((member) => !(member in handle || member in handle.constructor))).toEqual([]);
  }
});

test('the fault test in the manual is the one in the examples, which the tool suite runs', () => {
  const excerpt = /```js\n.*\n\n([^]*?)```/.exec(read('fault-tests.md'))![1]!;
  expect(read('../examples/fault-test/scheduler.test.js')).toContain(excerpt);
});

describe('the examples in the API reference', () => {
  const examplesOf = (page: string) =>
    read(`api/${page}.md`)
      .split('\n## ')
      .slice(1)
      .flatMap((section) => {
        const [title, ...rest] = section.split('\n### ')[0]!.split('\n');
        return [...rest.join('\n').matchAll(/```ts\n([^]*?)```/g)].map(([, code]) => ({
          title,
          code: code!,
        }));
      });
  const importAll = (names: string[], from: string) => `import { ${names.join(', ')} } from '${from}';`;

  test.each(examplesOf('client'))('that of $title runs', async ({ code }) => {
    const cluster = await startCluster(cleanupEach, { replicas: 1, partitions: 1 });
    const source = `${importAll(Object.keys(library), 'atomix-ts')} const atomix = await connect(); { ${code} } await atomix.close();`;
    const { code: script } = await transform(source, { loader: 'ts', target: 'node20', format: 'esm' });
    expect(await cluster.program(script).ended).toMatchObject({ code: 0, stderr: '' });
  });

  test('all of them pass the type checker', () => {
    const path = join(root, '.build/api-examples.ts');
    const blocks = [...examplesOf('client'), ...examplesOf('testing')].map(({ code }) => `{\n${code}}`);
    mkdirSync(dirname(path), { recursive: true });
    const imports = [
      importAll(Object.keys(library), '../client/index.js'),
      importAll(['Cluster', 'createCluster', 'withCluster'], '../testing/index.js'),
    ];
    writeFileSync(path, [...imports, 'const atomix = await connect();', ...blocks].join('\n'));
    const { compilerOptions } = JSON.parse(read('../tsconfig.json')) as { compilerOptions: object };
    const { options } = ts.convertCompilerOptionsFromJson(compilerOptions, root);
    const program = ts.createProgram([path], options);
    const problems = ts.getPreEmitDiagnostics(program, program.getSourceFile(path));
    expect(ts.formatDiagnostics(problems, ts.createCompilerHost(options))).toBe('');
  });
});

test('every link between pages leads to a file and a heading that exist', () => {
  const docs = readdirSync(`${root}docs`, { recursive: true, encoding: 'utf8' }).filter((name) =>
    name.endsWith('.md'),
  );
  const anchorsOf = (path: string) =>
    [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title!
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = [...docs, '../README.md', '../CONTRIBUTING.md'].flatMap((page) => {
    const from = join(root, 'docs', page);
    const links = [...read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)];
    const isBroken = ([, file, anchor]: RegExpExecArray) => {
      const path = file ? join(dirname(from), file) : from;
      // A heading that occurs twice gets a number at the end of its second anchor.
      return (
        !existsSync(path) ||
        (anchor && ![anchor, anchor.replace(/-1$/, '')].some((name) => anchorsOf(path).includes(name)))
      );
    };
    return links.filter(isBroken).map(([link]) => `${page}: ${link}`);
  });
  expect(broken).toEqual([]);
});
