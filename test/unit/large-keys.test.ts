import { ReadCursors } from '../../node/primitives/read-cursors.js';
import { toStored } from '../../node/store/stored-bytes.js';
import { limits } from '../../protocol/limits.js';
import { MultimapWriteKind, type RequestBody } from '../../protocol/messages.js';
import { ModelTestContext } from '../support/model-test-context.js';
import { commandOf } from '../support/random-commands.js';

/** They take several pages, and sort as they are listed. */
const values = Array.from({ length: 40 }, (_, index) => `${100 + index}`.padEnd(40_000, '.'));
const json = (text: string) => Buffer.from(JSON.stringify(text));

/** Reads a large key, and calls `interfere` with each request of the read. */
async function readWhile(
  interfere: (rig: ModelTestContext, body: RequestBody, count: number) => RequestBody | void,
) {
  const rig = new ModelTestContext('Multimap');
  rig.driver.command({ $case: 'closeSession', value: 's' });
  rig.driver.command({ $case: 'openSession', value: { sessionId: 's', timeoutMs: 1_000_000 } });
  const seen = { requests: [] as string[], labels: [] as string[] };
  await rig.run(async () => {
    const multimap = await (await rig.connect()).atomix.multimap<string, string>('p');
    await multimap.putAll('key', values);
    rig.onRequest = (body) => interfere(rig, body, seen.requests.push(body.$case)) ?? body;
    seen.labels = labelsOf(await multimap.get('key'));
  });
  return seen;
}

const labelsOf = (texts: string[]) => texts.map((text) => text.slice(0, 3));

function add({ driver }: ModelTestContext, text: string) {
  const value = {
    kind: MultimapWriteKind.ADD_VALUES,
    key: json('key'),
    values: [json(text)],
    returnValues: false,
  };
  driver.call(commandOf('multimap', { $case: 'write', value }));
}

test('a large key is read as of one moment while it changes between all its pages, and without a write', async () => {
  const { requests, labels } = await readWhile((rig, _, count) => add(rig, `90${count}`));
  expect(requests).toEqual(['read', 'read', 'read', 'read']);
  expect(labels).toEqual([...labelsOf(values), '901', '902']);
});

test('a read goes on where it was at a new leader, if the key has not changed', async () => {
  const { requests, labels } = await readWhile((rig) => rig.driver.snapshot()());
  expect([requests.length, labels]).toEqual([4, labelsOf(values)]);
});

test('a read starts again at a new leader, if the key has changed', async () => {
  const { labels } = await readWhile((rig, _, count) => {
    if (count !== 4) return;
    add(rig, '000');
    rig.driver.snapshot()();
  });
  expect(labels).toEqual(['000', ...labelsOf(values)]);
});

test('a large key is still read through an older node, which drops the position from a query', async () => {
  const { requests, labels } = await readWhile((_, body) => {
    if (body.$case !== 'read') return;
    for (const { query } of body.value.queries) if (query?.$case === 'multimap') delete query.value.position;
  });
  expect(requests).toContain('write');
  expect(labels).toEqual(labelsOf(values));
});

describe('when the cursors of a node are full', () => {
  const name = (version: number) => ({ machineId: Symbol.for('m'), key: toStored(json('k')), version });
  const fill = (cursors: ReadCursors) => {
    const cursor = cursors.open(name(1), [], limits.nodeCursorBytes)!;
    cursor.readerCount++;
    return cursor;
  };

  test('a new one waits for a reader that is at work, and not for one that has gone', () => {
    const cursors = new ReadCursors();
    fill(cursors);
    cursors.tick(4_000);
    expect(cursors.find(name(1))).toBeDefined();
    cursors.tick(8_000);
    expect(cursors.open(name(2), [], 1)).toBeUndefined();
    cursors.tick(9_000);
    expect(cursors.open(name(2), [], 1)).toBeDefined();
    expect(cursors.find(name(1))).toBeUndefined();
  });

  test('the client asks again until there is room', async () => {
    let other = { readerCount: 0 };
    const { requests, labels } = await readWhile((rig, _, count) => {
      if (count === 1) other = fill(rig.driver.state.primitives.cursors);
      if (count === 5) other.readerCount = 0;
    });
    expect([requests.length, labels]).toEqual([7, labelsOf(values)]);
  });
});
