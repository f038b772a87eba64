import type { Call, Change } from '../simulation/history.js';
import { checkHistory } from '../simulation/history-check.js';

const [one, two] = [
  { value: 'one', version: 1 },
  { value: 'two', version: 2 },
];
const timeline: Change[] = [
  { key: 'a', current: one, previous: null },
  { key: 'a', current: two, previous: one },
];
const call = (started: number, outcome: Call['outcome'], value?: string): Call => ({
  client: 0,
  key: 'a',
  started,
  ended: started + 1,
  value,
  outcome,
});
const writes = [
  call(0, { kind: 'wrote', version: 1, previous: null }, 'one'),
  call(2, { kind: 'wrote', version: 2, previous: one }, 'two'),
];

test('a correct history passes', () => {
  const history = { calls: [...writes, call(4, { kind: 'saw', stored: two })], streams: [timeline] };
  expect(() => checkHistory(history, timeline)).not.toThrow();
});

test.each<[string, Call[], Change[], Change[]]>([
  ['a stale read', [...writes, call(4, { kind: 'saw', stored: one })], timeline, []],
  ['is lost', writes, timeline.slice(0, 1), []],
  ['applied twice', writes, [...timeline, { key: 'a', current: { ...two, version: 3 }, previous: two }], []],
  ['said not to happen', [writes[0]!, call(2, { kind: 'failed' }, 'two')], timeline, []],
  ['repeated', writes, timeline, [timeline[0]!, ...timeline]],
])('a bad one fails with "%s"', (problem, calls, changes, stream) => {
  expect(() => checkHistory({ calls, streams: [stream] }, changes)).toThrow(problem);
});
