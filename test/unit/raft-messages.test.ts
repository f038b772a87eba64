// One member and hand-made messages, for the late, repeated and damaged messages that a perfect network never delivers.
import { defaultTuning } from '../../node/partition/tuning.js';
import { initialHardState } from '../../node/raft/hard-state.js';
import { decodeEntry, encodeEntry } from '../../node/raft/log-entry.js';
import { isSingleChange } from '../../node/raft/membership.js';
import { Raft } from '../../node/raft/raft.js';
import { RaftLog } from '../../node/raft/raft-log.js';
import { Heartbeat, Membership, type RaftBody } from '../../protocol/messages.js';
import { membershipOf, RaftGroup } from '../support/raft-group.js';

const { electionTicks, heartbeatTicks, tickMs } = defaultTuning;
const emptyStart = { index: 0, term: 0, timeMs: 0, membership: membershipOf('ABC'), termStarts: [] };

const entry = (index: number, term: number, text = '') =>
  encodeEntry({ index, term, timeMs: 0, kind: 'command', payload: Buffer.from(text) });
const membershipEntry = (index: number, term: number, letters: string) =>
  encodeEntry({
    index,
    term,
    timeMs: 0,
    kind: 'membership',
    payload: Membership.encode(membershipOf(letters)).finish(),
  });
const logOf = (...terms: number[]) =>
  new RaftLog(
    emptyStart,
    terms.map((term, position) => entry(position + 1, term)),
  );

const voteRequest: RaftBody = {
  $case: 'voteRequest',
  value: { preVote: false, transfer: false, lastIndex: 0, lastTerm: 0 },
};
const vote = (preVote: boolean, granted = true): RaftBody => ({
  $case: 'voteReply',
  value: { preVote, granted, grantedInDoubt: false, committed: undefined },
});
const appendReply = (index: number, accepted = true): RaftBody => ({
  $case: 'appendReply',
  value: { accepted, index, hintIndex: 0, hintTerm: 0, committed: undefined },
});
const heartbeat = (fields: Partial<Heartbeat> = {}): RaftBody => ({
  $case: 'heartbeat',
  value: { ...Heartbeat.decode(new Uint8Array()), ...fields },
});
const heartbeatReply = (readRound = 0): RaftBody => ({
  $case: 'heartbeatReply',
  value: { readRound, lostTailNonce: 0, needsProbe: false },
});
const append = (...records: Uint8Array[]): RaftBody => ({
  $case: 'append',
  value: { previousIndex: 0, previousTerm: 0, previousTermId: 0, commitIndex: 0, records },
});

/** The member A of A, B and C, with a log whose entries have these terms. */
function memberWith(...terms: number[]) {
  const time = { nowMs: 0 };
  const options = { id: 'A', tuning: defaultTuning, nowMs: () => time.nowMs, random: () => 0 };
  const raft = new Raft(options, { ...initialHardState, term: terms.at(-1) ?? 0 }, logOf(...terms));
  /** Delivers the member's messages to itself, and returns those to others. */
  const flush = () => {
    const { send, sendAfterSync } = raft.takeWork();
    const outgoing = [...send, ...sendAfterSync];
    for (const { to, message } of outgoing) if (to === 'A') raft.step('A', message);
    return outgoing
      .filter(({ to }) => to !== 'A')
      .map(({ to, message }) => ({ to, term: message.term, ...message.body }));
  };
  const receive = (from: string, term: number, body: RaftBody) => {
    raft.step(from, { term, body });
    return flush();
  };
  const campaign = () => {
    raft.campaign();
    flush();
    receive('B', raft.term + 1, vote(true));
  };
  const tick = (count: number) =>
    Array.from({ length: count }).flatMap(() => {
      time.nowMs += tickMs;
      raft.tick();
      return flush();
    });
  return { raft, flush, receive, campaign, tick };
}

function leaderWith(...terms: number[]) {
  const member = memberWith(...terms);
  member.campaign();
  member.receive('B', member.raft.term, vote(false));
  return { ...member, leader: member.raft.leaderState! };
}

