import { messageOf } from '../../base/errors.js';
import { failed } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { isAtLeastAsUpToDate } from '../../protocol/log-position.js';
import {
  Command,
  type EnvelopeBody,
  type LeaderClaim,
  type NodeInfo,
  type NodeList,
  type Rebuild,
  refusal,
  type RequestBody,
} from '../../protocol/messages.js';
import type { LeaderState } from '../raft/leader-state.js';
import type { LogEntry } from '../raft/log-entry.js';
import { voterIds } from '../raft/membership.js';
import type { OutgoingMessage, Raft } from '../raft/raft.js';
import type { PartitionStore } from '../storage/partition-store.js';
import { makeRoomIfFull } from '../storage/set-aside.js';
import type { SnapshotInfo } from '../storage/snapshot-file.js';
import { Compactor } from './compactor.js';
import { FrozenStateLimit } from './frozen-state-limit.js';
import { LeaderService } from './leader-service.js';
import { MembershipReconciler } from './membership-reconciler.js';
import { PartitionState } from './partition-state.js';
import type { Respond } from './polls.js';
import type { ReplicaOptions } from './replica-options.js';
import { freeze, type FrozenState, type RestoredState } from './snapshot-codec.js';
import { type ReceivedSnapshot, SnapshotReceiver } from './snapshot-receiver.js';
import { SnapshotSender } from './snapshot-sender.js';
import { encodeDigestRequest, isDigestRequest, StateChecker } from './state-checker.js';

export type ReplicaMessage = Extract<EnvelopeBody, { $case: 'raft' | 'snapshotPiece' | 'snapshotReceipt' }>;

/** The components that exist only while this replica is the leader. They are created afresh for each term. */
interface LeaderComponents {
  readonly leaderState: LeaderState;
  readonly service: LeaderService;
  readonly snapshots: SnapshotSender;
  readonly membershipReconciler: MembershipReconciler;
}

export interface ReplicaParts {
  readonly raft: Raft;
  readonly state: PartitionState;
  readonly store: PartitionStore;
  /** The total size of the entries that `state` has applied on top of the stored snapshot. */
  readonly replayedBytes: number;
}

export function emptyState({ initial }: ReplicaOptions): RestoredState {
  const start = { index: 0, term: 0, timeMs: 0, membership: initial.membership, termStarts: [] };
  const state = new PartitionState(initial.nodeList);
  if (initial.awaitsRestore) state.restore.awaitBackup();
  return { start, state };
}

/** One node's copy of one partition. It drives Raft: it saves entries, sends messages and applies what is committed. */
export class Replica {
  readonly partition: number;
  readonly raft: Raft;
  readonly store: PartitionStore;
  readonly checker: StateChecker;
  state: PartitionState;
  leaderComponents: LeaderComponents | null = null;
  /** Set on a node that is about to stop. */
  isDraining = false;
  /** The index that the state had when it was loaded, from a snapshot and the early part of a long log. */
  installedIndex: number;
  lastRebuild: Rebuild | undefined;
  /** True from when this replica is found to differ from the majority until the leader has refilled it. */
  isRebuilding = false;
  private isFlushScheduled = false;
  private isApplyScheduled = false;
  private isClosed = false;
  /** Limits the states that are frozen for backups and for followers, because a slow reader keeps one for long. */
  private readonly frozenStateLimit = new FrozenStateLimit();
  private readonly compactor: Compactor;
  private readonly receiver: SnapshotReceiver;
  private readonly options: ReplicaOptions;

  constructor(options: ReplicaOptions, parts: ReplicaParts) {
    const { id, partition, disk, clock, tuning, logger, observer } = options;
    this.options = options;
    this.partition = partition;
    this.raft = parts.raft;
    this.state = parts.state;
    this.installedIndex = parts.state.appliedIndex;
    this.store = parts.store;
    const { disputed, lastRebuild } = this.store.facts;
    this.lastRebuild = lastRebuild;
    this.checker = new StateChecker({ id, clock, digestEveryMs: tuning.digestEveryMs, disputed });
    const onError = (error: unknown): void => {
      logger.warn({ partition, error: messageOf(error) }, 'a snapshot failed');
      void makeRoomIfFull(disk, error);
    };
    this.compactor = new Compactor({
      store: this.store,
      clock,
      tuning,
      freeze: (): FrozenState => this.freeze(),
      onDone: (): void => observer.onSnapshot(partition, 'written'),
      onError,
    });
    this.compactor.recordApplied(parts.replayedBytes);
    this.receiver = new SnapshotReceiver({
      newWriter: () => this.store.newSnapshot(),
      send: (to, value) => options.send(to, { $case: 'snapshotReceipt', value }),
      install: (snapshot) => this.installSnapshot(snapshot),
      onError,
    });
  }

