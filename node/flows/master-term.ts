import { AtomixError } from '../../protocol/errors.js';
import type { DeviceRecord, ReplicaAnswer, Stamp } from '../../protocol/messages.js';
import type { Buckets } from './buckets.js';
import { CallQueue } from './call-queue.js';
import { ReplicaTracker, type Master } from './replica-tracker.js';
import type { LamportClock } from './stamps.js';
import type { Proposal, TableContext } from './table-context.js';
import { type CopyStatus, Takeover } from './takeover.js';

const proposalRetryTicks = 20;
/**
 * A term's Lamport clock starts at the wall clock times this number. A device cannot take this many writes in a
 * millisecond, so the time in its stamps never overtakes the wall clock.
 */
const stampsPerMs = 1_000;

export interface MasterTermParts {
  readonly buckets: Buckets;
  readonly clock: LamportClock;
  readonly context: TableContext;
  readonly ownCopy: CopyStatus;
  /** Called with the highest term that another replica has heard of. */
  readonly onTerm: (term: number) => void;
}

export function notMaster(deviceId: string): AtomixError {
  return new AtomixError('Conflict', `this node is not the master of ${JSON.stringify(deviceId)}.`);
}

/**
 * One term of this node as a device's master. This is not a Raft term: each device counts its own.
 *
 * The device's flows bypass the Raft log. They are divided into buckets, which the master copies to its backup nodes.
 * The Raft log holds only the device's record: its term, master, backups and in-sync set (the replicas that have every
 * acknowledged write). During a planned move, it also names the successor, which is to be the next master. The master
 * changes the record by a proposal, which is a command to the Raft log.
 *
 * The phases come in this order, and never repeat:
 *
 * - `reading`: fences the other nodes and pulls their newer buckets (see `Takeover`). Calls are queued.
 * - `syncing`: brings the backups up to date and proposes the new in-sync set. Calls are still queued.
 * - `active`: runs calls and replicates them.
 * - `handingOver`: refuses new calls, finishes those under way, and proposes that the successor take over. For a
 *   device that is being removed, that proposal completes the removal.
 * - `ended`: this node is no longer the master.
 */
export class MasterTerm implements Master {
  phase: 'reading' | 'syncing' | 'active' | 'handingOver' | 'ended' = 'reading';
  record: DeviceRecord;
  readonly buckets: Buckets;
  readonly clock: LamportClock;
  readonly context: TableContext;
  readonly calls = new CallQueue();
  private readonly trackers = new Map<string, ReplicaTracker>();
  private readonly takeover: Takeover;
  /** Whether the takeover found no in-sync copy, and so had to use the best of the remaining copies. */
  private isRebuilt = false;
  /** The outstanding proposal. It is repeated until the device's next record shows what became of it. */
  private proposed: { readonly proposal: Proposal; ticks: number } | null = null;
  private readonly onTerm: (term: number) => void;

  constructor(record: DeviceRecord, { buckets, clock, context, ownCopy, onTerm }: MasterTermParts) {
    this.record = record;
    this.buckets = buckets;
    this.clock = clock;
    this.context = context;
    this.onTerm = onTerm;
    this.takeover = new Takeover(this, ownCopy);
  }

  get callNumber(): number {
    return this.calls.callNumber;
  }

  get sendsImmediately(): boolean {
    // `waitsForBackups` is 1 for `acknowledge: Backups`, where a call's answer waits for the send, and 0 for `Master`.
    return this.context.settings.waitsForBackups === 1 || this.phase !== 'active';
  }

  get acceptsCalls(): boolean {
    return this.phase !== 'handingOver' && this.phase !== 'ended';
  }

  /** Returns a new version for a bucket that this master is changing. */
  stamp(): Stamp {
    return { term: this.record.term, time: this.clock.increment() };
  }

