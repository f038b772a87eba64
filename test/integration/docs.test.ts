import { readdirSync, readFileSync } from 'node:fs';
import { cleanupAfter } from '../support/cleanup.js';
import { root, sharedCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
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