  tick(): void {
    const cannotLead = this.isDraining || this.store.problem !== null;
    this.raft.isCampaignAllowed = !cannotLead;
    this.raft.tick();
    this.syncLeaderComponents();
    this.checkState();
    this.frozenStateLimit.enforce();
    this.leaderComponents?.service.tick();
    // Send no snapshots while the state is disputed (the replicas differ, and no majority agrees), so that a state that
    // may be wrong does not spread.
    if (!this.checker.disputed) this.leaderComponents?.snapshots.tick();
    this.leaderComponents?.membershipReconciler.tick(cannotLead);
    this.receiver.tick();
    this.compactor.tick();
    const { lastRebuild, checker } = this;
    this.store.tick({ committed: this.raft.log.committed, disputed: checker.disputed, lastRebuild });
    this.trimLog();
    this.scheduleFlush();
  }

  receive(from: string, body: ReplicaMessage): void {
    // While the disk is failing, drop the messages that need a write, or they would pile up. The sender will retry.
    if (this.isClosed || (this.store.problem !== null && needsDisk(body))) return;
    if (body.$case === 'raft') this.raft.step(from, body.value);
    else if (body.$case === 'snapshotReceipt') this.leaderComponents?.snapshots.receive(from, body.value);
    else if (this.raft.acceptLeader(from, body.value.term)) this.receiver.receive(from, body.value);
    const { divergence } = this.raft;
    if (divergence) this.rebuild(`its committed entry ${divergence.index} is not in the majority's history`);
    this.syncLeaderComponents();
    this.scheduleFlush();
  }

  handle(body: RequestBody, respond: Respond): void {
    if (this.leaderComponents === null) {
      return respond(refusal(failed('Unavailable', `this node does not lead partition ${this.partition}.`)));
    }
    if (this.checker.disputed) {
      const problem = `the replicas of partition ${this.partition} differ, and no majority agrees`;
      return respond(refusal(failed('Unavailable', `${problem}. \`atomix status\` says more.`)));
    }
    this.leaderComponents.service.handle(body, respond);
    this.scheduleFlush();
  }

  /**
   * Appends an entry at which every replica takes a digest of its state, and returns the entry's index.
   * Returns null if this replica is not the leader or cannot append now.
   */
  requestDigest(): number | null {
    const leaderState = this.leaderComponents?.leaderState;
    if (!leaderState || leaderState.isTransferring || this.store.problem !== null) return null;
    this.scheduleFlush();
    return leaderState.propose(encodeDigestRequest(this.options.clock.wallClockMs()));
  }

  /** Ends a dispute in favor of this replica's state. Returns false unless that state is disputed and has this hash. */
  approveState(hash: string): boolean {
    if (!this.checker.approve(hash)) return false;
    // Replaying the log might not reproduce the approved state. Drop the applied entries and force a snapshot, so that
    // the other replicas, and this replica after a restart, load the state from a snapshot.
    this.flush();
    this.raft.log.compactThrough(this.state.appliedIndex);
    this.compactor.isForced = true;
    return true;
  }

  /** Discards this replica's data if a leader's gossip shows that this node is no longer a member of the partition. */
  discardIfRemoved({ term, commitIndex, memberIds }: LeaderClaim): void {
    const { last } = this.raft.log;
    // A leader gossips a `commitIndex` of 0 while its membership may yet change. An empty log leaves nothing to
    // discard.
    if (commitIndex === 0 || last.index === 0 || memberIds.includes(this.options.id)) return;
    // If this log goes past the leader's commit index, the gossip may be stale and the node may have been added again.
    if (!isAtLeastAsUpToDate({ term, index: commitIndex }, last)) return;
    this.options.logger.info({ partition: this.partition }, 'no longer a member, discarding this replica');
    this.discard({ shouldSetAside: false });
  }

  /** Makes this replica the only voter of a partition that has permanently lost its quorum. */
  forceNewCluster(node: NodeInfo, nodeList: NodeList): void {
    const { partition, logger, clock } = this.options;
    logger.warn({ partition, index: this.raft.log.last.index }, 'recovering from this replica alone');
    const command = {
      body: { $case: 'recover', value: nodeList },
      wallTimeMs: clock.wallClockMs(),
      isFull: false,
    } as const;
    this.checker.reset();
    this.raft.forceNewCluster({ node, voter: true }, Command.encode(command).finish());
    this.scheduleFlush();
  }

