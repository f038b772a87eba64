import {
  DeviceRecord,
  type OutOfSync,
  type ReplicaAnswer,
  type ReplicaAsk,
  type Stamp,
} from '../../protocol/messages.js';
import { Backlog, type ByteBudget, updateOverheadBytes } from './backlog.js';
import { Buckets } from './buckets.js';
import { MasterTerm } from './master-term.js';
import { digestsOf, isNewer, LamportClock, stampIn } from './stamps.js';
import type { TableContext } from './table-context.js';

const unneededPeriodsMax = 3;
/** A record with every field at 0 or empty, for a device that this node has not yet seen in the Raft log. */
const unknownDevice = DeviceRecord.decode(new Uint8Array());

/**
 * One node's copy of one device's flows, and the node's role for that device: master, backup, or neither. The roles are
 * set by the device's record in the Raft log, which names each node by its incarnation (one run of its process). Terms
 * here are those of the device's masters, not Raft's. During a planned move, the record also names a successor: the
 * node that is to be the next master.
 *
 * The flows are divided into buckets, so that copies can be compared and repaired piece by piece. A bucket's version is
 * its stamp. The `digests` in a message are not hashes: they are all the buckets' stamps, flattened into one list.
 */
export class DeviceReplica {
  record: DeviceRecord;
  masterTerm: MasterTerm | null = null;
  isClosed = false;
  /** The highest term that this replica has heard of. The replica refuses asks (requests) from earlier terms. */
  term = 0;
  readonly buckets = new Buckets();
  /** The changes that the checkpoint lacks. */
  readonly unsaved = new Backlog(this.buckets);
  /** Whether the copy has been dropped and the checkpoint does not record that yet. */
  isResetUnsaved = false;
  /**
   * The incarnations that were out of sync while this copy was in sync, and so had no acknowledged write that it lacks.
   * The object is replaced, never changed in place.
   */
  outOfSync: OutOfSync | undefined;
  /** The stamps that the buckets had before a local purge. Empty once the copy has caught up with them again. */
  private stampsBeforePurge: Stamp[] = [];
  private unneededPeriodCount = 0;
  private readonly clock = new LamportClock();
  private readonly context: TableContext;

  constructor(deviceId: string, context: TableContext) {
    this.record = { ...unknownDevice, deviceId };
    this.context = context;
  }

  /** Whether the record gives this node any role. */
  get isListed(): boolean {
    const { master, backups, successor, inSync } = this.record;
    const { incarnation } = this.context;
    return (
      master === incarnation ||
      successor === incarnation ||
      backups.includes(incarnation) ||
      inSync.includes(incarnation)
    );
  }

  /** Whether the current master has begun to take writes, and it and all its backups are in sync. */
  get isFullyReplicated(): boolean {
    const { master, backups, inSync, term, activeTerm } = this.record;
    // `activeTerm` is the last term whose master took writes.
    return activeTerm === term && [master, ...backups].every((incarnation) => inSync.includes(incarnation));
  }

  /**
   * Takes the device's latest record from the Raft log. Records arrive in order of revision, but some may be skipped.
   */
  update(record: DeviceRecord): void {
    if (this.isClosed) return;
    const isNewTerm = record.term > this.record.term;
    const { buckets, clock, context } = this;
    this.record = record;
    this.fence(record.term);
    const { firstTerm = 0 } = record;
    if (buckets.stamps.some(({ term }) => term > 0 && term < firstTerm)) this.drop();
    if (record.master !== context.incarnation) this.stepDown();
    else if (isNewTerm && record.term === this.term) {
      const onTerm = (term: number): void => this.fence(term);
      const ownCopy = { isHollow: this.isHollow, outOfSync: this.outOfSync };
      this.masterTerm = new MasterTerm(record, { buckets, clock, context, ownCopy, onTerm });
    }
    this.recordOutOfSync();
    this.masterTerm?.update(record);
    if (!this.isUnneeded) this.unneededPeriodCount = 0;
  }

  /** Whether the Raft log has no such device, and the checkpoint knows that this node has no copy of it. */
  get isAbsent(): boolean {
    return (
      this.record.revision === 0 &&
      !this.isResetUnsaved &&
      this.buckets.stamps.every(({ term }) => term === 0)
    );
  }

  /** Ends this node's part in a device that has been removed. `term` is at least the device's last term. */
  remove(term: number): void {
    this.record = { ...unknownDevice, deviceId: this.record.deviceId, term };
    this.fence(term);
    this.stepDown();
    this.drop();
  }

  /**
   * After volumes are rolled back to older copies, a checkpoint can be newer than the Raft log. The checkpoint's terms
   * would then outrank every future write, so they are lowered to `activeTerm`: the last term in which the Raft log
   * knows that writes were taken, or 0 if it knows of none.
   */
  clampCheckpointTo({ activeTerm, revision }: DeviceRecord = unknownDevice): void {
    if (activeTerm === 0) return this.drop();
    this.buckets.lowerTermsTo(activeTerm);
    if (this.outOfSync && this.outOfSync.revision > revision) this.outOfSync = undefined;
  }

