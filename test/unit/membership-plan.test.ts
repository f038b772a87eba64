import { planMembership } from '../../node/partition/membership-plan.js';
import { partitionOf, placePartition } from '../../protocol/placement.js';
import { membershipOf } from '../support/raft-group.js';

const nodesOf = (letters: string) => membershipOf(letters).members.map(({ node }) => node!);

// A leads. Lower case is a learner.
test.each([
  { name: 'a new node is added as a learner', members: 'ABC', wanted: 'ABD', next: 'ABCd' },
  { name: 'a learner that lags is waited for', members: 'ABCd', wanted: 'ABD', behind: 'D', next: 'wait' },
  { name: 'a learner that has caught up is promoted', members: 'ABCd', wanted: 'ABD', next: 'ABCD' },
  { name: 'a voter goes only after its successor votes', members: 'ABCD', wanted: 'ABD', next: 'ABD' },
  { name: 'a silent voter goes first', members: 'ABCDE', wanted: 'ABC', silent: 'E', next: 'ABCD' },
  {
    name: 'no removal leaves a quorum that is down',
    members: 'ABC',
    wanted: 'AB',
    silent: 'B',
    next: 'wait',
  },
  { name: 'the leader goes last, and hands over first', members: 'AB', wanted: 'B', next: 'handOver' },
  {
    name: 'a learner that is no longer wanted goes',
    members: 'ABCd',
    wanted: 'ABC',
    behind: 'D',
    next: 'ABC',
  },
  { name: 'an older list is not acted on', members: 'AB', wanted: 'ABC', generation: 0, next: 'wait' },
  {
    name: 'a newer list is recorded even if nothing moves',
    members: 'AB',
    wanted: 'AB',
    generation: 2,
    next: 'AB',
  },
  { name: 'nothing is done twice', members: 'AB', wanted: 'BA', next: 'converged' },
])('$name', ({ members, wanted, next, behind = '', silent = '', generation = 1 }) => {
  const step = planMembership({
    leaderId: 'A',
    membership: membershipOf(members),
    generation,
    wanted: nodesOf(wanted),
    isActive: (id) => !silent.includes(id),
    isCaughtUp: (id) => !behind.includes(id),
  });
  const isChange = /^[a-e]+$/i.test(next);
  expect(step).toMatchObject(isChange ? { membership: membershipOf(next, generation) } : { kind: next });
});

test.each([
  { nodes: 'ABC', partitions: 3, factor: 5, placed: 'ABC BCA CAB' },
  { nodes: 'AB', partitions: 3, factor: 1, placed: 'A B A' },
  { nodes: 'ABCDEF', partitions: 2, factor: 3, placed: 'ABC DEF' },
])('$partitions partitions on $nodes are placed as $placed', ({ nodes, partitions, factor, placed }) => {
  const list = {
    generation: 1,
    declaredOnly: false,
    clientCount: 0,
    replicationFactor: factor,
    nodes: nodesOf(nodes),
  };
  const groups = Array.from({ length: partitions }, (_, partition) =>
    placePartition(list, partition, partitions),
  );
  expect(groups.map((group) => group.map(({ id }) => id).join('')).join(' ')).toBe(placed);
});

test("a name's partition comes from the first four bytes of its SHA-256, which stored data depends on", () => {
  // SHA-256 of "abc" starts with ba7816bf (FIPS 180-2).
  expect([3, 7, 64].map((count) => partitionOf('abc', count))).toEqual(
    [3, 7, 64].map((count) => 0xba7816bf % count),
  );
});