describe('a voter', () => {
  test('gives one vote in a term, repeats it when asked again, and gives none in an earlier term', () => {
    const { receive } = memberWith();
    const asks = [
      ['B', 2],
      ['C', 2],
      ['B', 2],
      ['B', 1],
      ['C', 3],
    ] as const;
    const replies = asks.flatMap(([from, term]) => receive(from, term, voteRequest));
    expect(replies).toMatchObject(
      [true, false, true, false, true].map((granted) => ({ value: { granted } })),
    );
  });

  test('hands its vote to the disk once, and records none that it has refused', () => {
    const { raft } = memberWith();
    raft.step('B', { term: 1, body: voteRequest });
    expect(raft.takeWork().hardState).toMatchObject({ term: 1, votedFor: 'B' });
    raft.step('C', { term: 1, body: voteRequest });
    expect(raft.takeWork().hardState).toBeNull();
  });
});

describe('a candidate', () => {
  test.each([
    ['a pre-vote as a vote', 2, vote(true)],
    ['a pre-vote for the next term as a vote', 3, vote(true)],
    ['a vote of an earlier term', 1, vote(false)],
    ['a refusal', 2, vote(false, false)],
  ])('does not count %s', (_, term, body) => {
    const { raft, receive, campaign } = memberWith(1);
    campaign();
    receive('C', term, body);
    expect([raft.role, raft.term]).toEqual(['candidate', 2]);
  });
});

describe('a follower', () => {
  test('takes nothing from a deposed leader, and tells it the new term', () => {
    const { raft, receive } = memberWith(2);
    const log = raft.log.last;
    expect(receive('B', 1, append(entry(1, 1).record))).toMatchObject([{ to: 'B', term: 2 }]);
    receive('B', 1, { $case: 'timeoutNow', value: {} });
    expect([raft.log.last, raft.leaderId, raft.term]).toEqual([log, null, 2]);
  });

  test('keeps its later entries when an earlier append arrives again', () => {
    const { raft, receive } = memberWith(1, 1, 1);
    receive('B', 1, append(entry(1, 1).record));
    expect(raft.log.last.index).toBe(3);
  });

  test('replaces an entry that has the same term and other bytes, and saves the replacement', () => {
    const { raft } = memberWith(1, 1);
    const other = entry(1, 1, 'other');
    raft.step('B', { term: 1, body: append(other.record) });
    expect([raft.takeWork().entries, raft.log.last.index]).toEqual([[other], 1]);
  });

  test.each([
    ['fails its checksum', Buffer.from(entry(1, 1, 'text').record).fill(0, 28)],
    ['is cut short', entry(1, 1).record.subarray(0, 6)],
    ['has the wrong index', entry(2, 1).record],
  ])('neither keeps nor acknowledges a record that %s', (_, record) => {
    const { raft, receive } = memberWith();
    expect([receive('B', 1, append(record)), raft.log.last.index]).toEqual([[], 0]);
  });

  test.each([
    ['it holds', logOf(1, 1).idAt(2), 2],
    ['is of another term', logOf(1, 2).idAt(2), 0],
    ['the leader cannot name', { index: 2, term: 0, termId: 0 }, 0],
    ['is past its log', logOf(1, 1, 1).idAt(3), 0],
  ])('commits by a heartbeat only up to an entry that it holds: one that %s', (_, committed, commitIndex) => {
    const { raft, receive } = memberWith(1, 1);
    receive('B', 2, heartbeat({ commitIndex: committed.index, committed }));
    expect(raft.log.commitIndex).toBe(commitIndex);
  });

  test('does not take itself for diverged because of a conflict that it no longer has', () => {
    const { raft, receive } = memberWith(1, 1);
    receive('B', 2, heartbeat({ conflict: logOf(1, 1).idAt(2) }));
    expect(raft.divergence).toBeNull();
  });

  test('keeps its log when it is offered a snapshot of entries that it has', () => {
    const { raft } = memberWith(1, 1, 1);
    expect(raft.installSnapshot('B', logOf(1, 1).startAt(2))).toBe(false);
    expect([raft.log.commitIndex, raft.log.last.index]).toEqual([2, 3]);
  });

  test('goes on trusting its leader when another member is suspected', () => {
    const { raft, receive, tick } = memberWith();
    receive('B', 1, heartbeat());
    raft.reportUnreachable('C');
    expect(tick(electionTicks - 1)).toEqual([]);
  });
});