  /**
   * Called once per backup period, which is the time between checkpoints. An unneeded copy is kept for a few periods,
   * so that the nodes that replaced it can write their checkpoints first.
   */
  endBackupPeriod(): void {
    this.recordOutOfSync();
    if (!this.isUnneeded) this.unneededPeriodCount = 0;
    else if (++this.unneededPeriodCount === unneededPeriodsMax) this.drop();
  }

  /** Answers a master's ask, which either pulls buckets for a takeover or pushes updates to this backup. */
  answer(ask: ReplicaAsk, budget: ByteBudget): ReplicaAnswer {
    this.clock.witness(ask.clock);
    this.fence(ask.term);
    const isPull = ask.pull.length > 0;
    // A push needs a recent record that lists this node, or the node might confirm writes and then drop its copy. A
    // pull only reads, and a new master must be able to read any copy, whether the record lists it or not.
    const mayAccept = isPull || (this.isListed && this.record.revision >= ask.revision);
    const answer: ReplicaAnswer = {
      isAccepted: ask.term === this.term && mayAccept && !this.isClosed,
      term: this.term,
      clock: this.clock.increment(),
      digests: [],
      updates: [],
      hasMore: false,
      isHollow: this.isHollow,
      outOfSync: isPull ? this.outOfSync : undefined,
    };
    if (!answer.isAccepted) return answer;
    if (isPull) return this.withNewerBuckets(answer, ask.pull, budget);
    const rejectedUpdates = ask.updates.filter((update) => !this.buckets.apply(update));
    if (ask.wantsDigests || rejectedUpdates.length > 0 || answer.isHollow)
      answer.digests = digestsOf(this.buckets.stamps);
    return answer;
  }

  /**
   * Empties this node's copy alone, for a `purge()` on a node that is not serving as the master. The record may still
   * list the copy as in sync, so until it is refilled it reports itself as hollow, and no new master relies on it.
   */
  purgeLocalCopy(): void {
    const purged = this.buckets.stamps.map((stamp, bucket) => {
      const earlier = this.stampsBeforePurge[bucket];
      return earlier && isNewer(earlier, stamp) ? earlier : stamp;
    });
    this.stepDown();
    this.drop();
    this.stampsBeforePurge = purged;
  }

  close(): void {
    this.isClosed = true;
    this.stepDown();
  }

  /**
   * Whether the copy may be dropped. The record alone does not settle that: after a restart it can look fully
   * replicated although every incarnation in it is dead, including this node's previous incarnation.
   */
  private get isUnneeded(): boolean {
    if (this.isListed || !this.isFullyReplicated) return false;
    const { context } = this;
    return [context.incarnation, ...this.record.inSync].every((incarnation) => context.isUp(incarnation));
  }

  /** While this copy is in sync, notes which nodes are not. A rebuild from checkpoints need not wait for them. */
  private recordOutOfSync(): void {
    const { inSync, revision } = this.record;
    const { incarnation: own, hostIncarnations } = this.context;
    if (!inSync.includes(own) || this.isHollow) return;
    const incarnations = hostIncarnations.filter((incarnation) => !inSync.includes(incarnation));
    const isKnown =
      this.outOfSync?.revision === revision && this.outOfSync.incarnations.join() === incarnations.join();
    if (!isKnown) this.outOfSync = { revision, incarnations };
  }

  /** Whether the copy has been purged locally and not yet refilled. */
  private get isHollow(): boolean {
    if (!this.stampsBeforePurge.some((stamp, bucket) => isNewer(stamp, this.buckets.stampOf(bucket))))
      this.stampsBeforePurge = [];
    return this.stampsBeforePurge.length > 0;
  }

  /** Adopts a higher term. From then on this replica refuses the masters of earlier terms, itself included. */
  private fence(term: number): void {
    if (term <= this.term) return;
    this.term = term;
    this.stepDown();
  }

  private stepDown(): void {
    this.masterTerm?.end();
    this.masterTerm = null;
  }

  private drop(): void {
    this.stampsBeforePurge = [];
    this.outOfSync = undefined;
    // A bucket with term 0 has never been written.
    if (this.buckets.stamps.every(({ term }) => term === 0)) return;
    this.buckets.reset();
    this.unsaved.clear();
    this.isResetUnsaved = true;
  }

  private withNewerBuckets(
    answer: ReplicaAnswer,
    digests: readonly number[],
    budget: ByteBudget,
  ): ReplicaAnswer {
    for (const [bucket, stamp] of this.buckets.stamps.entries()) {
      if (!isNewer(stamp, stampIn(digests, bucket))) continue;
      if (budget.bytes <= 0) return { ...answer, hasMore: true };
      budget.bytes -= updateOverheadBytes + this.buckets.bytesOf(bucket);
      answer.updates.push(this.buckets.fullUpdateOf(bucket));
    }
    return answer;
  }
}
