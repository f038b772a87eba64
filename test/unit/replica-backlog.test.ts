import { pino } from 'pino';
import { systemClock } from '../../base/clock.js';
import { openReplica } from '../../node/partition/open-replica.js';
import type { Replica } from '../../node/partition/replica.js';
import type { ReplicaOptions } from '../../node/partition/replica-options.js';
import { defaultTuning } from '../../node/partition/tuning.js';
import { encodeEntry } from '../../node/raft/log-entry.js';
import { openIdentity, partitionFolder } from '../../node/storage/data-folder.js';
import { LocalDisk } from '../../node/storage/local-disk.js';
import { createPartitionFolder } from '../../node/storage/manifest.js';
import {
  Command,
  MapWriteKind,
  protocolVersion,
  type RaftBody,
  type Reply,
  WriteBatch,
} from '../../protocol/messages.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { membershipOf } from '../support/raft-group.js';

const cleanup = cleanupAfter(afterEach);

const put = { kind: MapWriteKind.PUT, key: 'k', value: Buffer.alloc(100_000), ttlMs: 0, ifVersion: 0 };
const command = { $case: 'map', value: { operation: { $case: 'write', value: put } } } as const;
const calls = [{ primitiveId: 1, owner: 0, ownerSession: '', command }];
const batch = { protocolVersion, sessionId: 's', firstSequence: 1, settledSequence: 0, calls };
const body = { $case: 'write', value: WriteBatch.encode(batch).finish() } as const;

/** The member A, whose event loop turns only when the test says so. */
async function replicaAmong(ids: string, tuning = defaultTuning) {
  const deferred: (() => void)[] = [];
  const nodeList = { generation: 1, replicationFactor: 3, declaredOnly: false, clientCount: 0, nodes: [] };
  const disk = new LocalDisk(cleanup.folder());
  await openIdentity(disk, 'A');
  await createPartitionFolder(disk, partitionFolder(0));
  const timers = new Set<() => void>();
  const appends: number[] = [];
  const after = (_: number, task: () => void) => (timers.add(task), () => void timers.delete(task));
  const options: ReplicaOptions = {
    id: 'A',
    partition: 0,
    initial: { membership: membershipOf(ids), nodeList },
    cluster: { wanted: () => nodeList, canLead: () => true, isFull: () => false },
    send(_, { $case, value }) {
      if ($case === 'raft' && value.body?.$case === 'append') appends.push(value.body.value.records.length);
    },
    disk,
    clock: { ...systemClock, after, defer: (task) => deferred.push(task) },
    tuning,
    logger: pino({ enabled: false }),
    observer: { onSync() {}, onCall() {}, onElected() {}, onSnapshot() {} },
  };
  const replica = await openReplica(options);
  cleanup.add(() => replica.close());
  const turn = () => deferred.splice(0).forEach((task) => task());
  const until = (isDone: () => boolean) => eventually(() => (turn(), expect(isDone()).toBe(true)));
  return { replica, options, appends, timers, turn, until };
}

function append(replica: Replica, { previousIndex = 0, count = 1, term = 1, commitIndex = 0 }) {
  const payload = Command.encode({ body, wallTimeMs: 0, isFull: false }).finish();
  const records = Array.from({ length: count }, (_, offset) => {
    return encodeEntry({ index: previousIndex + offset + 1, term, timeMs: 0, kind: 'command', payload })
      .record;
  });
  const previousTerm = replica.raft.log.termAt(previousIndex)!;
  const value = { previousIndex, previousTerm, previousTermId: 0, commitIndex, records };
  replica.receive('B', { $case: 'raft', value: { term, body: { $case: 'append', value } } });
}

test('a follower that gets more in each turn than it usually applies keeps a bounded backlog', async () => {
  const { replica, turn } = await replicaAmong('AB');
  for (let previousIndex = 0; previousIndex < 140; previousIndex += 10) {
    append(replica, { previousIndex, count: 10, commitIndex: 140 });
    turn();
  }
  expect(replica.raft.log.commitIndex).toBe(140);
  expect(replica.raft.log.bytesBetween(replica.state.appliedIndex)).toBeLessThan(defaultTuning.windowBytes);
});

