import { AtomixError } from '../../protocol/errors.js';
import type { DeviceRecord, ReplicaAnswer, Stamp } from '../../protocol/messages.js';
import type { Buckets } from './buckets.js';
import { CallQueue } from './call-queue.js';
import { Follower, type Master } from './follower.js';
import type { LamportClock } from './stamps.js';
import type { Proposal, Surroundings } from './surroundings.js';
import { type Copy, Takeover } from './takeover.js';

const proposeAgainTicks = 20;
/** More writes than a device can take in a millisecond, so the time in its stamps never overtakes the wall clock. */
const stampsPerMs = 1_000;

export interface MasteryParts {
  readonly buckets: Buckets;
  readonly clock: LamportClock;
  readonly surroundings: Surroundings;
  readonly ownCopy: Copy;
  /** Called with the highest term that another replica has heard of. */
  readonly onTerm: (term: number) => void;
}

export function notMaster(deviceId: string): AtomixError {
  return new AtomixError('Conflict', `this node is not the master of ${JSON.stringify(deviceId)}.`);
}

/**
 * One term of this node as a device's master. The phases come in this order, and never repeat:
 *
 * - `reading`: fences the other nodes and pulls their newer buckets (see `Takeover`). Calls are queued.
 * - `syncing`: brings the backups up to date and proposes the new in-sync set. Calls are still queued.
 * - `active`: runs calls and replicates them.
 * - `handingOver`: refuses new calls, finishes those under way, and proposes that the successor take over.
 * - `ended`: this node is no longer the master.
 */
export class Mastery implements Master {
  phase: 'reading' | 'syncing' | 'active' | 'handingOver' | 'ended' = 'reading';
  record: DeviceRecord;
  readonly buckets: Buckets;
  readonly clock: LamportClock;
  readonly surroundings: Surroundings;
  readonly calls = new CallQueue();
  private readonly followers = new Map<string, Follower>();
  private readonly takeover: Takeover;
  private isRebuilt = false;
  /** The outstanding proposal. It is repeated until the device's next record shows what became of it. */
  private proposed: { readonly proposal: Proposal; ticks: number } | null = null;
  private readonly onTerm: (term: number) => void;

  constructor(record: DeviceRecord, { buckets, clock, surroundings, ownCopy, onTerm }: MasteryParts) {
    this.record = record;
    this.buckets = buckets;
    this.clock = clock;
    this.surroundings = surroundings;
    this.onTerm = onTerm;
    this.takeover = new Takeover(this, ownCopy);
  }

  get ticket(): number {
    return this.calls.ticket;
  }

  get isEager(): boolean {
    return this.surroundings.settings.waitsForBackups === 1 || this.phase !== 'active';
  }

  get takesCalls(): boolean {
    return this.phase !== 'handingOver' && this.phase !== 'ended';
  }

  stamp(): Stamp {
    return { term: this.record.term, time: this.clock.step() };
  }

  /**
   * Runs `work` once the master is active. If the table waits for backups, the result is held until they confirm it.
   * Reads go through here too, so that they return neither a write that could still be lost nor a deposed master's
   * data.
   */
  submit<Result>(work: () => Result): Promise<Result> {
    if (!this.takesCalls) return Promise.reject(notMaster(this.record.deviceId));
    const result = this.calls.add(work, this.phase === 'active');
    this.spread();
    return result;
  }

  spread(): void {
    for (const follower of this.followers.values()) follower.nudge();
    this.release();
  }

  update(record: DeviceRecord): void {
    if (record.revision !== this.record.revision) {
      this.record = record;
      this.proposed = null;
      for (const follower of this.followers.values()) {
        if (!record.inSync.includes(follower.incarnation)) follower.startOver();
      }
    }
    if (this.phase === 'syncing' || this.phase === 'active' || this.phase === 'handingOver')
      this.matchFollowers();
    if (this.phase === 'syncing' && record.activeTerm === record.term) {
      this.phase = 'active';
      this.calls.runQueued();
    }
    this.review();
    this.spread();
  }

  tick({ isBackupDue, isAuditDue }: { isBackupDue: boolean; isAuditDue: boolean }): void {
    if (this.proposed && ++this.proposed.ticks % proposeAgainTicks === 0)
      this.surroundings.propose(this.proposed.proposal);
    for (const follower of this.followers.values()) {
      if (isAuditDue) follower.audit();
      else if (isBackupDue) follower.wake();
    }
    if (isBackupDue || !this.isSteady || this.surroundings.hasSilentPeers) this.review();
    this.spread();
  }

  onAnswer({ term, clock }: ReplicaAnswer): void {
    this.clock.witness(clock);
    this.onTerm(term);
    this.release();
    if (!this.isSteady) this.review();
  }