  /**
   * Runs `work` once the master is active. If the table waits for backups, the result is held until they confirm it.
   * Reads go through here too, so that they return neither a write that could still be lost nor a deposed master's
   * data.
   */
  submit<Result>(work: () => Result): Promise<Result> {
    if (!this.acceptsCalls) return Promise.reject(notMaster(this.record.deviceId));
    const result = this.calls.add(work, this.phase === 'active');
    this.replicate();
    return result;
  }

  replicate(): void {
    for (const tracker of this.trackers.values()) tracker.scheduleSendIfUrgent();
    this.releaseConfirmed();
  }

  update(record: DeviceRecord): void {
    if (record.revision !== this.record.revision) {
      this.record = record;
      this.proposed = null;
      for (const tracker of this.trackers.values()) {
        if (!record.inSync.includes(tracker.incarnation)) tracker.restartCatchUp();
      }
    }
    if (this.phase === 'syncing' || this.phase === 'active' || this.phase === 'handingOver')
      this.reconcileTrackers();
    // `activeTerm` becomes this term once the Raft log has accepted this master's first in-sync set.
    if (this.phase === 'syncing' && record.activeTerm === record.term) {
      this.phase = 'active';
      this.calls.runQueued();
    }
    this.advance();
    this.replicate();
  }

  /**
   * When a backup is due, unsent changes go to the backups. When anti-entropy is due, the master also asks for the
   * backups' stamps, and resends any bucket that differs.
   */
  tick({ isBackupDue, isAntiEntropyDue }: { isBackupDue: boolean; isAntiEntropyDue: boolean }): void {
    if (this.proposed && ++this.proposed.ticks % proposalRetryTicks === 0)
      this.context.propose(this.proposed.proposal);
    for (const tracker of this.trackers.values()) {
      if (isAntiEntropyDue) tracker.runAntiEntropy();
      else if (isBackupDue) tracker.scheduleSend();
    }
    if (isBackupDue || !this.isSteady || this.context.hasSilentPeers) this.advance();
    this.replicate();
  }

  onAnswer({ term, clock }: ReplicaAnswer): void {
    this.clock.witness(clock);
    this.onTerm(term);
    this.releaseConfirmed();
    if (!this.isSteady) this.advance();
  }

  end(): void {
    this.phase = 'ended';
    this.takeover.close();
    for (const tracker of this.trackers.values()) tracker.close();
    this.trackers.clear();
    this.calls.rejectQueued(notMaster(this.record.deviceId));
    this.calls.abandonHeld();
  }

  /** Whether the master is active and every tracked replica is in sync. `inSync` also counts the master itself. */
  private get isSteady(): boolean {
    return this.phase === 'active' && this.record.inSync.length > this.trackers.size;
  }

  private releaseConfirmed(): void {
    // Answer no calls if this node may have been retired, which means taken off the table's list of nodes after it left
    // the cluster. Its devices are then rebuilt without it, so nothing would tell this master that it was replaced.
    if (this.context.mayBeRetired) return;
    this.calls.releaseUpTo(this.context.settings.waitsForBackups ? this.confirmedByAll() : this.callNumber);
  }

  /** The latest call that has been confirmed by every replica that is in the in-sync set or is about to join it. */
  private confirmedByAll(): number {
    let confirmed = this.callNumber;
    for (const tracker of this.trackers.values()) {
      if (tracker.mustConfirmWrites) confirmed = Math.min(confirmed, tracker.confirmedCallNumber);
    }
    return confirmed;
  }

  /** Takes the next step, if one is due: finishes the takeover, proposes a new in-sync set, or hands over. */
  private advance(): void {
    if (this.phase === 'reading') this.finishReading();
    if (this.phase === 'reading' || this.phase === 'ended' || this.proposed) return;
    const { deviceId, term, revision, inSync, successor } = this.record;
    for (const tracker of this.trackers.values()) {
      const isJoining = tracker.mustConfirmWrites && !inSync.includes(tracker.incarnation);
      if (isJoining && this.isLost(tracker.incarnation)) tracker.restartCatchUp();
    }
    if (this.phase === 'syncing' && !this.canActivate()) return;

    const incarnations = this.desiredInSync();
    if (
      this.phase === 'syncing' ||
      incarnations.length !== inSync.length ||
      incarnations.some((incarnation) => !inSync.includes(incarnation))
    ) {
      return this.propose({
        $case: 'setInSync',
        value: { deviceId, revision, incarnations, isRebuilt: this.isRebuilt },
      });
    }
    if (inSync.includes(successor) || this.record.isRemoving) this.phase = 'handingOver';
    // The calls under way are answered first, so that a planned move fails no call.
    if (this.phase === 'handingOver' && this.confirmedByAll() === this.callNumber) {
      this.propose({ $case: 'handOver', value: { deviceId, term } });
    }
  }

