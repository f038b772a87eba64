import Denque from 'denque';
import type { Cancel } from '../../base/clock.js';
import { type AtomixError, errorOf } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import {
  type Call,
  type CallCommand,
  type Outcome,
  type Reply,
  type Result,
  type Results,
  WriteBatch,
} from '../../protocol/messages.js';
import { isBatchFull, Pacer } from './batching.js';
import { type PartitionRoute, transientFailure } from './partition-route.js';
import type { PendingCall } from './pending-call.js';

/** A write that does nothing. It fills the sequence number of an abandoned call, and marks the end of a flush. */
export const skip: VersionedCall = {
  protocolVersion: 1,
  primitiveId: 0,
  owner: 0,
  ownerSession: '',
  command: { $case: 'skip', value: {} },
};

/** The pages of a write's result. Most results have only one. */
export type WriteOutcome = readonly (Outcome | undefined)[];

/** A call, with the version of the protocol that it needs. */
export interface VersionedCall extends Call {
  readonly protocolVersion: number;
  /**
   * Set for a call that the cluster carries out in steps. Returns the command of the next step, or null after the last.
   * Later writes are held back meanwhile, so that none comes between two steps.
   */
  readonly nextStep?: (outcome: Outcome | undefined) => CallCommand | null;
}

interface Write {
  readonly call: VersionedCall;
  readonly pending: PendingCall<WriteOutcome>;
  /** Whether the result has arrived. The call may still be pending, while it fetches the rest of the pages. */
  isAnswered: boolean;
  /** Set once this step is over, and the write behind it goes on with the same `pending`. */
  isContinued?: true;
}

function isOver({ pending, isContinued }: Write): boolean {
  return isContinued ?? pending.isDone;
}

interface PageProgress {
  readonly sequence: number;
  readonly pages: (Outcome | undefined)[];
  readonly pageCount: number;
}

interface SentBatch {
  readonly rewindCount: number;
  readonly lastSequence: number;
  readonly bytes: number;
  /** The calls that were really sent in this batch, and not replaced by `skip`. */
  readonly attempts: readonly Write['pending'][];
}

/**
 * Sends one session's writes in batches, with sequence numbers in the order in which they were made. After a failure it
 * resends from the oldest write that has no result. That is safe, because the cluster applies each number only once.
 */
export class WritePipeline {
  /** Every write up to this number has ended for its caller, so the cluster may forget those results. */
  settledSequence = 0;
  private sessionId: string | null = null;
  /** The writes that are not settled yet. The first has the sequence number `settledSequence + 1`. */
  private readonly writes = new Denque<Write>();
  private sentSequence = 0;
  private endError: AtomixError | null = null;
  /**
   * Counts the calls of `rewind`. Each batch remembers the count at which it was sent, so that when several batches in
   * flight fail together, only the first failure causes a rewind.
   */
  private rewindCount = 0;
  private cancelProtocolCheck: Cancel | null = null;
  private readonly pacer: Pacer;
  private readonly route: PartitionRoute;
  private readonly onExpired: () => void;

  constructor(route: PartitionRoute, onExpired: () => void) {
    this.route = route;
    this.onExpired = onExpired;
    this.pacer = new Pacer(route, () => this.sendBatch());
  }

  start(sessionId: string): void {
    this.sessionId = sessionId;
    this.pacer.wake();
  }

  get isFull(): boolean {
    this.dropSettled();
    return this.writes.length >= limits.clientCallsInFlight;
  }

  add(call: VersionedCall, pending: Write['pending']): void {
    if (this.endError) return pending.abandon(this.endError);
    this.writes.push({ call, pending, isAnswered: false });
    this.pacer.wake();
  }

  /** Sends nothing more, and fails every write once the batches in flight have their replies. */
  stop(error: AtomixError): void {
    this.sessionId = null;
    this.endError = error;
    this.cancelProtocolCheck?.();
    if (this.pacer.isIdle) this.abandonAll(error);
  }

  /** Fails every write at once. Call `stop` first. */
  abandonAll(error: AtomixError): void {
    for (const { pending } of this.writes.toArray()) pending.abandon(error);
    this.writes.clear();
  }

  dropSettled(): void {
    for (let first = this.writes.peekFront(); first && isOver(first); first = this.writes.peekFront()) {
      this.writes.shift();
      this.settledSequence++;
    }
  }

