import { type Cancel, type Clock, systemClock } from '../../base/clock.js';

interface Timer {
  readonly dueAtMs: number;
  readonly fire: () => void;
}

/** A system clock whose timers and deferred tasks can also be run with `pump`, while the event loop is blocked. */
export class PumpedClock implements Clock {
  readonly nowMs: () => number = () => systemClock.nowMs();
  readonly wallClockMs: () => number = () => systemClock.wallClockMs();
  readonly random: () => number = () => systemClock.random();
  private readonly timers = new Set<Timer>();
  private readonly deferred: (() => void)[] = [];
  private isFlushScheduled = false;

  after(delayMs: number, task: () => void): Cancel {
    const cancel = (): void => {
      clearTimeout(timeout);
      this.timers.delete(timer);
    };
    const fire = (): void => {
      cancel();
      task();
    };
    const timer = { dueAtMs: this.nowMs() + delayMs, fire };
    const timeout = setTimeout(fire, delayMs);
    this.timers.add(timer);
    return cancel;
  }

  defer(task: () => void): void {
    this.deferred.push(task);
    if (this.isFlushScheduled) return;
    this.isFlushScheduled = true;
    setImmediate(() => {
      this.isFlushScheduled = false;
      this.runDeferred();
    });
  }

  /** Runs the tasks that are due, and returns the milliseconds until the next one. */
  pump(): number {
    this.runDeferred();
    const nowMs = this.nowMs();
    let nextAtMs = Infinity;
    // A Set's iterator also visits the timers that are added while this loop runs.
    for (const { dueAtMs, fire } of this.timers) {
      if (dueAtMs <= nowMs) fire();
      else nextAtMs = Math.min(nextAtMs, dueAtMs);
    }
    return this.deferred.length > 0 ? 0 : nextAtMs - nowMs;
  }

  private runDeferred(): void {
    // A task that is deferred during this loop waits for the next run, so that the loop always ends.
    for (let count = this.deferred.length; count > 0; count--) this.deferred.shift()?.();
  }
}
