// The node's side of sessions: which results are kept and sent, what they cost, and when sessions expire.
import { AppliedResult, chargedBytesOf } from '../../node/partition/kept-result.js';
import { Session } from '../../node/partition/session.js';
import { SessionTable } from '../../node/partition/session-table.js';
import { limits } from '../../protocol/limits.js';
import type { Outcome } from '../../protocol/messages.js';

const MiB = 2 ** 20;
const counter = (value: number): Outcome => ({ $case: 'counter', value: { value, swapped: false } });
const resultOf = (value: number, bytes: number, pages: Outcome[] = []) =>
  Object.assign(new AppliedResult(counter(value), pages), { bytes });

function open(table: SessionTable, sessionId: string, resultBytes: number[] = [], expiresAtMs = 1_000) {
  const session = new Session({ sessionId, timeoutMs: 1_000, expiresAtMs, settledSequence: 0, holdings: [] });
  table.add(session);
  resultBytes.forEach((bytes, position) => table.record(session, resultOf(position + 1, bytes)));
  return session;
}

function sent(session: Session, firstSequence: number, count: number) {
  const reply = session.resultsOf(firstSequence, count);
  const values = reply.results.map(({ outcome }) =>
    outcome?.$case === 'counter' ? outcome.value.value : 'dropped',
  );
  return [reply.firstSequence, values];
}

test('settling frees exactly the settled results, and a late repeat of it changes nothing', () => {
  const table = new SessionTable();
  const session = open(table, 's', [10, 20, 30, 40]);
  table.settle(session, 1);
  table.settle(session, 2);
  table.settle(session, 1);
  const keptBytes = chargedBytesOf(30) + chargedBytesOf(40);
  expect([session.resultBytes, table.resultBytes, table.budget.keptBytes]).toEqual([
    keptBytes,
    keptBytes,
    keptBytes,
  ]);
  expect([session.nextSequence, sent(session, 1, 4)]).toEqual([5, [3, [3, 4]]]);
  expect(session.pageOf(2, 0)).toBeUndefined();
});

test('settling some of the dropped results keeps the numbers of the later calls', () => {
  const table = new SessionTable();
  const session = open(table, 's', [1, 1, 1, 1]);
  table.settle(session, 1);
  table.dropResults(session);
  table.record(session, resultOf(5, 1));
  table.settle(session, 2);
  expect([session.nextSequence, sent(session, 3, 3)]).toEqual([6, [3, ['dropped', 'dropped', 5]]]);
});

test('a reply has only the results that were asked for, that exist, and that fit', () => {
  const session = open(new SessionTable(), 's', [1, 1, limits.batchBytes, 1]);
  expect([sent(session, 2, 1), sent(session, 1, 4), sent(session, 4, 9)]).toEqual([
    [2, [2]],
    [1, [1, 2, 3]],
    [4, [4]],
  ]);
});

test('what a session holds is limited, and is part of its stored form', () => {
  const session = open(new SessionTable(), 's');
  for (let owner = 1; owner <= limits.sessionHolders; owner++) session.addHolding({ primitiveId: 7, owner });
  const [held, other] = [7, 8].map((primitiveId) => ({ primitiveId, owner: 1 }));
  expect([session.canHold(held!), session.canHold(other!)]).toEqual([true, false]);
  session.removeHolding(held!);
  expect(session.canHold(other!)).toBe(true);
  const { holdings } = new Session(session.toStored()).toStored();
  expect([holdings.length, holdings[0]]).toEqual([limits.sessionHolders - 1, { primitiveId: 7, owner: 2 }]);
});

test('only the sessions whose time has come expire', () => {
  const table = new SessionTable();
  const [renewed] = [100, 200, 201].map((expiresAtMs) => open(table, `${expiresAtMs}`, [], expiresAtMs));
  renewed!.renew(50);
  expect([table.hasExpired(99), table.hasExpired(199)]).toEqual([false, false]);
  expect(table.expired(200).map(({ id }) => id)).toEqual(['200']);
});

describe('unconfirmed results stop holding back other clients', () => {
  function isHoldingBackAt(table: SessionTable, nowMs: number) {
    table.budget.tick([table], nowMs);
    return table.budget.roomBytes < limits.nodeResultBytes;
  }

  test('after half a second if they have all been sent', () => {
    const table = new SessionTable();
    sent(open(table, 's', [1, 20 * MiB]), 1, 2);
    expect([isHoldingBackAt(table, 500), isHoldingBackAt(table, 501)]).toEqual([true, false]);
  });

  test('after five seconds if some have not been sent, however many more are added', () => {
    const table = new SessionTable();
    const session = open(table, 's', [20 * MiB, 1]);
    sent(session, 1, 2);
    expect(isHoldingBackAt(table, 5_000)).toBe(true);
    table.record(session, resultOf(3, 1));
    expect(isHoldingBackAt(table, 5_001)).toBe(false);
  });

  test('five seconds after the last page was fetched', () => {
    const table = new SessionTable();
    const session = open(table, 's');
    table.record(session, resultOf(1, 20 * MiB, [counter(8), counter(9)]));
    sent(session, 1, 1);
    expect(isHoldingBackAt(table, 4_000)).toBe(true);
    expect(table.pageOf({ sessionId: 's', sequence: 1, page: 1 })).toEqual(counter(9));
    expect([isHoldingBackAt(table, 9_000), isHoldingBackAt(table, 9_001)]).toEqual([true, false]);
    expect(table.pageOf({ sessionId: 'unknown', sequence: 1, page: 0 })).toBeUndefined();
  });
});

test('past the limit, the session with the largest results loses them, and the others keep theirs', () => {
  const table = new SessionTable();
  const sessions = [20, 40, 30, 10].map((mebibytes) => open(table, `${mebibytes}`, [mebibytes * MiB]));
  expect(sessions.map(({ droppedCount }) => droppedCount)).toEqual([0, 1, 0, 0]);
});
