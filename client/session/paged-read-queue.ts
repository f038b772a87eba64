import Denque from 'denque';
import type { Clock } from '../../base/clock.js';
import type { Failure } from '../../protocol/messages.js';
import type { PendingCall } from './pending-call.js';

export const behindPagedReads: Failure = {
  code: 'Overloaded',
  message: 'it waited behind other reads of large keys. Make fewer at once, or give them longer.',
};

/**
 * Lets one read of several pages run at a time. Side by side they would all hold their pages, and a cursor at the
 * leader, until the last was done.
 */
export class PagedReadQueue {
  private isBusy = false;
  private readonly waiting = new Denque<PendingCall<void>>();
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Resolves the call when its turn has come. The caller must then call `leave`. */
  enter(pending: PendingCall<void>): void {
    while (this.waiting.peekFront()?.isDone) this.waiting.shift();
    this.waiting.push(pending);
    if (!this.isBusy) this.admitNext();
  }

  /** The next one starts later, so that a long line of reads which fail at once does not overflow the stack. */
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