describe('a leader', () => {
  test('does not commit an entry of an earlier term by counting its copies', () => {
    const { raft, receive } = leaderWith(1, 1);
    receive('B', 2, appendReply(2));
    expect(raft.log.commitIndex).toBe(0);
    receive('B', 2, appendReply(3));
    expect(raft.log.commitIndex).toBe(3);
  });

  test.each([
    ['of an earlier term', 'B', 1, 3],
    ['for an entry past its log', 'B', 2, 4],
    ['from a node that is no member', 'D', 2, 3],
  ])('ignores an acknowledgement %s', (_, from, term, index) => {
    const { raft, receive, leader } = leaderWith(1, 1);
    receive(from, term, appendReply(index));
    expect([raft.log.commitIndex, leader.followers.get('B')!.matchIndex]).toEqual([0, 0]);
  });

  test('is deposed by the later term of a member, and not by that of a stranger', () => {
    const { raft, receive } = leaderWith();
    receive('D', 9, heartbeatReply());
    expect(raft.role).toBe('leader');
    receive('C', 9, heartbeatReply());
    expect(raft.role).toBe('follower');
  });

  test('tells a follower to commit no further than the follower is known to match', () => {
    const { receive, tick } = leaderWith();
    receive('B', 1, appendReply(1));
    expect(tick(heartbeatTicks)).toMatchObject([
      { to: 'B', value: { commitIndex: 1, caughtUp: true } },
      { to: 'C', value: { commitIndex: 0, caughtUp: false } },
    ]);
  });

  test('no longer counts the entries that a follower says it has lost', () => {
    const { receive, leader } = leaderWith();
    receive('B', 1, appendReply(1));
    receive('B', 1, appendReply(1, false));
    expect(leader.followers.get('B')!.matchIndex).toBe(0);
  });

  test('confirms a read once, and only by a reply to its own round', () => {
    const { receive, flush, leader } = leaderWith();
    receive('B', 1, appendReply(1));
    const round = leader.requestRead();
    flush();
    receive('B', 1, heartbeatReply(round - 1));
    expect(leader.takeConfirmedReads()).toEqual([]);
    receive('B', 1, heartbeatReply(round));
    expect([leader.takeConfirmedReads(), leader.takeConfirmedReads()]).toEqual([[{ round, index: 1 }], []]);
  });

  test('counts a follower as caught up only while it answers and has the present membership', () => {
    const { receive, tick, leader } = leaderWith();
    receive('B', 1, appendReply(1));
    expect(['A', 'B', 'C', 'D'].map((id) => leader.isCaughtUp(id))).toEqual([true, true, false, false]);
    leader.changeMembers(membershipOf('ABCd'));
    expect(leader.isCaughtUp('B')).toBe(false);
    receive('B', 1, appendReply(2));
    expect(leader.isCaughtUp('B')).toBe(true);
    tick(electionTicks);
    expect([leader.isActive('A'), leader.isActive('B'), leader.isCaughtUp('B')]).toEqual([
      true,
      false,
      false,
    ]);
  });

  test('sends nothing more to a member that it has removed', () => {
    const { receive, tick, leader } = leaderWith();
    receive('B', 1, appendReply(1));
    leader.changeMembers(membershipOf('AB'));
    expect(new Set(tick(heartbeatTicks).map(({ to }) => to))).toEqual(new Set('B'));
  });

  test('gives up a transfer that does not finish', () => {
    const { tick, leader } = leaderWith();
    leader.transferTo('C');
    tick(electionTicks - 1);
    expect(leader.isTransferring).toBe(true);
    tick(1);
    expect(leader.isTransferring).toBe(false);
  });

  test("stops the log's clock while nothing commits, so that no session expires for an outage", () => {
    const { receive, tick, leader } = leaderWith();
    tick(electionTicks + 1);
    const stoppedAtMs = leader.clock.read();
    tick(2);
    expect([stoppedAtMs, leader.clock.read()]).toEqual([stoppedAtMs, (electionTicks + 1) * tickMs]);
    receive('B', 1, appendReply(1));
    tick(2);
    expect(leader.clock.read()).toBe(stoppedAtMs + tickMs);
  });

  test('waits for a snapshot to reach a follower whose next entry has left its memory', () => {
    const group = new RaftGroup('ABC').run(
      'campaign A',
      'isolate C',
      'write A',
      'compact A',
      'heal',
      'tick 10',
    );
    expect(group.get('A').leaderState!.followers.get('C')!.mode).toBe('snapshot');
  });
});

