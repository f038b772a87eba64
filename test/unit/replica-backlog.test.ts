import { pino } from 'pino';
import { systemClock } from '../../base/clock.js';
import { openReplica } from '../../node/partition/open-replica.js';
import { defaultTuning } from '../../node/partition/tuning.js';
import { encodeEntry } from '../../node/raft/log-entry.js';
import { openIdentity, partitionFolder } from '../../node/storage/data-folder.js';
import { LocalDisk } from '../../node/storage/local-disk.js';
import { createPartitionFolder } from '../../node/storage/manifest.js';
import { Command, MapWriteKind, protocolVersion, WriteBatch } from '../../protocol/messages.js';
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
async function replicaAmong(ids: string) {
  const deferred: (() => void)[] = [];
  const nodeList = { generation: 1, replicationFactor: 3, declaredOnly: false, clientCount: 0, nodes: [] };
  const disk = new LocalDisk(cleanup.folder());
  await openIdentity(disk, 'A');
  await createPartitionFolder(disk, partitionFolder(0));
  const replica = await openReplica({
    id: 'A',
    partition: 0,
    initial: { membership: membershipOf(ids), nodeList },
    cluster: { wanted: () => nodeList, canLead: () => true, isFull: () => false },
    send() {},
    disk,
    clock: { ...systemClock, defer: (task) => deferred.push(task) },
    tuning: defaultTuning,
    logger: pino({ enabled: false }),
    observer: { onSync() {}, onCall() {}, onElected() {}, onSnapshot() {} },
  });
  cleanup.add(() => replica.close());
  return { replica, turn: () => deferred.splice(0).forEach((task) => task()) };
}

test('a follower that gets more in each turn than it usually applies keeps a bounded backlog', async () => {
  const { replica, turn } = await replicaAmong('AB');
  const payload = Command.encode({ body, wallTimeMs: 0, isFull: false }).finish();
  for (let previousIndex = 0; previousIndex < 140; previousIndex += 10) {
    const records = Array.from({ length: 10 }, (_, offset) => {
      const index = previousIndex + offset + 1;
      return encodeEntry({ index, term: 1, timeMs: 0, kind: 'command', payload }).record;
    });
    const append = {
      previousIndex,
      previousTerm: Math.min(1, previousIndex),
      previousTermId: 0,
      commitIndex: 140,
      records,
    };
    replica.receive('B', { $case: 'raft', value: { term: 1, body: { $case: 'append', value: append } } });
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
