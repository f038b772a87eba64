import { LogClock } from '../../node/raft/log-clock.js';
import { membershipOf, RaftGroup } from '../support/raft-group.js';

describe('elections', () => {
  test.each([
    { name: 'a majority elects a leader', script: ['isolate C', 'campaign A'], leaders: ['A1'] },
    { name: 'a lone member cannot win', script: ['isolate A', 'campaign A'], leaders: [] },
    {
      name: 'a vote counts only once it is synced',
      script: ['isolate C', 'stall B', 'campaign A'],
      leaders: [],
    },
    { name: 'and then it does', script: ['isolate C', 'stall B', 'campaign A', 'sync B'], leaders: ['A1'] },
    {
      name: 'a lone voter waits for its own sync',
      members: 'Ab',
      script: ['stall A', 'campaign A'],
      leaders: [],
    },
    { name: 'a learner does not campaign', members: 'ABc', script: ['campaign C'], leaders: [] },
    {
      name: "a learner's vote does not count",
      members: 'ABc',
      script: ['isolate B', 'campaign A'],
      leaders: [],
    },
    {
      name: 'a member that lacks a committed entry cannot win',
      script: ['campaign A', 'isolate C', 'write A', 'heal', 'isolate A', 'tick 60'],
      leaders: ['B2'],
    },
    {
      name: 'a returning member forces no election',
      script: ['campaign A', 'isolate C', 'tick 200', 'heal', 'tick 60'],
      leaders: ['A1'],
    },
    {
      name: 'a leader with a quorum outlasts one broken link',
      script: ['campaign A', 'cut A C', 'cut C A', 'tick 200'],
      leaders: ['A1'],
    },
    { name: 'and one that works one way', script: ['campaign A', 'cut A C', 'tick 200'], leaders: ['A1'] },
    {
      name: 'a leader that hears no quorum steps down',
      script: ['campaign A', 'cut B A', 'cut C A', 'tick 21'],
      leaders: [],
    },
    {
      name: 'a removed member that keeps running disturbs nobody',
      script: ['campaign A', 'members A AB', 'tick 200'],
      leaders: ['A1'],
    },
    {
      name: 'a leader whose connections have ended is replaced at the next tick',
      script: ['campaign A', 'isolate A', 'suspect A BC', 'tick 1'],
      leaders: ['A1', 'B2'],
    },
    {
      name: 'or a turn later, if the first in turn lacks an entry',
      script: ['campaign A', 'isolate B', 'write A', 'heal', 'isolate A', 'suspect A BC', 'tick 4'],
      leaders: ['A1', 'C2'],
    },
    {
      name: 'one ended connection costs a leader nothing',
      script: ['campaign A', 'cut A B', 'suspect A B', 'tick 200'],
      leaders: ['A1'],
    },
    { name: 'a hand-over needs no timeout', script: ['campaign A', 'transfer A C'], leaders: ['C2'] },
    {
      name: 'a hand-over waits for its target to catch up',
      script: ['campaign A', 'isolate C', 'write A', 'transfer A C', 'heal', 'tick 6'],
      leaders: ['C2'],
    },
  ])('$name', ({ members = 'ABC', script, leaders }) => {
    expect(new RaftGroup(members).run(...script).leaders).toEqual(leaders);
  });

  test('a member that discarded its log still votes as if it had it', () => {
    const group = new RaftGroup('ABC').run('campaign A', 'isolate B', 'write A');
    group
      .get('C')
      .discardLog({ index: 0, term: 0, timeMs: 0, membership: membershipOf('ABC'), termStarts: [] });
    expect(group.run('heal', 'isolate A', 'tick 200').leaders).toEqual([]);
  });
});

