export type Cancel = () => void;

/** The source of time and randomness for the client and the node. The simulator supplies a deterministic clock. */
export interface Clock {
  /** Monotonic time, for measuring durations. It is unrelated to the date. */
  nowMs(): number;
  /** Wall-clock time in whole milliseconds. It can jump, so it must not be used to measure durations. */
  wallClockMs(): number;
  after(delayMs: number, task: () => void): Cancel;
  /** Runs the task once the current turn of the event loop is over. */
  defer(task: () => void): void;
  /** Returns a number in [0, 1). */
  random(): number;
}

export const systemClock: Clock = {
  nowMs: (): number => performance.now(),
  wallClockMs: Date.now,
  after: (delayMs: number, task: () => void): Cancel => {
    const timer = setTimeout(task, delayMs);
    return (): void => clearTimeout(timer);
  },
  defer: (task: () => void): void => {
    setImmediate(task);
  },
  random: Math.random,
};

export const noop: Cancel = (): void => undefined;

export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}

/** Exponential backoff, with jitter so that callers who failed at the same time do not retry at the same time. */
export function backoffMs(clock: Clock, failures: number, range: { minMs: number; maxMs: number }): number {
  const ceilingMs = Math.min(range.maxMs, range.minMs * 2 ** Math.max(0, failures - 1));
  return ceilingMs * (0.5 + clock.random() / 2);
}

/** 64 random bits, in hex. */
export function randomId(clock: Clock): string {
  const half = (): string =>
    Math.floor(clock.random() * 2 ** 32)
      .toString(16)
      .padStart(8, '0');
  return half() + half();
}
