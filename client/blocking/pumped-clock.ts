import { type Cancel, type Clock, systemClock } from '../../base/clock.js';

interface Timer {
  readonly dueAtMs: number;
  readonly fire: () => void;
}

/** The system's clock, whose tasks can also be run by hand while the event loop stands still. */
export class PumpedClock implements Clock {
  readonly nowMs: () => number = () => systemClock.nowMs();
  readonly epochMs: () => number = () => systemClock.epochMs();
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

  /** Runs the tasks that are due, and returns how long it is until the next. */
  pump(): number {
    this.runDeferred();
    const nowMs = this.nowMs();
    let nextAtMs = Infinity;
    // This also visits the timers that it causes to be set.
    for (const { dueAtMs, fire } of this.timers) {
      if (dueAtMs <= nowMs) fire();
      else nextAtMs = Math.min(nextAtMs, dueAtMs);
    }
    return this.deferred.length > 0 ? 0 : nextAtMs - nowMs;
  }

  private runDeferred(): void {
    for (let count = this.deferred.length; count > 0; count--) this.deferred.shift()?.();
  }
}
