import type { DeviceRecord, ReplicaAnswer, ReplicaAsk } from '../../protocol/messages.js';
import { Backlog, type Budget } from './backlog.js';
import type { Buckets } from './buckets.js';
import type { Talker } from './lane.js';
import type { LamportClock } from './stamps.js';
import type { Surroundings } from './surroundings.js';

/** What a master's helpers know of it. */
export interface Master {
  readonly record: DeviceRecord;
  readonly buckets: Buckets;
  readonly clock: LamportClock;
  readonly surroundings: Surroundings;
  /** The number of its latest call. */
  readonly ticket: number;
  /** Whether changes go out at once, and not with the next backup period. */
  readonly isEager: boolean;
  onAnswer(answer: ReplicaAnswer): void;
}

interface Sent {
  readonly ticket: number;
  readonly revision: number;
  /** Nothing was left for a later message. */
  readonly isComplete: boolean;
}

/** A master's account of one other replica. */
export class Follower implements Talker {
  readonly incarnation: string;
  isClosed = false;
  /** It has all the calls up to this one, and still followed this master after that call was made. */
  confirmed = -1;
  /** From this call on, no answer is given without it. Null while it is only catching up. */
  requiredFrom: number | null;
  /** What it must have seen of the device. Before that it might yet drop its copy. */
  private revision: number;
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

  /** For one that the latest record does not have in sync. What it confirmed under an earlier one proves nothing. */
  startOver(): void {
    this.revision = this.master.record.revision;
    this.requiredFrom = null;
    this.confirmed = -1;
    this.isVerified = false;
  }

  /** Anti-entropy. */
  audit(): void {
    this.wantsDigests = true;
    this.wake();
  }

  wake(): void {
    if (this.hasNews) this.master.surroundings.lane(this.incarnation, this.requiredFrom !== null).wake(this);
  }

  /** As `wake`, unless its news can wait for the backup period. */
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
    // One that refused is asked again at the next tick.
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