  /** Returns false if there is nothing that can be sent now. */
  private sendBatch(): boolean {
    this.dropSettled();
    const { sessionId, settledSequence } = this;
    const firstSequence = Math.max(this.sentSequence, settledSequence) + 1;
    const calls: Call[] = [];
    const attempts: Write['pending'][] = [];
    let protocolVersion = 1;
    let previous = this.writeAt(firstSequence - 1);
    for (let bytes = 0; sessionId !== null && !isBatchFull(calls.length, bytes);) {
      const sequence = firstSequence + calls.length;
      const write = this.writeAt(sequence);
      if (write === undefined || sequence - settledSequence > limits.clientCallsInFlight) break;
      if (previous?.call.nextStep && !isOver(previous)) break;
      previous = write;
      const call = isOver(write) ? skip : write.call;
      if (call.protocolVersion > this.route.protocolVersion) {
        this.checkProtocol(call.protocolVersion);
        break;
      }
      calls.push(call);
      protocolVersion = Math.max(protocolVersion, call.protocolVersion);
      if (isOver(write)) continue;
      write.pending.unresolvedAttempts++;
      attempts.push(write.pending);
      bytes += write.pending.bytes;
    }
    if (sessionId === null || calls.length === 0) return false;

    const message = { protocolVersion, sessionId, firstSequence, settledSequence, calls };
    const value = WriteBatch.encode(message).finish();
    this.sentSequence = firstSequence + calls.length - 1;
    const { rewindCount, sentSequence: lastSequence } = this;
    const batch = { rewindCount, lastSequence, bytes: value.byteLength, attempts };
    this.pacer.recordSent(batch.bytes);
    this.route.send({ $case: 'write', value }, (reply) => this.receive(batch, reply));
    return true;
  }

  /**
   * Asks whether the partition serves this version of the protocol, and fails the calls that need it if not. Such a
   * call stays unsent until the answer comes, so a call that fails here has certainly had no effect. Later writes wait
   * behind the call, which keeps their order.
   */
  private checkProtocol(version: number): void {
    this.cancelProtocolCheck ??= this.route.checkProtocol(version, (error) => {
      this.cancelProtocolCheck = null;
      this.pacer.wake();
      if (error === null) return;
      for (const { call, pending } of this.writes.toArray()) {
        if (call.protocolVersion >= version) pending.reject(error);
      }
    });
  }

  private receive(batch: SentBatch, { body, noEffect }: Reply): void {
    this.pacer.recordAnswered(batch.bytes);
    if (noEffect) for (const pending of batch.attempts) pending.unresolvedAttempts--;
    if (this.endError) return this.stop(this.endError);
    if (body.$case === 'results') return this.handleResults(batch, body.value);
    if (body.$case === 'failure' && body.value.code === 'SessionExpired') return this.onExpired();
    if (body.$case === 'failure' && !transientFailure(body)) {
      // The leader will never accept this batch. Fail its calls, and resend their sequence numbers as skips.
      for (const pending of batch.attempts) pending.abandon(errorOf(body.value));
    }
    if (batch.rewindCount !== this.rewindCount) return;
    this.rewind();
    this.pacer.backOff();
  }

  private handleResults(batch: SentBatch, { firstSequence, results }: Results): void {
    this.pacer.recordSuccess();
    results.forEach(({ outcome, morePages }: Result, offset) => {
      const sequence = firstSequence + offset;
      const write = this.writeAt(sequence);
      if (write === undefined || write.isAnswered) return;
      write.isAnswered = true;
      const command = write.pending.isDone ? null : write.call.nextStep?.(outcome);
      if (command) return this.continueWith(write, sequence, command);
      if (morePages === 0) return write.pending.resolve([outcome]);
      this.fetchRemainingPages(write.pending, { sequence, pages: [outcome], pageCount: 1 + morePages });
    });
    const answeredSequence = firstSequence + results.length - 1;
    // The leader may answer only the first calls of a batch. The rest must be sent again.
    if (answeredSequence < batch.lastSequence && batch.rewindCount === this.rewindCount) this.rewind();
    this.dropSettled();
  }

  /**
   * Queues the next step of a multi-step call right after the step that has ended. The next sequence number is free for
   * it, because later writes are held back between steps.
   */
  private continueWith(write: Write, sequence: number, command: CallCommand): void {
    write.isContinued = true;
    const next = { call: { ...write.call, command }, pending: write.pending, isAnswered: false };
    this.writes.splice(sequence - this.settledSequence, 0, next);
  }

  /**
   * Fetches the other pages of a large result. They are still available, because the cluster keeps them until the
   * client confirms the write through `settledSequence`, and the client does not confirm a pending call.
   */
  private fetchRemainingPages(pending: Write['pending'], progress: PageProgress): void {
    const { sequence, pages, pageCount } = progress;
    if (pages.length === pageCount) return pending.resolve(pages);
    if (pending.isDone || this.sessionId === null) return;
    // Page 0 is the first page after the one that came with the result.
    const value = { sessionId: this.sessionId, sequence, page: pages.length - 1 };
    pending.cancelRequest = this.route.sendWithRetry({ $case: 'resultPage', value }, (answer) => {
      this.pacer.wake();
      if (answer.$case === 'failure') return pending.abandon(errorOf(answer.value));
      pages.push(answer.$case === 'results' ? answer.value.results[0]?.outcome : undefined);
      this.fetchRemainingPages(pending, progress);
    });
  }

  /** Goes back, so that the next batch starts at the oldest write that has no result. */
  private rewind(): void {
    this.rewindCount++;
    this.dropSettled();
    this.sentSequence = this.settledSequence;
    while (this.writeAt(this.sentSequence + 1)?.isAnswered) this.sentSequence++;
  }

  private writeAt(sequence: number): Write | undefined {
    const offset = sequence - this.settledSequence - 1;
    return offset >= 0 ? this.writes.peekAt(offset) : undefined;
  }
}
