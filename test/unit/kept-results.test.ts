import { ResultReservations } from '../../node/partition/result-reservations.js';
import { ResultBudget } from '../../node/partition/session-table.js';
import { limits } from '../../protocol/limits.js';
import { estimateBytes } from '../../protocol/message-size.js';
import {
  type CallCommand,
  MapWriteKind,
  MultimapWriteKind,
  protocolVersion,
  type ResponseBody,
} from '../../protocol/messages.js';
import { commandOf } from '../support/random-commands.js';
import { StateDriver } from '../support/state-driver.js';

const MiB = 2 ** 20;
const key = Buffer.from('key');
const repeated = (command: CallCommand, count: number) => Array.from({ length: count }, () => command);
const multimapWrite = (kind: MultimapWriteKind, values: Buffer[], returnValues: boolean) =>
  commandOf('multimap', { $case: 'write', value: { kind, key, values, returnValues } });
const readValues = multimapWrite(MultimapWriteKind.READ_VALUES, [], true);
const mapPut = (name: string, bytes: number) =>
  commandOf('map', {
    $case: 'write',
    value: { kind: MapWriteKind.PUT, key: name, value: Buffer.alloc(bytes), ttlMs: 0, ifVersion: 0 },
  });
const increment = commandOf('counter', { $case: 'add', value: 1 });

function openSession(driver: StateDriver, sessionId: string) {
  driver.command({ $case: 'openSession', value: { sessionId, timeoutMs: 1_000 } });
  return sessionId;
}

/** A multimap whose one key has this many values of almost 1 MiB. */
function largeKey(valueCount: number) {
  const driver = new StateDriver('Multimap');
  for (let index = 0; index < valueCount; index++)
    driver.call(multimapWrite(MultimapWriteKind.ADD_VALUES, [Buffer.alloc(MiB - 1_000, index)], false));
  return driver;
}

function codesOf(answer: ResponseBody) {
  if (answer.$case !== 'results') throw new Error(`the answer is ${JSON.stringify(answer)}`);
  return answer.value.results.map(({ outcome }) =>
    outcome?.$case === 'failure' ? outcome.value.code : 'ok',
  );
}

describe('a replica', () => {
  test('keeps bounded results of a log that is full of large ones, also through a snapshot', () => {
    const driver = largeKey(2);
    const sessionId = openSession(driver, 'reader');
    driver.batch(repeated(readValues, 1_000), { sessionId });
    for (let round = 0; round < 2; round++) {
      const { sessions } = driver.state;
      const { results, nextSequence } = sessions.byId.get(sessionId)!;
      expect(nextSequence).toBe(1_001);
      expect(results.length * 2 * MiB).toBeLessThanOrEqual(limits.nodeResultBytesMax);
      expect(driver.state.resultPage({ sessionId, sequence: 1, page: 0 })).toHaveProperty(
        'value.code',
        'OutcomeUnknown',
      );
      const lastPage = driver.state.resultPage({ sessionId, sequence: 1_000, page: 0 });
      expect(lastPage).toHaveProperty('value.results.0.outcome.value.values.0.length', MiB - 1_000);
      driver.snapshot()();
    }
  });

  test('says that the outcome is unknown for a dropped result, and never applies its call again', () => {
    const driver = new StateDriver('AtomicCounter');
    driver.batch(repeated(increment, 3), {});
    driver.state.sessions.dropResults(driver.state.sessions.byId.get('s')!);
    driver.snapshot()();
    const again = driver.batch(repeated(increment, 3), { firstSequence: 2, settledSequence: 1 });
    expect(codesOf(again)).toEqual(['OutcomeUnknown', 'OutcomeUnknown', 'ok']);
    expect(driver.call(increment)).toHaveProperty('value.value', 5);
    driver.command({ $case: 'closeSession', value: 's' });
    expect(driver.state.sessions.budget.keptBytes).toBe(0);
  });

  test('shares one bound among partitions, and drops first what no client has come for', () => {
    const [abandoned, busy] = [largeKey(2), largeKey(2)];
    const budget = new ResultBudget();
    const tick = (nowMs: number) => budget.tick([abandoned.state.sessions, busy.state.sessions], nowMs);
    tick(0);
    for (let count = 0; count < 40; count++)
      abandoned.batch([readValues], { sessionId: openSession(abandoned, `gone-${count}`) });
    expect(budget.roomBytes).toBeLessThan(0);
    tick(6_000);
    expect(budget.roomBytes).toBeGreaterThan(limits.nodeResultBytes - MiB);

    const sessionId = openSession(busy, 'reader');
    busy.batch(repeated(readValues, 15), { sessionId });
    expect(busy.state.sessions.byId.get(sessionId)!.results).toHaveLength(15);
    const keptBytes = abandoned.state.sessions.resultBytes + busy.state.sessions.resultBytes;
    expect(keptBytes).toBeLessThanOrEqual(limits.nodeResultBytesMax);
  });

  test('keeps one result that is larger than the bound, and not two', () => {
    const driver = largeKey(100);
    const keptCount = () =>
      ['a', 'b'].filter((id) => driver.state.sessions.byId.get(id)?.results.length).length;
    for (const sessionId of ['a', 'b']) {
      driver.batch([readValues], { sessionId: openSession(driver, sessionId) });
      expect(keptCount()).toBe(1);
    }
  });
});

