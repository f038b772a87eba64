import Denque from 'denque';
import type { Clock } from '../../base/clock.js';
import type { Failure } from '../../protocol/messages.js';
import type { PendingCall } from './pending-call.js';

export const queuedTooLongFailure: Failure = {
  code: 'Overloaded',
  message: 'it waited behind other reads of large keys. Make fewer at once, or give them longer.',
};

/**
 * Lets only one multi-page read run at a time. If such reads were interleaved, each would keep its pages in memory,
 * and a cursor open at the leader, until nearly all of them had finished.
 */
export class PagedReadQueue {
  private isBusy = false;
  private readonly waiting = new Denque<PendingCall<void>>();
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Resolves `pending` when it reaches the front of the queue. The caller must call `leave` after its read. */
  enter(pending: PendingCall<void>): void {
    while (this.waiting.peekFront()?.isDone) this.waiting.shift();
    this.waiting.push(pending);
    if (!this.isBusy) this.admitNext();
  }

  /** Starts the next read in a later turn, so that many reads which fail at once cannot overflow the stack. */
  leave(): void {
    this.clock.defer(() => this.admitNext());
  }

  private admitNext(): void {
    while (this.waiting.peekFront()?.isDone) this.waiting.shift();
    const next = this.waiting.shift();
    this.isBusy = next !== undefined;
    next?.resolve();
  }
}