test('a leader keeps only the first batches of a backlog decoded', async () => {
  const { replica, turn } = await replicaAmong('A');
  replica.raft.campaign();
  replica.tick();
  await eventually(() => {
    turn();
    expect(replica.leaderComponents).not.toBeNull();
  });
  const kept = Array.from({ length: 30 }, () => {
    replica.handle(body, () => {});
    return replica.leaderComponents!.service.takeBatch(replica.raft.log.last.index) !== undefined;
  });
  expect(kept).toEqual(Array.from({ length: 30 }, (_, position) => position < 10));
});

test('a restart keeps only the end of a long log in memory, and applies no entry that was replaced', async () => {
  const tuning = { ...defaultTuning, segmentBytes: 300_000, retainedBytes: 50_000 };
  const { replica, options, until } = await replicaAmong('AB', tuning);
  const save = async (fields: Parameters<typeof append>[1]) => {
    const bytesBefore = replica.store.bytes;
    append(replica, fields);
    await until(() => replica.store.bytes > bytesBefore);
  };
  for (let previousIndex = 0; previousIndex < 20; previousIndex += 5) await save({ previousIndex, count: 5 });
  await save({ previousIndex: 7, count: 10, term: 2, commitIndex: 12 });
  replica.tick();
  await replica.close();

  const restarted = await openReplica(options);
  cleanup.add(() => restarted.close());
  const { log } = restarted.raft;
  expect([log.start.index, restarted.state.appliedIndex, log.commitIndex]).toEqual([12, 12, 12]);
  expect(log.start.termStarts).toEqual(replica.raft.log.startAt(12).termStarts);
  expect(log.slice(13, Infinity).map(({ term }) => term)).toEqual([2, 2, 2, 2, 2]);
});

describe('small writes that come while a commit is under way', () => {
  async function committingLeader() {
    const leader = await replicaAmong('AB');
    const { replica, turn, until } = leader;
    const hear = (body: RaftBody, term = 1) => replica.receive('B', { $case: 'raft', value: { term, body } });
    const acknowledge = () => {
      const value = { accepted: true, index: replica.raft.log.last.index, hintIndex: 0, hintTerm: 0 };
      hear({ $case: 'appendReply', value: { ...value, committed: undefined } });
    };
    replica.raft.campaign();
    for (const preVote of [true, false]) {
      hear({
        $case: 'voteReply',
        value: { preVote, granted: true, grantedInDoubt: false, committed: undefined },
      });
      await until(() => replica.raft.term === 1);
    }
    await until(() => leader.appends.length > 0);
    leader.appends.length = 0;

    const replies: Reply[] = [];
    const skip = {
      primitiveId: 0,
      owner: 0,
      ownerSession: '',
      command: { $case: 'skip', value: {} },
    } as const;
    for (let session = 0; session < 20; session++) {
      const value = WriteBatch.encode({ ...batch, sessionId: `s${session}`, calls: [skip] }).finish();
      replica.handle({ $case: 'write', value }, (reply) => replies.push(reply));
      turn();
    }
    expect(replica.raft.log.last.index).toBe(1);
    return { ...leader, hear, acknowledge, replies };
  }

  test('share one message once that commit is done', async () => {
    const { appends, acknowledge, until } = await committingLeader();
    acknowledge();
    await until(() => appends.some((count) => count > 0));
    expect(appends.filter((count) => count > 0)).toEqual([20]);
  });

  test('do not wait for long if that commit does not end', async () => {
    const { replica, timers } = await committingLeader();
    for (const fire of timers) fire();
    expect(replica.raft.log.last.index).toBe(21);
  });

  test('reach the log before a later request of another kind', async () => {
    const { replica } = await committingLeader();
    replica.handle({ $case: 'closeSession', value: 's0' }, () => {});
    expect(Command.decode(replica.raft.log.entryAt(22)!.payload).body?.$case).toBe('closeSession');
  });

  test('are refused, with no effect, if the leader is deposed', async () => {
    const { hear, turn, replies } = await committingLeader();
    hear({ $case: 'heartbeatReply', value: { readRound: 0, lostTailNonce: 0, needsProbe: false } }, 2);
    turn();
    expect(replies.map(({ noEffect }) => noEffect)).toEqual(Array(20).fill(true));
  });
});
