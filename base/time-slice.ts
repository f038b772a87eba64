import type { Clock } from './clock.js';

const sliceMs = 20;

/**
 * Tells a loop that runs a user's code when to let the event loop turn. Promise callbacks alone never do that, so a
 * long run of them would keep timers and sockets waiting, and with them a session's heartbeats.
 */
export class TimeSlice {
  private startedAtMs: number | null = null;
  private readonly clock: Clock;

  constructor(clock: Clock) {
    this.clock = clock;
  }

  /** Whether `sliceMs` has passed since this getter was first read in the current turn of the event loop. */
  get isUsedUp(): boolean {
    const nowMs = this.clock.nowMs();
    if (this.startedAtMs !== null) return nowMs - this.startedAtMs >= sliceMs;
    this.startedAtMs = nowMs;
    this.clock.defer(() => (this.startedAtMs = null));
    return false;
  }

  /** Resolves in a later turn that has time left. Many loops may be waiting, and the first can use the turn up. */
  async next(): Promise<void> {
    do await new Promise<void>((resolve) => this.clock.defer(resolve));
    while (this.isUsedUp);
  }
}

/** Waits until every promise callback that is ready has run, so that the time which a user's callback took is known. */
export function microtasksDone(): Promise<void> {
  return new Promise((resolve) => process.nextTick(resolve));
}
