import { setTimeout as sleep } from 'node:timers/promises';
import type { Random } from '../../base/random.js';
import type { Atomix } from '../../client/atomix.js';
import type { Process } from '../history/recorder.js';

const retryAfterMs = 100;

/** One process's way to one primitive. */
export interface Seat {
  readonly atomix: Atomix;
  readonly process: Process;
  readonly random: Random;
  /** How many of the client's sessions have expired so far. */
  readonly expiries: () => number;
}

/** Makes one call, and records it. */
export type Turn = () => Promise<unknown>;

/** One primitive under test. */
export interface Subject {
  seat(seat: Seat): Promise<Turn>;
  /** Records the primitive's events until the client closes. */
  watch?(newSeat: () => Seat): Promise<void>;
  /** When all turns are over, makes the calls that would show a loss. Throws if the signal fires first. */
  conclude(newSeat: () => Seat, signal: AbortSignal): Promise<void>;
}

export async function repeatUntil(
  isDone: () => boolean | Promise<boolean>,
  signal: AbortSignal,
): Promise<void> {
  while (!(await isDone())) await sleep(retryAfterMs, null, { signal });
}
