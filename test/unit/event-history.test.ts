import { EventHistory, EventLog } from '../../node/partition/event-history.js';
import { limits } from '../../protocol/limits.js';
import type { MapEvent } from '../../protocol/messages.js';
import { Random, seed } from '../support/random.js';

function emit(log: EventLog, key: string, valueBytes = 1) {
  const version = log.lastSequence + 1;
  const current = { value: Buffer.alloc(valueBytes, version % 251), version };
  log.emit({ $case: 'map', value: { key, current, previous: undefined, expired: false } });
}

const read = (log: EventLog, afterSequence: number, key?: string) =>
  log.read(afterSequence, key)?.events.map(({ change }) => change!.value as MapEvent);

test(`primitives that share a history read their own events whole, while its memory is reused (SEED=${seed})`, () => {
  const random = new Random(seed);
  const history = new EventHistory();
  const logs = [new EventLog(history, 0), new EventLog(history, 1_000)];
  const seen: MapEvent[] = [];
  for (let step = 0; step < 2_000; step++) {
    const log = random.pick(logs);
    if (random.chance(0.01)) log.skip(5);
    emit(log, 'key', random.pick([1, 5_000, 100_000]));
    const [event] = read(log, log.lastSequence - 1)!;
    expect(event!.current!.version).toBe(log.lastSequence);
    if (step % 20 === 0) seen.push(event!);
  }
  for (const log of logs) {
    for (let after = log.lastSequence - 300; after < log.lastSequence; after += 10) {
      const events = read(log, after) ?? [];
      expect(events.map(({ current }) => current!.version)).toEqual(
        events.map((_, index) => after + 1 + index),
      );
      seen.push(...events);
    }
  }
  const isWhole = ({ current }: MapEvent) =>
    current!.value.at(0) === current!.version % 251 && current!.value.at(-1) === current!.version % 251;
  expect(seen.filter((event) => !isWhole(event))).toHaveLength(0);
});

test('the oldest events give way at the limit on bytes, and a skip does not make later events give way early', () => {
  const log = new EventLog(new EventHistory(), 0);
  const keptCount = Math.floor(limits.eventHistoryBytes / 1_000_100);
  for (let count = 0; count < 10; count++) emit(log, 'key', 1_000_000);
  log.skip(0);
  for (let count = 0; count <= keptCount; count++) emit(log, 'key', 1_000_000);
  expect(read(log, 10)).toBeUndefined();
  expect(read(log, 11)?.[0]?.current?.version).toBe(12);
});

test('a filter tells apart keys that have the same hash', () => {
  const log = new EventLog(new EventHistory(), 0);
  for (const key of ['Aa', 'BB', 'other', 'Aa']) emit(log, key);
  expect(read(log, 0, 'Aa')?.map(({ current }) => current!.version)).toEqual([1, 4]);
});
