import { cleanupAfter } from '../support/cleanup.js';
import { launch } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { atomixScript, sharedCluster } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterAll);
const shared = sharedCluster(cleanup);

function start(line: string) {
  const run = launch(process.execPath, [
    atomixScript,
    ...line.split(' '),
    '--address',
    shared.cluster.nodes[0]!.clientAddress,
  ]);
  cleanup.add(() => run.child.kill() && run.ended);
  return run;
}

async function atomix(line: string) {
  const { code, stdout, stderr } = await start(line).ended;
  expect({ line, code, stderr }).toEqual({ line, code: 0, stderr: '' });
  return stdout.trimEnd();
}

test('each primitive can be written and read, as text and as JSON', async () => {
  const scripts = [
    [
      ['map put m a {"n":1} --parse json', ''],
      ['map get m a', '{"n":1}'],
      ['map get m b -o json', 'null'],
      ['map entries m', 'KEY   VALUE     VERSION\na     {"n":1}   1'],
    ],
    [
      ['map increment hits a --ttl 1h', '1'],
      [
        'map transaction hits [{"type":"check","key":"a"},{"type":"put","key":"b","value":2}] -o json',
        '[{"version":null,"previous":{"version":1,"value":1}},\n {"version":2,"previous":null}]',
      ],
      ['map keys hits --reverse --limit 1', 'b'],
    ],
    [
      ['indexed-map append log a one -o json', '{"key":"a","index":1,"version":1,"value":"one"}'],
      ['indexed-map entries log', 'KEY   INDEX   VERSION   VALUE\na     1       1         one'],
      [
        'indexed-map append raw a one --codec string -o json',
        '{"key":"a","index":1,"version":1,"value":"one"}',
      ],
      [
        'indexed-map entries raw',
        'KEY   INDEX   VERSION   VALUE\na     1       1         (unreadable; try another --codec)',
      ],
    ],
    [
      ['counter set c -5', ''],
      ['counter increment c --by 2', '-3'],
    ],
    [
      ['value cas v null "a" --parse json', 'true'],
      ['value get v', 'a'],
    ],
    [
      ['set add s a', 'true'],
      ['set elements s -o json', '["a"]'],
    ],
    [
      ['multimap replace mm k x y', ''],
      ['multimap get mm k', 'x\ny'],
    ],
    [
      ['multiset add ms a --count 3', '0'],
      ['multiset entries ms', 'ELEMENT   COUNT\na         3'],
    ],
  ] as const;
  await Promise.all(
    scripts.map(async (script) => {
      for (const [line, expected] of script) expect([line, await atomix(line)]).toEqual([line, expected]);
    }),
  );
  expect(await atomix('primitives')).toMatch(/^NAME +KIND +FIGURES\n[^]*\bc +AtomicCounter +\{"value":-3\}/);
});

test('a session carries a task from one command to the next', async () => {
  const [session] = await Promise.all([atomix('session open --ttl 10m'), atomix('queue add-all q a b')]);
  expect(JSON.parse(await atomix(`queue take q --session ${session} -o json`))).toMatchObject([
    { taskId: '1', payload: 'a' },
  ]);
  await atomix(`queue complete q 1 --session ${session}`);
  expect(await atomix('queue pop q')).toBe('b');
  expect(await atomix('queue stats q')).toMatch(/TOTAL-DEAD-LETTERS\n0 +0 +2 +0$/);
});

test('without a session, a lock is held until the command is stopped, and a lost lead fails the command', async () => {
  const [locking, leading] = [start('lock lock l'), start('election lead e t a')];
  await eventually(() => expect([locking.output.stdout, leading.output.stdout]).toEqual(['1\n', '1\n']));
  const lock = await shared.atomix.lock('l');
  expect(await lock.isLocked()).toBe(true);
  expect(await start('lock lock l --wait 0s').ended).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('the lock is held already'),
  });
  locking.child.kill('SIGINT');
  expect([(await locking.ended).code, await lock.isLocked()]).toEqual([0, false]);
  await atomix('election evict e a');
  expect(await leading.ended).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('the lead of "t" is lost'),
  });
});

test('a watch prints a registered key as it comes and goes', async () => {
  const watching = start('map watch services --prefix api/');
  await eventually(() => expect(watching.output.stdout).toBe('SYNCED\n'));
  const registering = start('map register services api/1 here');
  await eventually(() => expect(watching.output.stdout).toMatch(/INSERT +api\/1 +here\n/));
  registering.child.kill('SIGINT');
  await eventually(() => expect(watching.output.stdout).toMatch(/REMOVE +api\/1\n$/));
  watching.child.kill('SIGINT');
  expect([await registering.ended, await watching.ended]).toMatchObject([{ code: 0 }, { code: 0 }]);
});

test('a primitive is deleted, and a read does not bring it back', async () => {
  const printed = [await atomix('delete hits'), await atomix('map size hits'), await atomix('delete hits')];
  expect(printed).toEqual(['true', '0', 'false']);
});

test.each([
  ['queue take q', 'atomix session open'],
  ['counter set c many', 'whole number'],
  ['map put m a b --ttl 5', 'such as 500ms'],
  ['primitives -n shop', 'Add --cluster'],
])('`atomix %s` fails with the remedy', async (line, remedy) => {
  expect(await start(line).ended).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining(remedy) });
});