  /** Empties this replica. `shouldSetAside` keeps the files, in case they hold writes that no other replica has. */
  discard({ shouldSetAside }: { shouldSetAside: boolean }): void {
    const empty = emptyState(this.options);
    this.flush();
    if (shouldSetAside) this.store.setAside();
    this.raft.discardLog(empty.start);
    this.receiver.abandon();
    this.replaceState(empty.state, null);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.leaderComponents?.service.close();
    this.leaderComponents?.snapshots.close();
    this.leaderComponents = null;
    this.compactor.reset();
    this.receiver.abandon();
    this.checker.reset();
    await this.store.close();
  }

  private checkState(): void {
    const { raft, checker } = this;
    const { id, partition, cluster, logger } = this.options;
    const wasDisputed = checker.disputed !== undefined;
    const divergedDigest = checker.checkForDivergence(voterIds(raft.log.membership));
    if (divergedDigest)
      return this.rebuild(`its state at entry ${divergedDigest.entry?.index} is not the majority's`);
    if (checker.disputed && !wasDisputed) {
      logger.error(
        { partition },
        'the replicas differ and no majority agrees, so the partition serves nothing',
      );
    }
    if (checker.isDue) {
      // Followers postpone too. Otherwise a follower's digest would be overdue, and start as soon as it was elected.
      checker.postpone();
      this.requestDigest();
    }
    // An emptied replica has the role `none` until it is refilled. A node that is no longer wanted never will be.
    this.isRebuilding &&= raft.role === 'none' && cluster.wanted().nodes.some((node) => node.id === id);
  }

  /** Sets this replica's files aside and empties it. The leader then refills it as it would a new member. */
  private rebuild(reason: string): void {
    const { partition, clock, logger } = this.options;
    logger.error(
      { partition, reason },
      'this replica differs from the others, so it is set aside and rebuilt',
    );
    this.lastRebuild = { reason, atEpochMs: clock.wallClockMs() };
    this.isRebuilding = true;
    this.discard({ shouldSetAside: true });
    this.scheduleFlush();
  }

  private scheduleFlush(): void {
    if (this.isFlushScheduled) return;
    this.isFlushScheduled = true;
    this.options.clock.defer(() => {
      this.isFlushScheduled = false;
      if (!this.isClosed) this.flush();
    });
  }

  /** Saves and sends what Raft has produced since the last flush, and sees that committed entries get applied. */
  private flush(): void {
    const { hardState, entries, send, sendAfterSync } = this.raft.takeWork();
    if (hardState || entries.length > 0 || sendAfterSync.length > 0) {
      this.store.save(hardState, entries, () => {
        this.deliver(sendAfterSync);
        if (this.leaderComponents === null) this.scheduleApply();
      });
    }
    // A leader sends its appends while its own disk is still syncing (Ongaro's thesis, §10.2.1).
    this.deliver(send);
    // Applying is the slow part, so new entries are saved and sent first. A follower normally applies only after its
    // sync, because the leader waits for that sync and nobody waits for the follower's state.
    if (entries.length === 0) this.applyCommitted();
    else if (this.leaderComponents) this.scheduleApply();
    else this.applyIfFarBehind(entries);
  }

  /** A follower that is far behind applies as many bytes as it appends. Otherwise its log could grow without bound. */
  private applyIfFarBehind(appended: readonly LogEntry[]): void {
    const { log } = this.raft;
    if (log.bytesBetween(this.state.appliedIndex, log.commitIndex) <= this.options.tuning.windowBytes) return;
    this.applyCommitted(appended.reduce((bytes, { record }) => bytes + record.length, 0));
  }

  private scheduleApply(): void {
    if (this.isApplyScheduled) return;
    this.isApplyScheduled = true;
    this.options.clock.defer(() => {
      this.isApplyScheduled = false;
      if (!this.isClosed) this.applyCommitted();
    });
  }

  private deliver(messages: readonly OutgoingMessage[]): void {
    if (this.isClosed) return;
    for (const { to, message } of messages) {
      if (to !== this.options.id) {
        this.options.send(to, { $case: 'raft', value: message });
        continue;
      }
      // Raft sends its own vote and acknowledgements to itself, so that they count only once they are on disk.
      this.raft.step(to, message);
      this.syncLeaderComponents();
      this.scheduleFlush();
    }
  }

