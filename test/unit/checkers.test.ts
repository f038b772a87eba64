import { judge } from '../../chaos/checkers/judge.js';
import type { WorkloadKind } from '../../chaos/history/format.js';
import { Script } from '../support/history-script.js';

/** Each script is written once, with `bad` switching the one line that breaks the promise. */
type Case = [
  what: string,
  kind: WorkloadKind,
  reason: string,
  write: (script: Script, bad: boolean) => unknown,
];

const flowCases: Case[] = [
  [
    'a removed flow that returns',
    'FlowTable',
    'NotLinearizable',
    (s, bad) =>
      s
        .ok('add', ['d/f', 1])
        .ok('delete', ['d/f'], [1])
        .ok('read', ['d/f'], [bad ? 1 : null]),
  ],
  [
    "a loss that only another device's rebuild would excuse",
    'FlowTable',
    'NotLinearizable',
    (s, bad) =>
      s
        .ok('add', ['d/f', 1])
        .note(1, 'rebuilt', [bad ? 'e' : 'd', 0])
        .ok('read', ['d/f'], [null]),
  ],
  [
    'a loss of a flow that was added after a rebuild',
    'FlowTable',
    'NotLinearizable',
    (s, bad) =>
      s
        .note(1, 'rebuilt', ['d', 0])
        .ok('add', ['d/f', 1])
        .ok('read', ['d/f'], [bad ? null : 1]),
  ],
];

const registerCases = (['AtomicMap', 'AtomicValue'] as const).flatMap((kind): Case[] => [
  [
    'a stale read',
    kind,
    'NotLinearizable',
    (s, bad) =>
      s
        .ok('write', ['k', 'a'], [null])
        .ok('write', ['k', 'b'], ['a'])
        .ok('read', ['k'], [bad ? 'a' : 'b']),
  ],
  [
    'a lost write',
    kind,
    'NotLinearizable',
    (s, bad) => s.ok('write', ['k', 'a'], [null]).ok('read', ['k'], [bad ? null : 'a']),
  ],
  [
    'a failed write that shows',
    kind,
    'NotLinearizable',
    (s, bad) => s.notOk(bad ? 'fail' : 'unknown', 'write', ['k', 'a']).ok('delete', ['k'], ['a']),
  ],
  [
    'an unknown write that applies twice',
    kind,
    'NotLinearizable',
    (s, bad) =>
      s
        .notOk('unknown', 'write', ['k', 'a'])
        .ok('delete', ['k'], ['a'])
        .ok('read', ['k'], [bad ? 'a' : null]),
  ],
  [
    'a read that goes back during a write',
    kind,
    'NotLinearizable',
    (s, bad) =>
      s
        .invoke(1, 'write', ['k', 'a'])
        .ok('read', ['k'], ['a'])
        .ok('read', ['k'], [bad ? null : 'a'])
        .end(1, 'ok', null),
  ],
]);

const contestCases = (['AtomicLock', 'LeaderElector'] as const).flatMap((kind): Case[] => [
  [
    'two holders of one term',
    kind,
    'TwoHolders',
    (s, bad) => s.ok('acquire', ['t'], [1]).ok('acquire', ['t'], [bad ? 1 : 2]),
  ],
  [
    'a grant while another holds',
    kind,
    'TwoHolders',
    (s, bad) => {
      s.ok('acquire', ['t'], [1], 1);
      if (!bad) s.note(1, 'held', ['t']);
      s.ok('acquire', ['t'], [2], 2);
      if (bad) s.note(1, 'held', ['t']);
    },
  ],
  [
    'a grant with a lower token',
    kind,
    'TokenFell',
    (s, bad) =>
      s
        .invoke(1, 'acquire', ['t'])
        .ok('acquire', ['t'], [5])
        .end(1, 'ok', bad ? 4 : 6),
  ],
  [
    'a read of a former token',
    kind,
    'TokenFell',
    (s, bad) => s.ok('acquire', ['t'], [2]).ok('read', ['t'], [bad ? 1 : 2]),
  ],
]);

const deliver = (s: Script, payload: string, id: string) =>
  s.ok('take', [''], [payload, id]).ok('complete', [payload]);
const empty = (s: Script, completed: number) => s.ok('stats', [''], [0, 0, completed]);