describe('commitment', () => {
  // Entry 1 starts the term, so the write is entry 2.
  test.each([
    { name: 'a majority commits', script: ['isolate C'], committed: 2 },
    { name: 'a minority does not', script: ['isolate A'], committed: 1 },
    { name: "a follower's copy counts only once synced", script: ['isolate C', 'stall B'], committed: 1 },
    { name: "and so does the leader's", script: ['isolate C', 'stall A'], committed: 1 },
    { name: 'two followers can commit while the leader syncs', script: ['stall A'], committed: 2 },
    { name: "a learner's copy does not count", members: 'ABc', script: ['isolate B'], committed: 1 },
  ])('$name', ({ members = 'ABC', script, committed }) => {
    expect(new RaftGroup(members).run('campaign A', ...script, 'write A').get('A').log.commitIndex).toBe(
      committed,
    );
  });

  test("a deposed leader's uncommitted entries are replaced", () => {
    const group = new RaftGroup('ABC').run(
      'campaign A',
      'isolate A',
      'write A',
      'write A',
      'tick 60',
      'heal',
      'tick 10',
    );
    expect(
      group
        .get('A')
        .log.slice(1, Infinity)
        .map(({ term, kind }) => `${kind} ${term}`),
    ).toEqual(['termStart 1', 'termStart 2']);
  });

  test('appends are pipelined to a slow follower, but only a window of them', () => {
    const group = new RaftGroup('ABC', { windowBytes: 3_000 }).run('campaign A', 'stall C');
    for (let count = 0; count < 20; count++) group.run('write A 1000');
    expect([group.get('A').log.commitIndex, group.get('C').log.last.index]).toEqual([21, 4]);
    expect(group.run('sync C').get('C').log.last.index).toBe(21);
  });
});

describe('changes of members', () => {
  test('come one voter at a time, and each must commit before the next', () => {
    const group = new RaftGroup('ABC').run('campaign A');
    expect(() => group.run('members A ABCDE')).toThrow(/more than one voter/);
    expect(() => group.run('isolate A', 'members A ABCd', 'members A ABCde')).toThrow(/under way/);
  });

  test('one that never committed is undone', () => {
    const group = new RaftGroup('ABC').run(
      'campaign A',
      'isolate A',
      'members A AB',
      'tick 60',
      'heal',
      'tick 10',
    );
    expect(group.get('A').log.membership).toEqual(membershipOf('ABC'));
  });

  test('a new member is caught up only once it has the log', () => {
    const group = new RaftGroup('ABC').run('campaign A', 'write A', 'stall D', 'members A ABCd', 'tick 4');
    expect(group.get('A').leaderState!.isCaughtUp('D')).toBe(false);
    expect(group.run('sync D', 'tick 4').get('A').leaderState!.isCaughtUp('D')).toBe(true);
  });
});

describe('reads', () => {
  test('many share one round of heartbeats', () => {
    const group = new RaftGroup('ABC').run('campaign A', 'write A');
    const leadership = group.get('A').leaderState!;
    expect([leadership.requestRead(), leadership.requestRead()]).toEqual([1, 1]);
    group.run('heal');
    expect(leadership.takeConfirmedReads()).toEqual([{ round: 1, index: 2 }]);
  });

  test('a cut-off leader confirms none', () => {
    const group = new RaftGroup('ABC').run('campaign A', 'isolate A');
    group.get('A').leaderState!.requestRead();
    expect(group.run('tick 5').get('A').leaderState!.takeConfirmedReads()).toEqual([]);
  });

  test('a new leader waits for an entry of its own term', () => {
    const group = new RaftGroup('ABC').run(
      'stall B',
      'stall C',
      'campaign A',
      'cut A C',
      'cut A B',
      'sync B',
      'stall B',
      'heal',
    );
    const leadership = group.get('A').leaderState!;
    leadership.requestRead();
    group.run('tick 4');
    expect(leadership.takeConfirmedReads()).toEqual([]);
    group.run('sync B');
    expect(leadership.takeConfirmedReads()).toEqual([{ round: 1, index: 1 }]);
  });
});

test("the log's clock goes on from the last entry, and does not count a pause", () => {
  let nowMs = 7;
  const clock = new LogClock({ startMs: 1_000, nowMs: () => nowMs, stepMsMax: 500 });
  const after = (elapsedMs: number) => ((nowMs += elapsedMs), clock.read());
  expect([after(0), after(50), after(60_000)]).toEqual([1_000, 1_050, 1_550]);
});
