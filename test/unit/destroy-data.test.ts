import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { StressWorkers } from '../../node/faults/stress.js';
import { SupervisedNode } from '../../node/faults/supervised-node.js';
import { Supervisor } from '../../node/faults/supervisor.js';
import { LocalDisk } from '../../node/storage/local-disk.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { root } from '../support/test-cluster.js';

const cleanup = cleanupAfter(afterEach);
const logger = { info: () => {}, warn: () => {}, error: () => {} };
const storedMember = join(root, 'test/fixtures/format-1/data/test-0/member');

/** A supervisor on a real data folder, whose node only says that it runs. */
function volume() {
  const folder = cleanup.folder();
  const member = join(folder, 'member');
  const state = { starts: 0 };
  const fill = () => cpSync(storedMember, member, { recursive: true });
  const start = async () => {
    const script = "process.send('listening'); process.on('message', () => {})";
    const supervisor = new Supervisor({
      disk: new LocalDisk(folder),
      node: new SupervisedNode({
        command: [process.execPath, '-e', script],
        onListening: () => state.starts++,
        onExit: () => {},
      }),
      stress: new StressWorkers(folder, logger),
      kernel: null,
      logger,
    });
    cleanup.add(() => supervisor.stop());
    await supervisor.start();
    return supervisor;
  };
  return { member, state, fill, start };
}

function inject(supervisor: Supervisor, $case: 'damagedTail' | 'lostVolume', remainingMs: number) {
  const terms = { id: 'a/1', remainingMs, seed: 0, byKernel: false, fromPeers: [], toPeers: [] };
  return supervisor.change({ inject: [{ ...terms, effect: { $case, value: {} } }], lift: [] }, () => false);
}

function lastSegments(member: string) {
  const partitions = readdirSync(member).filter((name) => name.startsWith('partition-'));
  return partitions.flatMap((partition) => {
    const segments = readdirSync(join(member, partition)).filter((name) => name.endsWith('.log'));
    return segments
      .sort()
      .slice(-1)
      .map((name) => readFileSync(join(member, partition, name)));
  });
}

test("a damaged tail is one flipped bit in each log's last record, however often the fault is renewed", async () => {
  const { member, fill, start } = volume();
  fill();
  const expected = lastSegments(member);
  expect(expected.length).toBeGreaterThan(0);
  for (const bytes of expected) bytes[bytes.length - 1]! ^= 1;

  const supervisor = await start();
  await inject(supervisor, 'damagedTail', 60_000);
  expect(lastSegments(member)).toEqual(expected);
  fill();
  await inject(supervisor, 'damagedTail', 60_000);
  expect(lastSegments(member)).toEqual(lastSegments(storedMember));
});

test('a volume is lost once for each id, across restarts and late renewals, until the id is lifted', async () => {
  const { member, state, fill, start } = volume();
  fill();
  const first = await start();
  await eventually(() => expect(state.starts).toBe(1));
  await inject(first, 'lostVolume', 60_000);
  expect(readdirSync(dirname(member))).toEqual(['faults']);

  fill();
  await first.stop();
  const second = await start();
  expect(second.list().faults).toHaveLength(1);
  await inject(second, 'lostVolume', 1);
  await eventually(() => expect(state.starts).toBe(2));
  await inject(second, 'lostVolume', 60_000);
  expect(existsSync(member)).toBe(true);

  await second.change({ inject: [], lift: ['a'] }, () => false);
  await inject(second, 'lostVolume', 1);
  expect(existsSync(member)).toBe(false);
});

test('a damaged tail is refused where there is no log, and the node starts again', async () => {
  const { state, start } = volume();
  const supervisor = await start();
  await eventually(() => expect(state.starts).toBe(1));
  await expect(inject(supervisor, 'damagedTail', 60_000)).rejects.toThrow('no log record to damage');
  expect(supervisor.list().faults).toEqual([]);
  await eventually(() => expect(state.starts).toBe(2));
});