test('a member that forces a new cluster is its only voter, in a later term', () => {
  const { raft, flush } = memberWith(1);
  raft.forceNewCluster(membershipOf('A').members[0]!, Buffer.from('bump'));
  expect(raft.log.slice(2, Infinity)).toMatchObject([
    { term: 2, kind: 'command' },
    { term: 2, kind: 'membership' },
  ]);
  raft.campaign();
  for (let turn = 0; turn < 3; turn++) flush();
  expect([raft.role, raft.log.commitIndex]).toEqual(['leader', 4]);
});

describe('a log', () => {
  const entries = [
    entry(1, 1),
    membershipEntry(2, 1, 'ABCD'),
    entry(3, 2),
    membershipEntry(4, 3, 'ABCDE'),
    entry(5, 3),
  ];

  test.each([1, 2, 3, 4, 5])('answers alike after it has forgotten the entries up to %i', (index) => {
    const [whole, log] = [new RaftLog(emptyStart, entries), new RaftLog(emptyStart, entries)];
    log.commitTo(5);
    for (const through of [1, index, 1]) log.compactThrough(through);
    const answersOf = (of: RaftLog) => ({
      ids: [1, 2, 3, 4, 5].map((at) => of.idAt(at)),
      rest: [of.slice(index + 1, Infinity), of.bytesBetween(index), of.membership, of.startAt(5)],
    });
    expect(answersOf(log)).toEqual(answersOf(whole));
    expect([log.start.index, log.entryAt(index)]).toEqual([index, undefined]);
    expect(log.start.membership.members).toHaveLength([3, 4, 4, 5, 5][index - 1]!);
    expect(log.start.termStarts).toHaveLength([1, 1, 2, 3, 3][index - 1]!);
  });

  test('forgets the memberships and the terms of the entries that are replaced', () => {
    const log = new RaftLog(emptyStart, entries);
    log.commitTo(1);
    log.compactThrough(1);
    log.merge([entry(3, 1), entry(4, 1)]);
    expect([log.membership, log.idAt(4)]).toEqual([membershipOf('ABCD'), logOf(1, 1, 1, 1).idAt(4)]);
  });

  test.each<[string, (log: RaftLog) => void]>([
    ['a committed entry would be lost', (log) => log.merge([entry(2, 9)])],
    ['the log would have a gap', (log) => log.append(entry(7, 3))],
    ['cannot commit past the end', (log) => log.commitTo(6)],
    ['the entries are still needed', (log) => log.compactThrough(3)],
  ])('stops the node when %s', (message, misuse) => {
    const log = new RaftLog(emptyStart, entries);
    log.commitTo(2);
    expect(() => misuse(log)).toThrow(message);
  });

  test('gives entries only up to a size', () => {
    const log = logOf(1, 1, 1);
    expect(log.slice(1, 2 * entry(1, 1).record.length)).toHaveLength(2);
    expect(decodeEntry(log.entryAt(3)!.record)).toEqual(entry(3, 1));
  });
});

test.each([
  ['AB', true],
  ['A', false],
  ['ABD', false],
])('the change from ABC to %s is of one voter: %s', (letters, isSingle) => {
  expect(isSingleChange(membershipOf('ABC'), membershipOf(letters))).toBe(isSingle);
});
