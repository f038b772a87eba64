import { checkWrite } from '../../node/partition/admission.js';
import { AtomixError } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { estimateBytes } from '../../protocol/message-size.js';
import {
  type CallCommand,
  type MapWrite,
  MapWriteKind,
  protocolVersion,
  Response,
  WriteBatch,
} from '../../protocol/messages.js';
import { Random, seed } from '../support/random.js';
import { StateDriver } from '../support/state-driver.js';

function write(key: string, value: string, fields: Partial<MapWrite> = {}): CallCommand {
  const operation = {
    kind: MapWriteKind.PUT,
    key,
    value: Buffer.from(value),
    ttlMs: 0,
    ifVersion: 0,
    ...fields,
  };
  return { $case: 'map', value: { operation: { $case: 'write', value: operation } } };
}

function contents(driver: StateDriver) {
  const outcome = driver.query({
    $case: 'map',
    value: { operation: { $case: 'scan', value: { keysOnly: false } } },
  });
  const scan = outcome.$case === 'map' ? outcome.value.scan : [];
  return scan.map(({ key, value, version }) => `${key}=${String(value)}@${version}`);
}

const written = (version: number) => ({ outcome: { value: { write: { version } } } });

describe('sessions', () => {
  test('a repeated call applies once and gets its first result, also after a snapshot', () => {
    const driver = new StateDriver('AtomicMap');
    driver.batch([write('a', '1')], {});
    driver.snapshot()();
    expect(driver.batch([write('a', '1'), write('b', '2')], {})).toMatchObject({
      value: { results: [written(1), written(2)] },
    });
    expect(contents(driver)).toEqual(['a=1@1', 'b=2@2']);
  });

  test('overwrites whose previous values fit in one reply get one, as the rest would be sent and logged again', () => {
    const driver = new StateDriver('AtomicMap');
    const writes = Array.from({ length: 120 }, (_, key) => write(`key-${key}`, 'x'.repeat(4_096)));
    driver.batch(writes, {});
    const answer = driver.batch(writes, { firstSequence: 121, settledSequence: 120 });
    expect(answer).toHaveProperty('value.results.length', 120);
    const encoded = Response.encode({ id: 1, body: answer, noEffect: false, leaderAddress: '' }).finish();
    expect(estimateBytes(answer)).toBeGreaterThan(encoded.length);
  });

  test('a call does not overtake an earlier one, unless the client has given that one up', () => {
    const driver = new StateDriver('AtomicMap');
    expect(driver.batch([write('b', '2')], { firstSequence: 2 })).toMatchObject({
      value: { code: 'Unavailable' },
    });
    driver.batch([write('b', '2')], { firstSequence: 2, settledSequence: 1 });
    driver.batch([write('a', 'late')], { firstSequence: 1 });
    expect(contents(driver)).toEqual(['b=2@1']);
  });

  test('results are kept only until the client has them', () => {
    const driver = new StateDriver('AtomicMap');
    driver.batch([write('a', '1'), write('a', '2')], {});
    driver.command({ $case: 'keepAlive', value: { sessionId: 's', settledSequence: 2 } });
    expect(driver.state.sessions.byId.get('s')).toMatchObject({
      results: [],
      resultBytes: 0,
      nextSequence: 3,
    });
  });

  test("a session expires by the log's time, and a new term starts its timeout again", () => {
    const driver = new StateDriver('AtomicMap', 1_000);
    driver.passTime(999);
    driver.entry('termStart');
    driver.passTime(999);
    expect(driver.state.sessions.byId.size).toBe(1);
    driver.passTime(1);
    expect(driver.batch([write('a', '1')], {})).toMatchObject({ value: { code: 'SessionExpired' } });
    expect(contents(driver)).toEqual([]);
  });
});

test('an entry from a later release stops the replica, where skipping it would make replicas differ', () => {
  expect(() =>
    new StateDriver('AtomicMap').batch([write('a', '1')], { protocolVersion: protocolVersion + 1 }),
  ).toThrow(/later release/);
});

