import { setTimeout as sleep } from 'node:timers/promises';
import type { Random } from '../../base/random.js';
import type { Atomix } from '../../client/atomix.js';
import type { Process } from '../history/recorder.js';

const retryAfterMs = 100;

/** What one process needs to make recorded calls on one primitive. Several processes may share `atomix`. */
export interface WorkloadClient {
  readonly atomix: Atomix;
  /** Records the calls. It is a logical thread, as in Jepsen, and not a process of the operating system. */
  readonly process: Process;
  readonly random: Random;
  /** How many sessions of `atomix` have expired so far. */
  readonly sessionExpiryCount: () => number;
}

/** Makes one call and records it in the history. */
export type Step = () => Promise<unknown>;

/** Generates the calls on one primitive under test. */
export interface PrimitiveWorkload {
  /** Opens the primitive for a client, and returns the function that makes the client's next call. */
  setUpClient(client: WorkloadClient): Promise<Step>;
  /** Records the primitive's events until the client closes. */
  watch?(newClient: () => WorkloadClient): Promise<void>;
  /** Runs after the last step, and makes the calls that would reveal lost data. Throws if the signal fires first. */
  makeFinalCalls(newClient: () => WorkloadClient, signal: AbortSignal): Promise<void>;
}

export async function repeatUntil(
  isDone: () => boolean | Promise<boolean>,
  signal: AbortSignal,
): Promise<void> {
  while (!(await isDone())) await sleep(retryAfterMs, null, { signal });
}
