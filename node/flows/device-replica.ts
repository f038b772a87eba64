import {
  DeviceRecord,
  type OutOfSync,
  type ReplicaAnswer,
  type ReplicaAsk,
  type Stamp,
} from '../../protocol/messages.js';
import { Backlog, type Budget, updateOverheadBytes } from './backlog.js';
import { Buckets } from './buckets.js';
import { Mastery } from './mastery.js';
import { digestsOf, isNewer, LamportClock, stampIn } from './stamps.js';
import type { Surroundings } from './surroundings.js';

const spareBackupPeriodsMax = 3;
const unknownDevice = DeviceRecord.decode(new Uint8Array());

/** One node's copy of one device, and the node's role for that device: master, backup, or neither. */
export class DeviceReplica {
  record: DeviceRecord;
  mastery: Mastery | null = null;
  isClosed = false;
  /** The highest term that this replica has heard of. The replica refuses asks from earlier terms. */
  term = 0;
  readonly buckets = new Buckets();
  /** The changes that the checkpoint lacks. */
  readonly unsaved = new Backlog(this.buckets);
  /** Whether the copy has been dropped and the checkpoint does not record that yet. */
  isResetUnsaved = false;
  /** The incarnations whose copies are no better than this copy. The object is replaced, never changed in place. */
  outOfSync: OutOfSync | undefined;
  /** The stamps that the buckets had before a local purge. Empty once the copy has caught up with them again. */
  private purged: Stamp[] = [];
  private spareBackupPeriods = 0;
  private readonly clock = new LamportClock();
  private readonly surroundings: Surroundings;

  constructor(deviceId: string, surroundings: Surroundings) {
    this.record = { ...unknownDevice, deviceId };
    this.surroundings = surroundings;
  }

  get isListed(): boolean {
    const { master, backups, successor, inSync } = this.record;
    const { incarnation } = this.surroundings;
    return (
      master === incarnation ||
      successor === incarnation ||
      backups.includes(incarnation) ||
      inSync.includes(incarnation)
    );
  }

  get isWellHeld(): boolean {
    const { master, backups, inSync, term, activeTerm } = this.record;
    return activeTerm === term && [master, ...backups].every((incarnation) => inSync.includes(incarnation));
  }

  /** Takes the device's latest record from the log. Records arrive in order of revision, but some may be skipped. */
  update(record: DeviceRecord): void {
    if (this.isClosed) return;
    const isNewTerm = record.term > this.record.term;
    const { buckets, clock, surroundings } = this;
    this.record = record;
    this.fence(record.term);
    if (record.master !== surroundings.incarnation) this.resign();
    else if (isNewTerm && record.term === this.term) {
      const onTerm = (term: number): void => this.fence(term);
      const ownCopy = { isHollow: this.isHollow, outOfSync: this.outOfSync };
      this.mastery = new Mastery(record, { buckets, clock, surroundings, ownCopy, onTerm });
    }
    this.noteOutOfSync();
    this.mastery?.update(record);
    if (!this.isSpare) this.spareBackupPeriods = 0;
  }

  /**
   * After volumes are restored from snapshots, a checkpoint can be newer than the log. The checkpoint's terms would
   * then outrank every future write, so they are lowered to the last term in which the log knows that writes were
   * taken.
   */
  fitCheckpointTo({ activeTerm, revision }: DeviceRecord = unknownDevice): void {
    if (activeTerm === 0) return this.drop();
    this.buckets.lowerTermsTo(activeTerm);
    if (this.outOfSync && this.outOfSync.revision > revision) this.outOfSync = undefined;
  }

  /** An unneeded copy is kept for a few backup periods, so that the nodes that replaced it can write checkpoints. */
  endBackupPeriod(): void {
    this.noteOutOfSync();
    if (!this.isSpare) this.spareBackupPeriods = 0;
    else if (++this.spareBackupPeriods === spareBackupPeriodsMax) this.drop();
  }

