import type { Cancel, Clock } from '../../base/clock.js';

/** No write is held for longer than this, so a slow disk or a distant follower does not add to the wait. */
const holdMsMax = 4;
/** Once this many bytes are held, they are released at once. */
const holdBytesMax = 32 * 1024;

/**
 * Holds a leader's small writes back while earlier writes are being committed, as Nagle's algorithm does for TCP. The
 * writes of many sessions then share one message to each follower, and one sync on each disk.
 */
export class CommitDelay {
  private held: (() => void)[] = [];
  private heldBytes = 0;
  private cancelTimer: Cancel | null = null;
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  hold(bytes: number, write: () => void): void {
    this.held.push(write);
    this.heldBytes += bytes;
    if (this.heldBytes >= holdBytesMax) this.release();
    else this.cancelTimer ??= this.clock.after(holdMsMax, () => this.release());
  }

  /** Runs the held writes, in the order in which they came. */
  release(): void {
    if (this.held.length === 0) return;
    const { held } = this;
    this.held = [];
    this.heldBytes = 0;
    this.cancelTimer?.();
    this.cancelTimer = null;
    for (const write of held) write();
  }
}
