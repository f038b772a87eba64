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
import { Command, MapWriteKind, WriteBatch } from '../../protocol/messages.js';
import { cleanupAfter } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { membershipOf } from '../support/raft-group.js';

const cleanup = cleanupAfter(afterEach);

const put = { kind: MapWriteKind.PUT, key: 'k', value: Buffer.alloc(100_000), ttlMs: 0, ifVersion: 0 };
const command = { $case: 'map', value: { operation: { $case: 'write', value: put } } } as const;
const calls = [{ primitiveId: 1, owner: 0, ownerSession: '', command }];
const batch = { protocolVersion: 1, sessionId: 's', firstSequence: 1, settledSequence: 0, calls };
const body = { $case: 'write', value: WriteBatch.encode(batch).finish() } as const;

/** The member A, whose event loop turns only when the test says so. */
async function replicaAmong(ids: string, tuning = defaultTuning) {
  const deferred: (() => void)[] = [];
  const nodeList = { generation: 1, replicationFactor: 3, declaredOnly: false, clientCount: 0, nodes: [] };
  const disk = new LocalDisk(cleanup.folder());
  await openIdentity(disk, 'A');
  await createPartitionFolder(disk, partitionFolder(0));
  const options: ReplicaOptions = {
    id: 'A',
    partition: 0,
    initial: { membership: membershipOf(ids), nodeList },
    cluster: { wanted: () => nodeList, canLead: () => true, isFull: () => false, protocolVersion: () => 1 },
    send() {},
    disk,
    clock: { ...systemClock, defer: (task) => deferred.push(task) },
    tuning,
    logger: pino({ enabled: false }),
    observer: { onSync() {}, onCall() {}, onElected() {}, onSnapshot() {} },
  };
  const replica = await openReplica(options);
  cleanup.add(() => replica.close());
  const turn = () => deferred.splice(0).forEach((task) => task());
  const until = (isDone: () => boolean) => eventually(() => (turn(), expect(isDone()).toBe(true)));
  return { replica, options, turn, until };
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
