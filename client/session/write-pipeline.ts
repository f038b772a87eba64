import Denque from 'denque';
import { type AtomixError, errorOf } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import {
  type Call,
  type Outcome,
  protocolVersion,
  type Reply,
  type Result,
  type Results,
  WriteBatch,
} from '../../protocol/messages.js';
import { isBatchFull, Pacer } from './batching.js';
import { type PartitionRoute, transientFailure } from './partition-route.js';
import { type PendingCall, tooManyCalls } from './pending-call.js';

const skip: Call = { primitiveId: 0, command: { $case: 'skip', value: {} } };

interface Write {
  readonly call: Call;
  readonly pending: PendingCall<Outcome | undefined>;
}

interface SentBatch {
  readonly round: number;
  readonly lastSequence: number;
  readonly bytes: number;
  /** Those that went out as themselves, and not as skips. */
  readonly attempts: readonly Write['pending'][];
}

/**
 * One session's writes, numbered in the order they were made. After any failure it sends again from the oldest
 * that has no result. The cluster applies each number once, so that is safe.
 */
export class WritePipeline {
  settledSequence = 0;
  private sessionId: string | null = null;
  /** The first has the number after `settledSequence`. */
  private readonly writes = new Denque<Write>();
  private sentSequence = 0;
  /** Rises with each step back, so that the other batches of a failed round do not cause one each. */
  private round = 0;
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

  add(call: Call, pending: Write['pending']): void {
    this.settle();
    if (this.writes.length >= limits.clientCallsInFlight) return pending.abandon(tooManyCalls());
    this.writes.push({ call, pending });
    this.pacer.wake();
  }

  abandonAll(error: AtomixError): void {
    this.sessionId = null;
    for (const { pending } of this.writes.toArray()) pending.abandon(error);
    this.writes.clear();
  }

  settle(): void {
    while (this.writes.peekFront()?.pending.isDone) {
      this.writes.shift();
      this.settledSequence++;
    }
  }

  private sendBatch(): boolean {
    this.settle();
    const { sessionId, settledSequence } = this;
    const firstSequence = Math.max(this.sentSequence, settledSequence) + 1;
    const calls: Call[] = [];
    const attempts: Write['pending'][] = [];
    for (let bytes = 0; sessionId !== null && !isBatchFull(calls.length, bytes);) {
      const write = this.writeAt(firstSequence + calls.length);
      if (write === undefined) break;
      calls.push(write.pending.isDone ? skip : write.call);
      if (write.pending.isDone) continue;
      write.pending.openAttempts++;
      attempts.push(write.pending);
      bytes += write.pending.bytes;
    }
    if (sessionId === null || calls.length === 0) return false;

    const value = WriteBatch.encode({
      protocolVersion,
      sessionId,
      firstSequence,
      settledSequence,
      calls,
    }).finish();
    this.sentSequence = firstSequence + calls.length - 1;
    const batch = { round: this.round, lastSequence: this.sentSequence, bytes: value.byteLength, attempts };
    this.pacer.sent(batch.bytes);
    this.route.send({ $case: 'write', value }, (reply) => this.receive(batch, reply));
    return true;
  }

  private receive(batch: SentBatch, { body, noEffect }: Reply): void {
    this.pacer.answered(batch.bytes);
    if (this.sessionId === null) return;
    if (body.$case === 'results') return this.takeResults(batch, body.value);
    if (noEffect) for (const pending of batch.attempts) pending.openAttempts--;
    if (body.$case === 'failure' && body.value.code === 'SessionExpired') return this.onExpired();
    if (body.$case === 'failure' && !transientFailure(body)) {
      // The leader will never take this batch. Its calls end here, and skips take their numbers.
      for (const pending of batch.attempts) pending.abandon(errorOf(body.value));
    }
    if (batch.round !== this.round) return;
    this.stepBack();
    this.pacer.backOff();
  }

  private takeResults(batch: SentBatch, { firstSequence, results }: Results): void {
    this.pacer.succeeded();
    results.forEach(({ outcome }: Result, offset) =>
      this.writeAt(firstSequence + offset)?.pending.resolve(outcome),
    );
    const answeredSequence = firstSequence + results.length - 1;
    if (answeredSequence < batch.lastSequence && batch.round === this.round) this.stepBack();
    this.settle();
  }

  private stepBack(): void {
    this.round++;
    this.sentSequence = this.settledSequence;
  }

  private writeAt(sequence: number): Write | undefined {
    return sequence > this.settledSequence
      ? this.writes.peekAt(sequence - this.settledSequence - 1)
      : undefined;
  }
}
