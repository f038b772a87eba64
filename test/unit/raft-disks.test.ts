// Raft on disks that do not keep what they synced.
import { RaftLog } from '../../node/raft/raft-log.js';
import { membershipOf, RaftGroup } from '../support/raft-group.js';

const emptyStart = { index: 0, term: 0, timeMs: 0, membership: membershipOf('ABC'), termStarts: [] };

test.each([
  {
    name: 'elects nobody who lacks what it lost',
    script: ['isolate A', 'salvage B', 'tick 200'],
    leaders: [],
  },
  {
    name: 'does not count even if every voter agrees',
    script: ['salvage A', 'salvage B', 'tick 200'],
    leaders: [],
  },
  {
    name: 'votes again once its leader has refilled it',
    script: ['salvage B', 'tick 8', 'isolate A', 'suspect A BC', 'tick 1'],
    leaders: ['A1', 'B2'],
  },
])('a member that has lost its whole log $name', ({ script, leaders }) => {
  const group = new RaftGroup('ABC').run('campaign A', 'isolate C', 'write A', 'heal', ...script);
  expect(group.leaders).toEqual(leaders);
});

describe('a member that has lost the end of its log', () => {
  // Entry 2 is committed on A and B alone.
  const written = ['campaign A', 'isolate C', 'write A', 'heal'];

  test.each([
    {
      name: 'elects nobody who lacks what it lost',
      script: ['isolate A', 'damage B 1', 'tick 200'],
      leaders: [],
    },
    {
      name: 'does not elect itself either',
      script: ['isolate A', 'damage B 1', 'restart C', 'campaign B'],
      leaders: ['A1'],
    },
    {
      name: 'is still in doubt after a restart',
      script: ['isolate A', 'damage B 1', 'restart B', 'tick 200'],
      leaders: [],
    },
    {
      name: 'counts in an election in which every voter agrees',
      script: ['damage A 0', 'damage B 1', 'damage C 0', 'campaign A'],
      leaders: ['A2'],
    },
    {
      name: 'which the shorter log cannot win',
      script: ['damage A 0', 'damage B 1', 'damage C 0', 'campaign B', 'campaign C'],
      leaders: [],
    },
    {
      name: 'does not keep the whole members from electing',
      script: ['isolate B', 'damage B 1', 'restart A', 'restart C', 'campaign A'],
      leaders: ['A2'],
    },
    {
      name: 'votes again once its leader has refilled it',
      script: ['damage B 1', 'tick 8', 'isolate A', 'suspect A BC', 'tick 1'],
      leaders: ['A1', 'B2'],
    },
  ])('$name', ({ script, leaders }) => {
    expect(new RaftGroup('ABC').run(...written, ...script).leaders).toEqual(leaders);
  });

  test('is refilled by its leader with no election and no further write', () => {
    const group = new RaftGroup('ABC').run('campaign A', 'write A', 'write A', 'damage B 2');
    expect(group.get('B').lostTail).not.toBeNull();
    group.run('tick 8');
    expect([group.leaders, group.get('B').log.commitIndex, group.get('B').lostTail]).toEqual([
      ['A1'],
      3,
      null,
    ]);
  });

  test('is not freed of its doubt by a heartbeat from before its restart', () => {
    const group = new RaftGroup('ABC').run('campaign A', 'write A', 'isolate B', 'damage B 1');
    const committed = group.get('A').log.idAt(1);
    const value = {
      commitIndex: 1,
      committed,
      lastIndex: 1,
      readRound: 0,
      caughtUp: true,
      lostTailNonce: 7,
      conflict: undefined,
    };
    group.get('B').step('A', { term: 1, body: { $case: 'heartbeat', value } });
    expect(group.get('B').lostTail).not.toBeNull();
  });

  test('ends the term of a leader that is too old to say where its log ends', () => {
    const group = new RaftGroup('ABC').run('campaign A', 'write A', 'isolate B', 'damage B 1');
    const value = {
      commitIndex: 1,
      committed: undefined,
      lastIndex: 0,
      readRound: 0,
      caughtUp: true,
      lostTailNonce: 0,
      conflict: undefined,
    };
    group.get('B').step('A', { term: 1, body: { $case: 'heartbeat', value } });
    expect(group.run('heal', 'tick 60').get('B').lostTail).toBeNull();
  });

  test('does not commit the entries that its lost ones had replaced', () => {
    const group = new RaftGroup('ABC').run(
      'campaign A',
      'isolate A',
      'write A',
      'copy A',
      'tick 60',
      'heal',
      'tick 10',
    );
    const [leader = ''] = group.leaders[0]!;
    group.run('rollBack A', 'cut A B', 'cut A C', 'tick 2');
    expect([group.get('A').log.commitIndex, group.get('A').isCaughtUp]).toEqual([1, false]);
    expect(group.run('heal', 'tick 4').get('A').log.committed).toEqual(group.get(leader).log.committed);
  });
});