  private applyCommitted(bytesMax: number = this.options.tuning.applyBytes): void {
    const { log } = this.raft;
    if (this.state.appliedIndex < log.commitIndex) {
      for (const entry of log.slice(this.state.appliedIndex + 1, bytesMax)) {
        if (entry.index > log.commitIndex) break;
        const result = this.state.apply(entry, this.leaderComponents?.service.takeBatch(entry.index));
        this.compactor.recordApplied(entry.record.length);
        if (isDigestRequest(entry)) this.checker.begin(this.state, log.idAt(entry.index));
        this.leaderComponents?.service.onApplied(entry.index, result);
      }
    }
    this.leaderComponents?.service.serveWaiting();
    // This set tells a leader which polls for events to wake. It has just been used, and a follower has no polls.
    this.state.primitives.history.changed.clear();
    if (this.state.appliedIndex < log.commitIndex) this.scheduleApply();
  }

  /** Creates or ends the leader's components if Raft has won or lost the leadership since the last call. */
  private syncLeaderComponents(): void {
    const { leaderState, log: raftLog } = this.raft;
    if (leaderState === (this.leaderComponents?.leaderState ?? null)) return;
    const { id, partition, cluster, clock, logger, observer } = this.options;
    const ended = this.leaderComponents;
    this.leaderComponents = null;
    ended?.service.close();
    ended?.snapshots.close();
    logger.info({ partition, term: this.raft.term }, leaderState ? 'leading' : 'no longer leading');
    if (leaderState === null) return;

    const storageProblem = (): string | null => this.store.problem;
    this.leaderComponents = {
      leaderState,
      service: new LeaderService({
        leaderState,
        log: raftLog,
        state: this.state,
        clock,
        cluster,
        observer,
        storageProblem,
        freeze: () => this.frozenStateLimit.add(this.freeze()),
      }),
      membershipReconciler: new MembershipReconciler({
        id,
        partition,
        leaderState,
        raftLog,
        cluster,
        logger,
      }),
      snapshots: new SnapshotSender({
        leaderState,
        freeze: () => this.frozenStateLimit.add(this.freeze()),
        send: (to, value) => this.options.send(to, { $case: 'snapshotPiece', value }),
      }),
    };
    observer.onElected(partition);
  }

  /** Captures the state as it is now, so that it can be read out piece by piece while later entries are applied. */
  private freeze(): FrozenState {
    const start = this.raft.log.startAt(this.state.appliedIndex);
    return freeze(this.state, start, this.options.tuning.snapshotChunkBytes);
  }

  /** Returns true if the snapshot replaced this replica's state. */
  private installSnapshot({ from, term, start, state, info }: ReceivedSnapshot): boolean {
    if (this.isClosed || term !== this.raft.term) return false;
    this.flush();
    const isNeeded = this.raft.installSnapshot(from, start);
    if (isNeeded) {
      this.options.logger.info(
        { partition: this.partition, index: start.index },
        "took the leader's snapshot",
      );
      this.options.observer.onSnapshot(this.partition, 'received');
      this.replaceState(state, info);
    }
    this.scheduleFlush();
    return isNeeded;
  }

  private replaceState(state: PartitionState, snapshot: SnapshotInfo | null): void {
    this.compactor.reset();
    this.checker.reset();
    this.store.replaceLog(this.raft.hardState, snapshot);
    this.state = state;
    this.installedIndex = state.appliedIndex;
    this.syncLeaderComponents();
  }

  /** Bounds the log in memory. More is kept while an active follower needs it, so that it can catch up under load. */
  private trimLog(): void {
    const { log } = this.raft;
    const { retainedBytes } = this.options.tuning;
    const { appliedIndex } = this.state;
    // The log may grow half as much again before it is trimmed, so that it is not trimmed on every tick.
    if (log.bytesBetween(log.start.index, appliedIndex) < 1.5 * retainedBytes) return;
    let index = log.start.index;
    const neededIndex = this.lowestNeededIndex();
    const keptBytes = (): number => log.bytesBetween(index, appliedIndex);
    while (keptBytes() > (index < neededIndex ? retainedBytes : limits.catchUpBytes)) index++;
    log.compactThrough(index);
  }

  /** The index after which some active follower still needs entries, or Infinity if none does. */
  private lowestNeededIndex(): number {
    if (this.leaderComponents === null) return Infinity;
    const { leaderState, snapshots } = this.leaderComponents;
    const needs = [...leaderState.followers].map(([id, { mode, matchIndex, nextIndex }]) => {
      if (!leaderState.isActive(id)) return Infinity;
      if (mode === 'snapshot') return snapshots.indexFor(id) ?? Infinity;
      return mode === 'probe' ? nextIndex - 1 : matchIndex;
    });
    return Math.min(...needs);
  }
}

function needsDisk(body: ReplicaMessage): boolean {
  if (body.$case !== 'raft') return body.$case === 'snapshotPiece';
  const kind = body.value.body?.$case;
  return kind === 'append' || kind === 'voteRequest';
}