function watched(s: Script, events: [string, number | null, number | null][]) {
  s.note(1, 'subscribed', ['']).ok('write', ['a', 'x'], [null, 1]).ok('delete', ['a'], ['x']);
  s.ok('write', ['b', 'y'], [null, 3]).ok('write', ['b', 'z'], ['y', 4]);
  for (const event of events) s.note(1, 'event', event);
}
const events: Parameters<typeof watched>[1] = [
  ['a', 1, null],
  ['a', null, 1],
  ['b', 3, null],
  ['b', 4, 3],
];
const eventsAt = (positions: number[], bad: boolean) =>
  bad ? positions.map((position) => events[position]!) : events;

const written = (s: Script) => s.ok('add', ['', 1], [1]);

const cases: Case[] = [
  ...registerCases,
  ...flowCases,
  [
    'an increment that counts twice',
    'AtomicMap',
    'NotLinearizable',
    (s, bad) => s.notOk('unknown', 'increment', ['k', 2]).ok('increment', ['k', 1], [bad ? 5 : 3]),
  ],
  ...contestCases,
  [
    'a read of a free lock during a hold',
    'AtomicLock',
    'TwoHolders',
    (s, bad) =>
      s
        .ok('acquire', [''], [1], 1)
        .ok('read', [''], [bad ? null : 1])
        .note(1, 'held', ['']),
  ],
  [
    'a read of a later term during a lead',
    'LeaderElector',
    'TwoHolders',
    (s, bad) => {
      s.ok('acquire', ['t'], [1, 'a'], 1);
      if (!bad) s.note(1, 'held', ['t']);
      s.ok('read', ['t'], [2, 'b']);
      if (bad) s.note(1, 'held', ['t']);
    },
  ],
  [
    'a completion that is undone',
    'WorkQueue',
    'TaskInvented',
    (s, bad) => {
      deliver(s.ok('add', ['a']), 'a', '1');
      empty(deliver(bad ? s.note(1, 'completed', ['a']) : s, 'a', '1'), 1);
    },
  ],
  [
    'a released task that counts as completed',
    'WorkQueue',
    'TaskLost',
    (s, bad) =>
      empty(
        s
          .ok('add', ['a'])
          .ok('take', [''], ['a', '1'])
          .ok(bad ? 'release' : 'complete', ['a']),
        1,
      ),
  ],
  [
    'a late answer to a take that then holds the task too',
    'WorkQueue',
    'TwoHolders',
    (s, bad) => {
      s.ok('add', ['a'])
        .invoke(1, 'take', [''])
        .ok('take', [''], ['a', '1'], 2)
        .end(1, 'ok', 'a', '1')
        .note(2, 'held', ['a']);
      empty((bad ? s.note(1, 'held', ['a']) : s).ok('complete', ['a']), 1);
    },
  ],
  [
    'an invented event',
    'AtomicMap',
    'EventInvented',
    (s, bad) => watched(s.notOk(bad ? 'fail' : 'unknown', 'write', ['c', 'w']), [...events, ['c', 5, null]]),
  ],
  [
    'a doubled increment',
    'AtomicCounter',
    'NotLinearizable',
    (s, bad) => written(s).ok('add', ['', 1], [bad ? 3 : 2]),
  ],
  [
    'a doubled unknown increment',
    'AtomicCounter',
    'NotLinearizable',
    (s, bad) =>
      written(s)
        .notOk('unknown', 'add', ['', 1])
        .ok('read', [''], [bad ? 3 : 2]),
  ],
  [
    'a lost increment',
    'AtomicCounter',
    'NotLinearizable',
    (s, bad) => written(s).ok('add', ['', 1], [bad ? 1 : 2]),
  ],
  [
    'a stale read',
    'AtomicCounter',
    'NotLinearizable',
    (s, bad) => written(s).ok('read', [''], [bad ? 0 : 1]),
  ],
  [
    'a lost write',
    'DistributedSet',
    'NotLinearizable',
    (s, bad) => s.ok('add', ['e'], [true]).ok('add', ['e'], [bad]),
  ],
  [
    'a stale read',
    'DistributedSet',
    'NotLinearizable',
    (s, bad) => s.ok('add', ['e'], [true]).ok('remove', ['e'], [true]).ok('contains', ['e'], [bad]),
  ],
  [
    'a doubled increment',
    'Multiset',
    'NotLinearizable',
    (s, bad) => s.ok('add', ['e', 2], [0]).ok('count', ['e'], [bad ? 4 : 2]),
  ],
  [
    'a stale read',
    'Multiset',
    'NotLinearizable',
    (s, bad) =>
      s
        .ok('add', ['e', 1], [0])
        .ok('remove', ['e', 2], [1])
        .ok('count', ['e'], [bad ? 1 : 0]),
  ],
  [
    'a lost write',
    'Multimap',
    'NotLinearizable',
    (s, bad) =>
      s
        .ok('put', ['k', 'b'], [true])
        .ok('put', ['k', 'a'], [true])
        .ok('get', ['k'], [bad ? ['a'] : ['b', 'a']]),
  ],
  [
    'a stale read',
    'Multimap',
    'NotLinearizable',
    (s, bad) =>
      s
        .ok('put', ['k', 'a'], [true])
        .ok('remove', ['k', 'a'], [true])
        .ok('get', ['k'], [bad ? ['a'] : []]),
  ],
  [
    'a double leader',
    'LeaderElector',
    'TwoHolders',
    (s, bad) => s.ok('acquire', ['t'], [1, 'a']).ok('read', ['t'], [1, bad ? 'b' : 'a']),
  ],
  [
    'a lost task',
    'WorkQueue',
    'TaskLost',
    (s, bad) => {
      deliver(s.ok('add', ['a']), 'a', '1');
      empty(bad ? s.ok('add', ['b']) : s.notOk('unknown', 'add', ['b']), 1);
    },
  ],
  [
    'a task lost after its delivery',
    'WorkQueue',
    'TaskLost',
    (s, bad) => empty(deliver(s.ok('add', ['a']), 'a', '1'), bad ? 0 : 1),
  ],
  [
    'an invented task',
    'WorkQueue',
    'TaskInvented',
    (s, bad) => empty(deliver(s.ok('add', ['a']), bad ? 'z' : 'a', '1'), 1),
  ],
  [
    'a task whose add failed',
    'WorkQueue',
    'TaskInvented',
    (s, bad) => empty(deliver(s.notOk(bad ? 'fail' : 'unknown', 'add', ['a']), 'a', '1'), 1),
  ],
  [
    'a task stored twice',
    'WorkQueue',
    'TaskInvented',
    (s, bad) => empty(deliver(deliver(s.ok('add', ['a']), 'a', '1'), 'a', bad ? '2' : '1'), 1),
  ],
  [
    'a task with two live consumers',
    'WorkQueue',
    'TwoHolders',
    (s, bad) => {
      deliver(s.ok('add', ['a']).ok('take', [''], ['a', '1'], 1), 'a', '1');
      empty(bad ? s.note(1, 'held', ['a']) : s, 1);
    },
  ],
  [
    'a repeated event',
    'AtomicMap',
    'EventsOutOfOrder',
    (s, bad) => watched(s, eventsAt([0, 1, 2, 2, 3], bad)),
  ],
  [
    'a repeated removal',
    'AtomicMap',
    'EventsOutOfOrder',
    (s, bad) => watched(s, eventsAt([0, 1, 1, 2, 3], bad)),
  ],
  [
    'events out of order',
    'AtomicMap',
    'EventsOutOfOrder',
    (s, bad) => watched(s, eventsAt([2, 0, 1, 3], bad)),
  ],
  [
    'a gap that spans an insert and its removal',
    'AtomicMap',
    'EventMissed',
    (s, bad) => watched(s, eventsAt([2, 3], bad)),
  ],
  ['a missed removal', 'AtomicMap', 'EventMissed', (s, bad) => watched(s, eventsAt([0, 2, 3], bad))],
  [
    'a slow recovery',
    'AtomicCounter',
    'SlowRecovery',
    (s, bad) =>
      written(s)
        .probe(50)
        .fault(100, 900)
        .probe(bad ? 2_000 : 1_800)
        .finish(3_000),
  ],
  [
    'no recovery',
    'AtomicCounter',
    'SlowRecovery',
    (s, bad) => (bad ? written(s) : written(s).probe(950)).fault(100, 900).finish(3_000),
  ],
  [
    'an outage that only a mild fault could excuse',
    'AtomicCounter',
    'SlowRecovery',
    (s, bad) => written(s).fault(100, 900).fault(1_000, 5_000, { mild: bad }).probe(5_100).finish(7_000),
  ],
];