describe('a leader', () => {
  const batchOf = (sessionId: string, commands: CallCommand[], settledSequence = 0) => ({
    protocolVersion,
    sessionId,
    settledSequence,
    firstSequence: settledSequence + 1,
    calls: commands.map((command) => ({ primitiveId: 1, command, owner: 0, ownerSession: '' })),
  });

  test.each([
    { kind: 'AtomicMap', prepare: [mapPut('large', MiB)], call: mapPut('large', 1) },
    {
      kind: 'Multimap',
      prepare: [multimapWrite(MultimapWriteKind.ADD_VALUES, [Buffer.alloc(MiB)], false)],
      call: multimapWrite(MultimapWriteKind.REMOVE_KEY, [], true),
    },
    {
      kind: 'WorkQueue',
      prepare: [commandOf('queue', { $case: 'add', value: { items: [Buffer.alloc(MiB)] } })],
      call: commandOf('queue', { $case: 'take', value: { maxTasks: 1, ticket: 't' } }),
    },
    {
      kind: 'LeaderElector',
      prepare: Array.from({ length: 300 }, (_, index) =>
        commandOf('elector', { $case: 'run', value: { topic: 't', nodeId: `${index}`.padEnd(250) } }),
      ),
      call: commandOf('elector', { $case: 'run', value: { topic: 't', nodeId: 'last' } }),
    },
  ])('takes only the first of a batch of calls with large results: $kind', ({ kind, prepare, call }) => {
    const driver = new StateDriver(kind);
    prepare.forEach((command, index) => driver.call(command, index + 1));
    const batch = batchOf(openSession(driver, 'a'), repeated(call, limits.batchCalls));
    const { callCount } = new ResultReservations(driver.state).admit(batch, 100);
    expect(callCount * estimateBytes(driver.call(call))).toBeLessThan(limits.sessionResultBytes + MiB);
    expect(callCount).toBeGreaterThan(10);
  });

  test('with no room refuses large results, and takes small ones, repeats and a batch that frees room', () => {
    const driver = new StateDriver('AtomicMap');
    const [large, small] = [mapPut('large', MiB), mapPut('small', 10)];
    driver.call(large);
    driver.batch([large, large], { sessionId: openSession(driver, 'a') });
    const reservations = new ResultReservations(driver.state);
    for (let index = 0; index < 50; index++)
      reservations.reserve(index, reservations.admit(batchOf(`other-${index}`, [large]), MiB));
    const admitted = (batch: ReturnType<typeof batchOf>) => reservations.admit(batch, 100).callCount;

    expect(driver.state.sessions.budget.reservedBytes).toBeLessThan(limits.nodeResultBytes);
    expect(admitted(batchOf('b', [large]))).toBe(0);
    expect(admitted(batchOf('b', repeated(small, 100)))).toBe(100);
    expect(admitted(batchOf('a', [large, large, large]))).toBe(2);
    expect(admitted(batchOf('a', [large], 2))).toBe(1);
    reservations.releaseAll();
    expect(admitted(batchOf('b', [large]))).toBe(1);
  });
});
