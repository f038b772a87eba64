export type Cancel = () => void;

/** Time and chance. The client and the node take them from here, so that the simulator can supply both. */
export interface Clock {
  /** Never runs backwards, and says nothing about the date. */
  nowMs(): number;
  /** The date, in whole milliseconds. It can jump, so nothing is timed by it. */
  epochMs(): number;
  after(delayMs: number, task: () => void): Cancel;
  /** Runs the task once the current turn of the event loop is over. */
  defer(task: () => void): void;
  /** From 0 up to but not including 1. */
  random(): number;
}

export const systemClock: Clock = {
  nowMs: (): number => performance.now(),
  epochMs: Date.now,
  after: (delayMs: number, task: () => void): Cancel => {
    const timer = setTimeout(task, delayMs);
    return (): void => clearTimeout(timer);
  },
  defer: (task: () => void): void => {
    setImmediate(task);
  },
  random: Math.random,
};

export const nothing: Cancel = (): void => undefined;

export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}

/** Doubles with each failure, with jitter so that callers who failed together do not return together. */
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
