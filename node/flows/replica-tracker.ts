import type { DeviceRecord, ReplicaAnswer, ReplicaAsk } from '../../protocol/messages.js';
import { Backlog, type ByteBudget } from './backlog.js';
import type { Buckets } from './buckets.js';
import type { AskSender } from './replication-stream.js';
import type { LamportClock } from './stamps.js';
import type { TableContext } from './table-context.js';

/** The part of `MasterTerm` that `ReplicaTracker` and `Takeover` use. */
export interface Master {
  readonly record: DeviceRecord;
  readonly buckets: Buckets;
  readonly clock: LamportClock;
  readonly context: TableContext;
  /** The number of the latest call that the master has run. */
  readonly callNumber: number;
  /** Whether changes are sent at once. If not, they wait for the periodic send, every `backupPeriodMs`. */
  readonly sendsImmediately: boolean;
  onAnswer(answer: ReplicaAnswer): void;
}

interface InFlightAsk {
  readonly callNumber: number;
  readonly revision: number;
  /** Whether the ask emptied the backlog. */
  readonly isComplete: boolean;
}

/**
 * Replicates a device from its master to one other replica, and tracks how far that replica has got. The master sends
 * asks (requests) with its changes, and the replica answers with its digests, the versions of its buckets, if asked.
 * The device's record, in the Raft log, says which replicas are in sync.
 */
export class ReplicaTracker implements AskSender {
  readonly incarnation: string;
  isClosed = false;
  /**
   * The replica has every call up to this number, and still accepted this master after that call had run.
   * -1 until the replica has confirmed anything.
   */
  confirmedCallNumber = -1;
  /** The first call that the replica must confirm before the master answers. Null while the replica is catching up. */
  private firstRequiredCallNumber: number | null;
  /**
   * The revision of the device's record that the replica must have seen, or 0 for any. A replica with an older record
   * might drop its copy.
   */
  private revision: number;
  /** Whether the replica's digests have been compared with the master's, so that the backlog has all that it lacks. */
  private isVerified = false;
  private wantsDigests = false;
  private sent: InFlightAsk | null = null;
  private readonly backlog: Backlog;
  private readonly master: Master;

  constructor(incarnation: string, master: Master) {
    const isInSync = master.record.inSync.includes(incarnation);
    this.incarnation = incarnation;
    this.master = master;
    this.backlog = new Backlog(master.buckets);
    this.firstRequiredCallNumber = isInSync ? 0 : null;
    this.revision = isInSync ? 0 : master.record.revision;
  }

  /** Whether the replica is in the in-sync set or about to join it, so that no write is confirmed without it. */
  get mustConfirmWrites(): boolean {
    return this.firstRequiredCallNumber !== null;
  }

  get hasCaughtUp(): boolean {
    return this.confirmedCallNumber >= (this.firstRequiredCallNumber ?? Infinity);
  }

  /** For a replica that the latest record does not list as in sync. Its earlier confirmations no longer count. */
  restartCatchUp(): void {
    this.revision = this.master.record.revision;
    this.firstRequiredCallNumber = null;
    this.confirmedCallNumber = -1;
    this.isVerified = false;
  }

  /** Anti-entropy: asks for the replica's digests, so that any bucket that differs is sent again. */
  runAntiEntropy(): void {
    this.wantsDigests = true;
    this.scheduleSend();
  }

  scheduleSend(): void {
    if (this.shouldSend)
      this.master.context.streamTo(this.incarnation, this.mustConfirmWrites).schedule(this);
  }

  /** Like `scheduleSend`, but does nothing if the changes can wait for the next backup period. */
  scheduleSendIfUrgent(): void {
    if (this.master.sendsImmediately || !this.isVerified || !this.hasCaughtUp) this.scheduleSend();
  }

  nextAsk(budget: ByteBudget): ReplicaAsk | null {
    if (!this.shouldSend) return null;
    const { record, clock, callNumber } = this.master;
    const { revision } = this;
    const updates = this.backlog.take(budget);
    const wantsDigests = this.wantsDigests || !this.isVerified;
    this.wantsDigests = false;
    this.sent = { callNumber, revision, isComplete: this.backlog.isEmpty };
    return {
      deviceId: record.deviceId,
      term: record.term,
      clock: clock.increment(),
      // Only a new master pulls buckets from the replicas, while it takes over (see `Takeover`).
      pull: [],
      updates,
      wantsDigests,
      revision,
    };
  }

  handleAnswer(answer: ReplicaAnswer): void {
    const { sent } = this;
    this.sent = null;
    if (this.isClosed || sent === null) return;
    const hasDigests = answer.digests.length > 0;
    const isAsExpected = !hasDigests || this.backlog.reconcile(answer.digests);
    this.isVerified = answer.isAccepted && sent.revision === this.revision && (hasDigests || this.isVerified);
    if (this.isVerified && isAsExpected && sent.isComplete) {
      this.confirmedCallNumber = sent.callNumber;
      // The replica has nearly caught up. From now on the master waits for it, so that it cannot fall behind again
      // before it joins the in-sync set.
      this.firstRequiredCallNumber ??= this.master.callNumber;
    }
    this.master.onAnswer(answer);
    // A replica that refused is asked again at the next tick.
    if (!answer.isAccepted) return;
    if (isAsExpected && sent.isComplete) this.scheduleSendIfUrgent();
    else this.scheduleSend();
  }

  close(): void {
    this.isClosed = true;
    this.backlog.close();
  }

  private get shouldSend(): boolean {
    const isBehind =
      !this.isVerified || !this.backlog.isEmpty || this.confirmedCallNumber < this.master.callNumber;
    return this.sent === null && !this.isClosed && (isBehind || this.wantsDigests);
  }
}
