import { setTimeout as sleep } from 'node:timers/promises';
import type { Random } from '../../base/random.js';
import type { Atomix } from '../../client/atomix.js';
import type { Process } from '../history/recorder.js';

const retryAfterMs = 100;

/** What one process needs to make recorded calls on one primitive. Several processes may share `atomix`. */
export interface Seat {
  readonly atomix: Atomix;
  readonly process: Process;
  readonly random: Random;
  /** How many sessions of `atomix` have expired so far. */
  readonly expiries: () => number;
}

/** Makes one call and records it in the history. */
export type Turn = () => Promise<unknown>;

/** Generates the calls on one primitive under test. */
export interface Subject {
  /** Opens the primitive for a client, and returns the function that makes the client's next call. */
  seat(seat: Seat): Promise<Turn>;
  /** Records the primitive's events until the client closes. */
  watch?(newSeat: () => Seat): Promise<void>;
  /** Runs after the last step, and makes the calls that would reveal lost data. Throws if the signal fires first. */
  conclude(newSeat: () => Seat, signal: AbortSignal): Promise<void>;
}

export async function repeatUntil(
  isDone: () => boolean | Promise<boolean>,
  signal: AbortSignal,
): Promise<void> {
  while (!(await isDone())) await sleep(retryAfterMs, null, { signal });
}