test('a snapshot shows the state as it was frozen, however late it is read', () => {
  const driver = new StateDriver('AtomicMap');
  driver.call(write('a', '1'));
  driver.call(write('b', '2', { ttlMs: 50 }));
  const restore = driver.snapshot();
  driver.call(write('a', 'later'));
  driver.call({ $case: 'map', value: { operation: { $case: 'clear', value: {} } } });
  restore();
  expect(contents(driver)).toEqual(['a=1@1', 'b=2@2']);
  driver.passTime(50);
  driver.call(write('c', '3'));
  expect(contents(driver)).toEqual(['a=1@1', 'c=3@3']);
});

test('the history of events is bounded, and a reader behind it gets a gap and not a skip', () => {
  const driver = new StateDriver('AtomicMap');
  const { events } = driver.state.primitives.byId.get(1)!;
  const event = {
    $case: 'map',
    value: { key: 'a', expired: false, current: undefined, previous: undefined },
  } as const;
  for (let count = 0; count <= limits.eventHistoryCount; count++) events.emit(event);
  expect(events.read(0, undefined)).toBeNull();
  expect(events.read(1, 'another key')).toEqual({ events: [], lastSequence: limits.eventHistoryCount + 1 });
});

test(`a map agrees with a plain model through random writes, expiries and snapshots (SEED=${seed})`, () => {
  const random = new Random(seed);
  const driver = new StateDriver('AtomicMap', 1_000_000);
  const model = new Map<string, { value: string; version: number; expiresAtMs: number }>();
  let lastVersion = 0;
  for (let step = 0; step < 2_000; step++) {
    const { PUT, INSERT, UPDATE, REMOVE } = MapWriteKind;
    const [key, value, kind] = [
      random.pick([...'abcdef']),
      `v${step}`,
      random.pick([PUT, INSERT, UPDATE, REMOVE]),
    ];
    const held = model.get(key);
    const ifVersion = kind === INSERT ? 0 : random.pick([0, 0, held?.version ?? 0, lastVersion]);
    const ttlMs = random.pick([0, random.int(1, 40)]);

    let refusal = ifVersion !== 0 && ifVersion !== held?.version ? 'Conflict' : null;
    if (held && kind === INSERT) refusal = 'AlreadyExists';
    if (!held && (kind === UPDATE || kind === REMOVE)) refusal = 'NotFound';
    const outcome = driver.call(write(key, value, { kind, ifVersion, ttlMs }));
    expect(outcome.$case === 'failure' ? outcome.value.code : null).toBe(refusal);
    if (!refusal && kind === REMOVE) model.delete(key);
    else if (!refusal)
      model.set(key, { value, version: ++lastVersion, expiresAtMs: driver.timeMs + (ttlMs || Infinity) });

    if (random.chance(0.05)) driver.snapshot()();
    driver.passTime(random.int(0, 5));
    for (const [other, { expiresAtMs }] of model) if (expiresAtMs <= driver.timeMs) model.delete(other);
    expect(contents(driver)).toEqual(
      [...model].map(([name, entry]) => `${name}=${entry.value}@${entry.version}`).sort(),
    );
  }
});

test(`a spoiled batch is either refused, or applies without throwing (SEED=${seed})`, () => {
  const random = new Random(seed);
  const calls = [write('a', '1', { ttlMs: 5 }), write('b', '2', { ifVersion: 1 })].map((command) => ({
    primitiveId: 1,
    command,
    owner: 0,
    ownerSession: '',
  }));
  const valid = WriteBatch.encode({
    protocolVersion: 1,
    sessionId: 's',
    firstSequence: 1,
    settledSequence: 0,
    calls,
  }).finish();
  const verdicts = new Set<string>();
  for (let round = 0; round < 3_000; round++) {
    const bytes = Buffer.from(valid);
    for (let flips = random.int(1, 3); flips > 0; flips--)
      bytes[random.int(0, bytes.length - 1)] = random.int(0, 255);
    try {
      checkWrite(bytes);
    } catch (error) {
      expect(error).toBeInstanceOf(AtomixError);
      verdicts.add('refused');
      continue;
    }
    const driver = new StateDriver('AtomicMap');
    driver.command({ $case: 'write', value: bytes });
    driver.snapshot()();
    verdicts.add('applied');
  }
  expect(verdicts).toEqual(new Set(['refused', 'applied']));
});
