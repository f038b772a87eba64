import type { DeviceRecord, ReplicaAnswer, ReplicaAsk } from '../../protocol/messages.js';
import { Backlog, type Budget } from './backlog.js';
import type { Buckets } from './buckets.js';
import type { Talker } from './lane.js';
import type { LamportClock } from './stamps.js';
import type { Surroundings } from './surroundings.js';

/** The part of `MasterTerm` that `ReplicaTracker` and `Takeover` use. */
export interface Master {
  readonly record: DeviceRecord;
  readonly buckets: Buckets;
  readonly clock: LamportClock;
  readonly surroundings: Surroundings;
  /** The number of the latest call that the master has run. */
  readonly ticket: number;
  /** Whether changes are sent at once. If not, they wait for the next backup period. */
  readonly isEager: boolean;
  onAnswer(answer: ReplicaAnswer): void;
}

interface Sent {
  readonly ticket: number;
  readonly revision: number;
  /** Whether the ask emptied the backlog. */
  readonly isComplete: boolean;
}

/** Replicates a device from its master to one other replica, and tracks how far that replica has got. */
export class Follower implements Talker {
  readonly incarnation: string;
  isClosed = false;
  /**
   * The replica has every call up to this number, and still accepted this master after that call had run.
   * -1 until the replica has confirmed anything.
   */
  confirmed = -1;
  /** The first call that the replica must confirm before the master answers. Null while the replica is catching up. */
  requiredFrom: number | null;
  /** The revision of the device's record that the replica must have seen. With an older one it might drop its copy. */
  private revision: number;
  /** Whether the replica's digests have been compared with the master's, so that the backlog has all that it lacks. */
  private isVerified = false;
  private wantsDigests = false;
  private sent: Sent | null = null;
  private readonly backlog: Backlog;
  private readonly master: Master;

  constructor(incarnation: string, master: Master) {
    const isInSync = master.record.inSync.includes(incarnation);
    this.incarnation = incarnation;
    this.master = master;
    this.backlog = new Backlog(master.buckets);
    this.requiredFrom = isInSync ? 0 : null;
    this.revision = isInSync ? 0 : master.record.revision;
  }

  get hasCaughtUp(): boolean {
    return this.confirmed >= (this.requiredFrom ?? Infinity);
  }

  /** For a replica that the latest record does not list as in sync. Its earlier confirmations no longer count. */
  startOver(): void {
    this.revision = this.master.record.revision;
    this.requiredFrom = null;
    this.confirmed = -1;
    this.isVerified = false;
  }

  /** Anti-entropy: asks for the replica's digests, so that any bucket that differs is sent again. */
  audit(): void {
    this.wantsDigests = true;
    this.wake();
  }

  wake(): void {
    if (this.hasNews) this.master.surroundings.lane(this.incarnation, this.requiredFrom !== null).wake(this);
  }

  /** Like `scheduleSend`, but does nothing if the changes can wait for the next backup period. */
  nudge(): void {
    if (this.master.isEager || !this.isVerified || !this.hasCaughtUp) this.wake();
  }

  ask(budget: Budget): ReplicaAsk | null {
    if (!this.hasNews) return null;
    const { record, clock, ticket } = this.master;
    const { revision } = this;
    const updates = this.backlog.take(budget);
    const wantsDigests = this.wantsDigests || !this.isVerified;
    this.wantsDigests = false;
    this.sent = { ticket, revision, isComplete: this.backlog.isEmpty };
    return {
      deviceId: record.deviceId,
      term: record.term,
      clock: clock.step(),
      pull: [],
      updates,
      wantsDigests,
      revision,
    };
  }

  hear(answer: ReplicaAnswer): void {
    const { sent } = this;
    this.sent = null;
    if (this.isClosed || sent === null) return;
    const hasDigests = answer.digests.length > 0;
    const isAsExpected = !hasDigests || this.backlog.reconcile(answer.digests);
    this.isVerified = answer.isAccepted && sent.revision === this.revision && (hasDigests || this.isVerified);
    if (this.isVerified && isAsExpected && sent.isComplete) {
      this.confirmed = sent.ticket;
      this.requiredFrom ??= this.master.ticket;
    }
    this.master.onAnswer(answer);
    // A replica that refused is asked again at the next tick.
    if (!answer.isAccepted) return;
    if (isAsExpected && sent.isComplete) this.nudge();
    else this.wake();
  }

  close(): void {
    this.isClosed = true;
    this.backlog.close();
  }

  private get hasNews(): boolean {
    const isBehind = !this.isVerified || !this.backlog.isEmpty || this.confirmed < this.master.ticket;
    return this.sent === null && !this.isClosed && (isBehind || this.wantsDigests);
  }
}