describe('when A and B go back in time and go on without C', () => {
  const fork = (before: string[], after: string[]) =>
    new RaftGroup('ABC').run(
      'campaign A',
      'copy AB',
      ...before,
      'tick 2',
      'isolate C',
      'restart C',
      'rollBack AB',
      'campaign A',
      ...after,
      'tick 2',
    );
  const writes = (count: number, leader = 'A') => Array.from({ length: count }, () => `write ${leader}`);

  test.each([
    { name: 'a shorter history', before: writes(2), after: writes(5) },
    { name: 'a longer history', before: writes(5), after: writes(1) },
    {
      name: 'a history that it has compacted',
      before: [...writes(3), 'tick 2', 'compact C'],
      after: writes(5),
    },
    { name: 'the same terms at the same indexes', before: ['transfer A B', 'write B'], after: writes(1) },
    { name: 'a later term', before: ['transfer A B', 'transfer B C', ...writes(3, 'C')], after: writes(1) },
  ])('C, with $name, is told that it differs, and their writes stay', ({ before, after }) => {
    const group = fork(before, after);
    const [theirs, its] = [group.get('A').log.committed, group.get('C').log.committed];
    group.run('heal', 'tick 100');
    expect(group.leaders).toEqual([expect.stringMatching(/^[AB]/)]);
    expect(group.get('C').divergence).toMatchObject({ index: its.index });
    expect([group.get('C').log.committed, group.get('B').log.lacks(theirs)]).toEqual([its, false]);
  });

  test('C, once it has discarded its log, does not campaign until it has theirs', () => {
    const group = fork(writes(9), writes(1)).run('heal', 'tick 4');
    group.get('C').discardLog(emptyStart);
    expect([group.get('C').role, group.get('C').divergence]).toEqual(['none', null]);
    group.run('tick 4');
    expect([group.get('C').role, group.get('C').log.committed]).toEqual([
      'follower',
      group.get('A').log.committed,
    ]);
  });

  test('B and C alone elect nobody, and one of them can say why', () => {
    const group = fork(writes(2), writes(5)).run('heal', 'isolate A', 'tick 200');
    expect([group.leaders, [...group.get('B').lacksCommitsOf]]).toEqual([[], [['C', true]]]);
  });

  test("a leader's snapshot does not replace what C has committed", () => {
    const group = fork(writes(2), writes(5));
    const start = group.get('A').log.startAt(group.get('A').log.commitIndex);
    expect(group.get('C').installSnapshot('A', start)).toBe(false);
    expect(group.get('D').installSnapshot('A', start)).toBe(true);
  });
});

test('a log from a snapshot of version 0.1.0 is compared by its terms, until a new term begins', () => {
  const log = new RaftLog({ ...emptyStart, index: 5, term: 2 });
  const lacks = (index: number, term: number) => log.lacks({ index, term, termId: 99 });
  expect([lacks(3, 1), lacks(5, 2), lacks(5, 1), lacks(6, 2)]).toEqual([false, false, true, true]);
});
