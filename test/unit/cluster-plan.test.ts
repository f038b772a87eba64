import type { ClusterBootstrapRecord } from '../../admin/cluster-goal.js';
import { planCluster } from '../../admin/cluster-plan.js';
import { NodeState, type NodeStatus, PartitionStatus } from '../../protocol/messages.js';

const info = (name: string, id = name) => ({ id, name, peerAddress: name });
const record: ClusterBootstrapRecord = {
  clusterId: 'c1',
  replicationFactor: 5,
  declaredOnly: false,
  founders: [...'abc'].map((name) => info(name)),
};

function blank(name: string, id = name): NodeStatus {
  const rest = {
    clientAddress: name,
    problem: '',
    damageId: '',
    intactPartitions: [],
    clusterId: '',
    nodeList: undefined,
    partitions: [],
    ready: false,
    flowsPending: 0,
    storedBytes: 0,
    quotaBytes: 1,
  };
  return { ...info(name, id), ...rest, state: NodeState.BLANK };
}

/** The node named a leads. */
function member(name: string, { listed = 'abc', converged = true, behind = '' } = {}): NodeStatus {
  const members = [...listed].map((id) => ({ id, name: id, voter: true, caughtUp: !behind.includes(id) }));
  const role = name === 'a' ? 'leader' : 'follower';
  const counters = { partition: 0, term: 1, commitIndex: 1, appliedIndex: 1, lastIndex: 1, lastTerm: 1 };
  const partition = {
    ...PartitionStatus.decode(new Uint8Array()),
    ...counters,
    role,
    members,
    voters: [...listed].map((id) => info(id)),
    isRestoring: false,
    generation: 1,
    storedBytes: 0,
    storageProblem: '',
    hasLeader: true,
    convergedGeneration: Number(converged),
  };
  const nodeList = {
    generation: 1,
    replicationFactor: 5,
    declaredOnly: false,
    clientCount: 0,
    nodes: [...listed].map((id) => info(id)),
  };
  return {
    ...blank(name),
    state: NodeState.MEMBER,
    clusterId: 'c1',
    nodeList,
    partitions: [partition],
    ready: true,
  };
}

const damaged = (name: string): NodeStatus => ({
  ...blank(name),
  state: NodeState.DAMAGED,
  problem: 'a file is damaged',
});
const withStatus = (node: NodeStatus, status: Partial<PartitionStatus>): NodeStatus => ({
  ...node,
  partitions: [{ ...node.partitions[0]!, ...status }],
});
const lostTail = { index: 9, term: 1, termId: 0 };
const listing = (...nodes: object[]) => ({ kind: 'setNodes', node: 'a', nodeList: { generation: 2, nodes } });

