import Denque from 'denque';
import { errorOf, isTransient } from '../../protocol/errors.js';
import type { Outcome, Query, Reply } from '../../protocol/messages.js';
import { isBatchFull, Pacer } from './batching.js';
import { type PartitionRoute, transientFailure } from './partition-route.js';
import type { PendingCall } from './pending-call.js';

interface Read {
  readonly query: Query;
  readonly pending: PendingCall<Outcome | undefined>;
}

/** Sends one partition's reads in batches. Reads need no session, and are safe to repeat. */
export class ReadBatcher {
  private readonly unsent = new Denque<Read>();
  private readonly pacer: Pacer;
  private readonly route: PartitionRoute;

  constructor(route: PartitionRoute) {
    this.route = route;
    this.pacer = new Pacer(route, () => this.sendBatch());
  }

  add(query: Query, pending: Read['pending']): void {
    // Drop reads that have timed out or been aborted, so that they do not pile up while no batch can be sent.
    while (this.unsent.peekFront()?.pending.isDone) this.unsent.shift();
    this.unsent.push({ query, pending });
    this.pacer.wake();
  }

  private sendBatch(): boolean {
    const reads: Read[] = [];
    let bytes = 0;
    while (!isBatchFull(reads.length, bytes)) {
      const read = this.unsent.shift();
      if (read === undefined) break;
      if (read.pending.isDone) continue;
      reads.push(read);
      bytes += read.pending.bytes;
    }
    if (reads.length === 0) return false;
    this.pacer.recordSent(bytes);
    this.route.send({ $case: 'read', value: { queries: reads.map((read) => read.query) } }, (reply) => {
      this.pacer.recordAnswered(bytes);
      this.receive(reads, reply);
    });
    return true;
  }

  private receive(reads: readonly Read[], { body }: Reply): void {
    if (body.$case === 'results') {
      this.pacer.recordSuccess();
      body.value.results.forEach(({ outcome }, position) => {
        if (outcome?.$case !== 'failure' || !isTransient(outcome.value))
          return reads[position]?.pending.resolve(outcome);
        // The leader has refused only this read. The loop below queues it again.
        this.route.lastFailure = outcome.value;
        this.pacer.backOff();
      });
    } else if (body.$case === 'failure' && !transientFailure(body)) {
      for (const { pending } of reads) pending.abandon(errorOf(body.value));
    } else {
      this.pacer.backOff();
    }
    for (const read of reads.toReversed()) {
      if (!read.pending.isDone) this.unsent.unshift(read);
    }
  }
}