  end(): void {
    this.phase = 'ended';
    this.takeover.close();
    for (const follower of this.followers.values()) follower.close();
    this.followers.clear();
    this.calls.rejectQueued(notMaster(this.record.deviceId));
    this.calls.abandonHeld();
  }

  /** Whether the master is active and every tracked replica is in sync. `inSync` also counts the master itself. */
  private get isSteady(): boolean {
    return this.phase === 'active' && this.record.inSync.length > this.followers.size;
  }

  private release(): void {
    this.calls.releaseUpTo(this.surroundings.settings.waitsForBackups ? this.confirmedByAll() : this.ticket);
  }

  /** The latest call that has been confirmed by every replica that is in the in-sync set or is about to join it. */
  private confirmedByAll(): number {
    let confirmed = this.ticket;
    for (const follower of this.followers.values()) {
      if (follower.requiredFrom !== null) confirmed = Math.min(confirmed, follower.confirmed);
    }
    return confirmed;
  }

  /** Takes the next step, if one is due: finishes the takeover, proposes a new in-sync set, or hands over. */
  private review(): void {
    if (this.phase === 'reading') this.finishReading();
    if (this.phase === 'reading' || this.phase === 'ended' || this.proposed) return;
    const { deviceId, term, revision, inSync, successor } = this.record;
    for (const follower of this.followers.values()) {
      const isJoining = follower.requiredFrom !== null && !inSync.includes(follower.incarnation);
      if (isJoining && this.isLost(follower.incarnation)) follower.startOver();
    }
    if (this.phase === 'syncing' && !this.mayActivate()) return;

    const incarnations = this.wantedInSync();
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
    if (inSync.includes(successor)) this.phase = 'handingOver';
    // The calls under way are answered first, so that a planned move fails no call.
    if (this.phase === 'handingOver' && this.confirmedByAll() === this.ticket) {
      this.propose({ $case: 'handOver', value: { deviceId, term } });
    }
  }

  private finishReading(): void {
    const outcome = this.takeover.outcome();
    if (outcome === null) return;
    this.takeover.close();
    this.isRebuilt = outcome === 'rebuilt';
    this.phase = 'syncing';
    this.matchFollowers();
    // A log that was restored to an earlier state issues its terms again. Only the time then shows which write is
    // later.
    this.clock.witness(this.surroundings.epochMs() * stampsPerMs);
    for (const { time } of this.buckets.stamps) this.clock.witness(time);
    // With this term's stamp, each bucket outranks anything that an earlier master wrote and this master did not read.
    this.buckets.restamp(this.stamp());
    this.spread();
  }

  /**
   * Waits for the backups that should catch up quickly, so that the master is not the only node with its first writes.
   * Those are the in-sync backups, or all backups if the device is new or has just been rebuilt.
   */
  private mayActivate(): boolean {
    const { activeTerm, inSync, backups } = this.record;
    const { expectsHosts, settings } = this.surroundings;
    if (activeTerm === 0 && expectsHosts && backups.length < settings.backups) return false;
    const isAwaited = (incarnation: string): boolean =>
      inSync.includes(incarnation) || activeTerm === 0 || this.isRebuilt;
    return [...this.followers.values()].every(
      ({ incarnation, hasCaughtUp }) => hasCaughtUp || !isAwaited(incarnation) || this.isLost(incarnation),
    );
  }

  /** The in-sync set to propose. A former backup stays in the set until all the current backups have caught up. */
  private wantedInSync(): string[] {
    const { backups, successor, inSync } = this.record;
    const fit = [...this.followers.values()]
      .filter(({ incarnation, hasCaughtUp }) => hasCaughtUp && !this.isLost(incarnation))
      .map(({ incarnation }) => incarnation);
    const needsSpares = backups.some((incarnation) => !fit.includes(incarnation));
    const isWanted = (incarnation: string): boolean =>
      backups.includes(incarnation) ||
      incarnation === successor ||
      (needsSpares && inSync.includes(incarnation));
    return [this.surroundings.incarnation, ...fit.filter(isWanted)];
  }

  private isLost(incarnation: string): boolean {
    return (
      !this.surroundings.presentIncarnations.includes(incarnation) || this.surroundings.isSilent(incarnation)
    );
  }

  private matchFollowers(): void {
    const { backups, successor, inSync } = this.record;
    const incarnations = [...backups, successor, ...inSync].filter(
      (incarnation) => incarnation !== '' && incarnation !== this.surroundings.incarnation,
    );
    for (const [incarnation, follower] of this.followers) {
      if (incarnations.includes(incarnation)) continue;
      follower.close();
      this.followers.delete(incarnation);
    }
    for (const incarnation of incarnations) {
      if (!this.followers.has(incarnation)) this.followers.set(incarnation, new Follower(incarnation, this));
    }
  }

  private propose(proposal: Proposal): void {
    this.proposed = { proposal, ticks: 0 };
    this.surroundings.propose(proposal);
  }
}