test.each(cases)('%s of %s is %s', (...[, kind, reason, write]) => {
  const [good, bad] = [new Script(kind), new Script(kind)];
  write(good, false);
  write(bad, true);
  expect(good.judge()).toMatchObject({ verdict: 'Passed', findings: [] });
  const { verdict, reason: given, proof } = bad.judge();
  expect([verdict, given]).toEqual(['Failed', reason]);
  expect(proof.length).toBeGreaterThan(0);
});

test('the proof of a stale read is the read and the two writes, among many other calls', () => {
  const script = new Script('AtomicMap');
  for (let count = 0; count < 50; count++) script.ok('read', ['k'], [null]);
  script
    .ok('write', ['k', 'a'], [null], 1)
    .ok('write', ['other', 'x'], [null])
    .ok('write', ['k', 'b'], ['a'], 2);
  const { message, proof } = script.ok('read', ['k'], ['a'], 3).judge();
  expect(message).toBe(
    'No order of calls explains the key "k" of p: read gave "a", where the calls before it leave "b".',
  );
  expect(proof).toEqual([
    'line 102: [1] ok write ("k", "a") gave null at 0.101s, for 1ms',
    'line 106: [2] ok write ("k", "b") gave "a" at 0.105s, for 1ms',
    'line 108: [3] ok read ("k") gave "a" at 0.107s, for 1ms',
  ]);
});