  /** Answers a master's ask, which either pulls buckets for a takeover or pushes updates to this backup. */
  answer(ask: ReplicaAsk, budget: Budget): ReplicaAnswer {
    this.clock.witness(ask.clock);
    this.fence(ask.term);
    const isPull = ask.pull.length > 0;
    const isDue = isPull || (this.isListed && this.record.revision >= ask.revision);
    const answer: ReplicaAnswer = {
      isAccepted: ask.term === this.term && isDue && !this.isClosed,
      term: this.term,
      clock: this.clock.step(),
      digests: [],
      updates: [],
      hasMore: false,
      isHollow: this.isHollow,
      outOfSync: isPull ? this.outOfSync : undefined,
    };
    if (!answer.isAccepted) return answer;
    if (isPull) return this.withNewerBuckets(answer, ask.pull, budget);
    const misfits = ask.updates.filter((update) => !this.buckets.apply(update));
    if (ask.wantsDigests || misfits.length > 0 || answer.isHollow)
      answer.digests = digestsOf(this.buckets.stamps);
    return answer;
  }

  /**
   * Empties the local copy, although the log may still list it as in sync. Until it is refilled, the copy reports
   * itself as hollow, so that no new master relies on it.
   */
  hollowOut(): void {
    const purged = this.buckets.stamps.map((stamp, bucket) => {
      const earlier = this.purged[bucket];
      return earlier && isNewer(earlier, stamp) ? earlier : stamp;
    });
    this.resign();
    this.drop();
    this.purged = purged;
  }

  close(): void {
    this.isClosed = true;
    this.resign();
  }

  /**
   * Whether the copy may be dropped. The record alone does not settle that: after a restart it can look fully
   * replicated although every incarnation in it is dead, including this node's previous incarnation.
   */
  private get isSpare(): boolean {
    if (this.isListed || !this.isWellHeld) return false;
    const { surroundings } = this;
    return [surroundings.incarnation, ...this.record.inSync].every((incarnation) =>
      surroundings.isUp(incarnation),
    );
  }

  /** While this copy is in sync, records which hosts are not. A later rebuild need not wait for those hosts. */
  private noteOutOfSync(): void {
    const { inSync, revision } = this.record;
    const { incarnation: own, hostIncarnations } = this.surroundings;
    if (!inSync.includes(own) || this.isHollow) return;
    const incarnations = hostIncarnations.filter((incarnation) => !inSync.includes(incarnation));
    const isKnown =
      this.outOfSync?.revision === revision && this.outOfSync.incarnations.join() === incarnations.join();
    if (!isKnown) this.outOfSync = { revision, incarnations };
  }

  private get isHollow(): boolean {
    if (!this.purged.some((stamp, bucket) => isNewer(stamp, this.buckets.stampOf(bucket)))) this.purged = [];
    return this.purged.length > 0;
  }

  /** Adopts a higher term. From then on this replica refuses the masters of earlier terms, itself included. */
  private fence(term: number): void {
    if (term <= this.term) return;
    this.term = term;
    this.resign();
  }

  private resign(): void {
    this.mastery?.end();
    this.mastery = null;
  }

  private drop(): void {
    this.purged = [];
    this.outOfSync = undefined;
    if (this.buckets.stamps.every(({ term }) => term === 0)) return;
    this.buckets.reset();
    this.unsaved.clear();
    this.isResetUnsaved = true;
  }

  private withNewerBuckets(answer: ReplicaAnswer, digests: readonly number[], budget: Budget): ReplicaAnswer {
    for (const [bucket, stamp] of this.buckets.stamps.entries()) {
      if (!isNewer(stamp, stampIn(digests, bucket))) continue;
      if (budget.bytes <= 0) return { ...answer, hasMore: true };
      budget.bytes -= updateOverheadBytes + this.buckets.bytesOf(bucket);
      answer.updates.push(this.buckets.whole(bucket));
    }
    return answer;
  }
}
