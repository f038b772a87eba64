import { PartitionState } from '../../node/partition/partition-state.js';
import type { Primitive } from '../../node/partition/primitive-registry.js';
import type { Replica } from '../../node/partition/replica.js';
import { freeze } from '../../node/partition/snapshot-codec.js';
import type { LogStart } from '../../node/raft/raft-log.js';
import type { MapEvent, VersionedValue } from '../../protocol/messages.js';
import { checkBackupRoundTrip } from '../support/backup-round-trip.js';
import type { ReconcileDriver } from './reconcile-driver.js';
import type { Change, MapHistory } from './history.js';
import { checkHistory } from './history-check.js';
import { expectThat } from './invariants.js';
import type { World } from './world.js';

/** The replicas of a partition's members, if it has a leader and they have all applied its whole log. */
export function caughtUpReplicas(world: World, partition: number): Replica[] | null {
  const log = world.leaderOf(partition)?.replicas[partition]?.raft.log;
  const replicas = log?.membership.members.map(
    ({ node }) => world.network.machines.get(node!.name)!.replicas[partition],
  );
  const isSettled = replicas?.every((replica) => replica?.state.appliedIndex === log?.last.index);
  return isSettled ? (replicas as Replica[]) : null;
}

/** Replays each committed log from its start, with no snapshot, and holds every replica and client to the result. */
export function checkFinalState(
  world: World,
  driver: ReconcileDriver,
  histories: ReadonlyMap<string, MapHistory>,
) {
  const { nodeCount, replicationFactor, partitionCount } = driver.goal;
  const unchecked = new Map(histories);
  for (let partition = 0; partition < partitionCount; partition++) {
    const replicas = caughtUpReplicas(world, partition)!;
    expectThat(replicas.length === Math.min(nodeCount, replicationFactor), () => 'a wrong number of members');
    const reference = new PartitionState(world.leaderOf(partition)!.node!.member!.bootstrap.founders!);
    const { committed } = world.invariants.group(partition);
    // The middle of the log has tasks, locks and leads that are held, which the end no longer has.
    const backupPositions = [Math.floor(committed.length / 2), committed.length - 1];
    for (const [position, entry] of committed.entries()) {
      reference.apply(entry);
      if (backupPositions.includes(position)) checkBackupRoundTrip(reference, entry.timeMs);
    }

    for (const primitive of reference.primitives.byId.values()) {
      const history = histories.get(primitive.name);
      if (history) checkHistory(history, timelineOf(primitive));
      unchecked.delete(primitive.name);
    }
    for (const { raft, state } of replicas) {
      const start = raft.log.startAt(state.appliedIndex);
      expectThat(
        serializeState(state, start) === serializeState(reference, start),
        () => `replicas of partition ${partition} differ`,
      );
    }
  }
  expectThat(unchecked.size === 0, () => `the map ${[...unchecked.keys()].join()} is gone`);
}

/** Has the kept results beside the snapshot's bytes, so that a snapshot that left them out would not hide that. */
export function serializeState(state: PartitionState, start: LogStart) {
  const chunks = [...freeze(state, start, Infinity).chunks].map(({ bytes }) =>
    Buffer.from(bytes).toString('hex'),
  );
  return JSON.stringify([chunks, [...state.sessions.byId.values()].map((session) => session.nextSequence)]);
}

function timelineOf({ events }: Primitive): Change[] {
  const stored = (found?: VersionedValue) =>
    found ? { value: String(found.value), version: found.version } : null;
  const timeline: Change[] = [];
  while (timeline.length < events.lastSequence) {
    for (const { change } of events.read(timeline.length, undefined)!.events) {
      const { key, current, previous } = change!.value as MapEvent;
      timeline.push({ key, current: stored(current), previous: stored(previous) });
    }
  }
  return timeline;
}
