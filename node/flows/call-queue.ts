import Denque from 'denque';
import { AtomixError } from '../../protocol/errors.js';

interface QueuedCall {
  readonly run: () => void;
  readonly reject: (error: unknown) => void;
}

interface HeldResult {
  readonly callNumber: number;
  readonly release: () => void;
  readonly reject: (error: unknown) => void;
}

/**
 * The unanswered calls of a device's master. A call is queued until the master is active. Then the call runs, and its
 * result is held until the backup nodes have confirmed it.
 */
export class CallQueue {
  /**
   * The number of the latest call that has run. Reads are numbered and held too, because a read may have seen a write
   * that the backups have not confirmed yet.
   */
  callNumber = 0;
  private queued: QueuedCall[] = [];
  private readonly held = new Denque<HeldResult>();

  get length(): number {
    return this.queued.length + this.held.length;
  }

  add<Result>(work: () => Result, isActive: boolean): Promise<Result> {
    return new Promise((resolve, reject) => {
      const run = (): void => {
        const result = work();
        this.held.push({ callNumber: ++this.callNumber, release: () => resolve(result), reject });
      };
      if (isActive) run();
      else this.queued.push({ run, reject });
    });
  }

  runQueued(): void {
    for (const { run, reject } of this.queued.splice(0)) {
      try {
        run();
      } catch (error) {
        reject(error);
      }
    }
  }

  releaseUpTo(callNumber: number): void {
    while ((this.held.peekFront()?.callNumber ?? Infinity) <= callNumber) this.held.shift()?.release();
  }

  rejectQueued(error: AtomixError): void {
    for (const { reject } of this.queued.splice(0)) reject(error);
  }

  abandonHeld(): void {
    if (this.held.isEmpty()) return;
    const error = new AtomixError(
      'OutcomeUnknown',
      "the device's master changed before its backups had confirmed the call. Read to find out.",
    );
    for (let held = this.held.shift(); held; held = this.held.shift()) held.reject(error);
  }
}