test.each<[string, ClusterBootstrapRecord | null, NodeStatus[], object, string?]>([
  [
    'a founding is recorded before it is made',
    null,
    [blank('a'), blank('b'), blank('c')],
    { kind: 'record', record },
  ],
  [
    'a node that has not answered may hold data',
    null,
    [blank('a'), blank('b')],
    { reason: 'WaitingForNodes' },
  ],
  [
    'existing volumes are taken over',
    null,
    [blank('a'), member('b')],
    { record: { clusterId: 'c1', founders: [] } },
  ],
  ['any recorded founder can found', record, [blank('a', 'new'), blank('b')], { kind: 'found', node: 'b' }],
  [
    'empty volumes never found a second cluster',
    record,
    [blank('a', 'x'), blank('b', 'y'), damaged('c')],
    { reason: 'DataLost' },
  ],
  ['a silent node keeps its place', record, [member('a'), member('b')], { kind: 'converged' }],
  [
    'an empty volume joins under its new id',
    record,
    [member('a'), member('b'), blank('c', 'z')],
    listing(info('a'), info('b'), info('c', 'z')),
  ],
  ['a damaged node is reset', record, [member('a'), member('b'), damaged('c')], { kind: 'reset', node: 'c' }],
  ['but not without a leader', record, [member('b'), damaged('c')], { reason: 'NoLeader' }],
  [
    'nor while the rest are short of a majority',
    record,
    [member('a', { behind: 'b' }), damaged('c')],
    { kind: 'converged' },
  ],
  [
    'a shrink is first stated',
    record,
    [member('a'), member('b'), member('c')],
    listing(info('a'), info('b')),
    'ab',
  ],
  [
    'and then waited for',
    record,
    [member('a', { listed: 'ab', converged: false }), member('b', { listed: 'ab' })],
    { reason: 'ChangingMembers' },
    'ab',
  ],
  [
    'a volume from an earlier shrink starts anew',
    record,
    [member('a', { listed: 'ab' }), member('b', { listed: 'ab' }), member('c')],
    { kind: 'reset', node: 'c' },
  ],
  [
    'volumes that have changed places keep their data',
    record,
    [member('a'), { ...member('b'), id: 'c' }, { ...member('c'), id: 'b' }],
    listing(info('a'), info('b', 'c'), info('c', 'b')),
  ],
  [
    'two copies of one volume are not both listed',
    record,
    [member('a'), member('b'), { ...member('c'), id: 'b' }],
    { reason: 'WaitingForNodes', message: expect.stringContaining('b and c stand for the same member') },
  ],
  [
    'partition 0 catches up with a list that is newer than its own',
    record,
    [
      {
        ...withStatus(member('a'), { storedListGeneration: 1 }),
        nodeList: { ...member('a').nodeList!, generation: 4 },
      },
    ],
    { kind: 'setNodes', nodeList: { generation: 2 } },
  ],
  [
    'two lists of one generation are replaced by a later one',
    record,
    [member('a'), member('b'), member('c', { listed: 'abcd' })],
    listing(info('a'), info('b'), info('c')),
  ],
  [
    'a member with a lost tail waits for the one that is silent',
    record,
    [withStatus(member('b'), { lostTail }), member('c')],
    { reason: 'NoLeader', message: expect.stringContaining('start every member') },
  ],
  [
    'and if that one has lost its volume, going on takes an approval',
    record,
    [blank('a', 'z'), withStatus(member('b'), { lostTail }), member('c')],
    { reason: 'QuorumLost', message: expect.stringContaining('the end of the log was lost on b') },
  ],
  [
    'while two whole members need none',
    record,
    [blank('a', 'z'), member('b'), member('c')],
    { reason: 'NoLeader' },
  ],
  [
    'two histories with no majority take an approval too',
    record,
    [
      blank('a', 'z'),
      withStatus(member('b'), { lacksCommitsOf: ['c'], divergence: 'it has committed other entries than c' }),
      withStatus(member('c'), { lacksCommitsOf: ['b'] }),
    ],
    { reason: 'ReplicasDiffer', message: expect.stringContaining('recover-from-survivors=') },
  ],
  [
    "another cluster's data is left alone",
    record,
    [member('a'), { ...member('c'), clusterId: 'c2' }],
    { reason: 'ForeignNode' },
  ],
])('%s', (...[, recorded, nodes, step, wanted = 'abc']) => {
  const goal = { nodeNames: [...wanted], partitionCount: 1, replicationFactor: 5, declaredOnly: false };
  expect(planCluster(goal, { record: recorded, nodes, newClusterId: 'c1' })).toMatchObject(step);
});

test('only a new cluster waits for a backup, and only if all its nodes know how', () => {
  const goal = {
    nodeNames: [...'ab'],
    partitionCount: 1,
    replicationFactor: 5,
    declaredOnly: false,
    awaitsRestore: true,
  };
  const plan = (...nodes: NodeStatus[]) => planCluster(goal, { record: null, nodes, newClusterId: 'c1' });
  const current = (name: string) => ({ ...blank(name), protocolVersion: 2 });
  expect(plan(current('a'), current('b'))).toMatchObject({ record: { awaitsRestore: true } });
  expect(plan(current('a'), blank('b'))).toMatchObject({ reason: 'ImageTooOld' });
  expect(plan(current('a'), member('b'))).not.toHaveProperty('record.awaitsRestore');
});