  private finishReading(): void {
    const outcome = this.takeover.outcome();
    if (outcome === null) return;
    this.takeover.close();
    this.isRebuilt = outcome === 'rebuilt';
    this.phase = 'syncing';
    this.reconcileTrackers();
    // After a rollback of volumes, the Raft log can grant a device's term again. Only the time in a stamp then shows
    // which write is later, so the Lamport clock starts at the wall clock.
    this.clock.witness(this.context.wallClockMs() * stampsPerMs);
    for (const { time } of this.buckets.stamps) this.clock.witness(time);
    // With this term's stamp, each bucket outranks anything that an earlier master wrote and this master did not read.
    this.buckets.restamp(this.stamp());
    this.replicate();
  }

  /**
   * Waits for the backups that should catch up quickly, so that the master is not the only node with its first writes.
   * Those are the in-sync backups, or all backups if the device is new or has just been rebuilt.
   */
  private canActivate(): boolean {
    const { activeTerm, inSync, backups } = this.record;
    const { expectsHosts, settings } = this.context;
    // An `activeTerm` of 0 means a new device, which has never taken a write. If it is short of backups, it waits for
    // the running nodes that have yet to join the table.
    if (activeTerm === 0 && expectsHosts && backups.length < settings.backups) return false;
    const isAwaited = (incarnation: string): boolean =>
      inSync.includes(incarnation) || activeTerm === 0 || this.isRebuilt;
    return [...this.trackers.values()].every(
      ({ incarnation, hasCaughtUp }) => hasCaughtUp || !isAwaited(incarnation) || this.isLost(incarnation),
    );
  }

  /** The in-sync set to propose. A former backup stays in the set until all the current backups have caught up. */
  private desiredInSync(): string[] {
    const { backups, successor, inSync } = this.record;
    const caughtUp = [...this.trackers.values()]
      .filter(({ incarnation, hasCaughtUp }) => hasCaughtUp && !this.isLost(incarnation))
      .map(({ incarnation }) => incarnation);
    const needsFormerBackups = backups.some((incarnation) => !caughtUp.includes(incarnation));
    const isWanted = (incarnation: string): boolean =>
      backups.includes(incarnation) ||
      incarnation === successor ||
      (needsFormerBackups && inSync.includes(incarnation));
    return [this.context.incarnation, ...caughtUp.filter(isWanted)];
  }

  /** Whether the replica's node has lost its session or has stopped answering. */
  private isLost(incarnation: string): boolean {
    return !this.context.presentIncarnations.includes(incarnation) || this.context.isSilent(incarnation);
  }

  private reconcileTrackers(): void {
    const { backups, successor, inSync } = this.record;
    // `successor` is '' unless a move is planned.
    const incarnations = [...backups, successor, ...inSync].filter(
      (incarnation) => incarnation !== '' && incarnation !== this.context.incarnation,
    );
    for (const [incarnation, tracker] of this.trackers) {
      if (incarnations.includes(incarnation)) continue;
      tracker.close();
      this.trackers.delete(incarnation);
    }
    for (const incarnation of incarnations) {
      if (!this.trackers.has(incarnation))
        this.trackers.set(incarnation, new ReplicaTracker(incarnation, this));
    }
  }

  private propose(proposal: Proposal): void {
    this.proposed = { proposal, ticks: 0 };
    this.context.propose(proposal);
  }
}