describe('is Inconclusive, and never Passed:', () => {
  const reasonOf = ({ verdict, reason }: ReturnType<Script['judge']>) => `${verdict} ${reason}`;

  test('a search that runs out of budget', () => {
    const script = written(new Script('AtomicCounter'));
    for (let count = 2; count < 50; count++) script.ok('add', ['', 1], [count]);
    expect(reasonOf(script.judge(20))).toBe('Inconclusive SearchTooLarge');
    expect(script.judge().verdict).toBe('Passed');
  });

  test('a run in which nothing succeeded, or only reads did', () => {
    const script = new Script('AtomicMap').notOk('unknown', 'write', ['k', 'a']).ok('read', ['k'], [null]);
    expect(reasonOf(script.judge())).toBe('Inconclusive NothingSucceeded');
  });

  test('a history without its end', () => {
    expect(reasonOf(judge(written(new Script('AtomicCounter')).history))).toBe('Inconclusive Unfinished');
  });

  test('a history that ends before the recovery is due', () => {
    expect(reasonOf(written(new Script('AtomicCounter')).fault(100, 900).finish(950).judge())).toBe(
      'Inconclusive Unfinished',
    );
  });

  test('an outage through many heals that are each cut short', () => {
    const script = written(new Script('AtomicCounter')).probe(50);
    for (const startMs of [100, 1_100, 2_100, 3_100]) script.fault(startMs, startMs + 400);
    expect(reasonOf(script.probe(3_600).finish(5_000).judge())).toBe('Inconclusive NoRecoverySeen');
  });

  test('a queue that was not drained', () => {
    const script = new Script('WorkQueue').ok('add', ['a']).ok('stats', [''], [1, 0, 0]);
    expect(reasonOf(script.judge())).toBe('Inconclusive NotDrained');
  });
});

test('the longest outage is the widest gap between probes', () => {
  const script = written(new Script('AtomicCounter')).probe(100).probe(200).probe(1_450).probe(1_500);
  expect(script.finish(1_600).judge().longestOutageMs).toBe(1_250);
});

test.each([
  [undefined, 'Passed PromisesKept'],
  ['agree', 'Passed PromisesKept'],
  ['differ', 'Failed ReplicasDiffer'],
  ['unknown', 'Inconclusive ReplicasUnverified'],
] as const)('a run whose comparison of replicas is %s ends %s', (outcome, expected) => {
  const replicas = outcome && { outcome, message: 'What the comparison found.' };
  const script = written(new Script('AtomicCounter')).add({ type: 'end', timeMs: 10, doubts: [], replicas });
  const { verdict, reason } = script.judge();
  expect(`${verdict} ${reason}`).toBe(expected);
});
