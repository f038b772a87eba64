import type { QueueTask } from '../../protocol/messages.js';
import type { Codec } from '../codec.js';
import type { CallOptions } from '../options.js';
import { decodeValue, withDecoded } from '../values.js';

/** One delivery of a task. */
export interface Task<Payload> {
  /** The same on every delivery. */
  readonly taskId: string;
  readonly payload: Payload;
  /** How often it has been delivered, this time included. */
  readonly attempts: number;
  /** Tells this delivery from the others. */
  readonly claim: number;
}

/** A task as `take` gave it, which stands for that delivery alone, or its id, for whichever the handle has now. */
export type TaskReference = string | { readonly taskId: string; readonly claim?: number };

export interface DeadLetter<Payload> {
  readonly taskId: string;
  readonly payload: Payload;
  readonly attempts: number;
  /** Why its last delivery ended. */
  readonly error: string;
}

export interface WorkQueueStats {
  /** Those that wait out a delay too. */
  readonly totalPending: number;
  readonly totalInProgress: number;
  readonly totalCompleted: number;
}

export interface ReleaseOptions extends CallOptions {
  /** How long until it is delivered again. Default: 0. */
  readonly delayMs?: number;
  /** Marks the attempt as failed. The queue's backoff then takes the place of `delayMs`. */
  readonly error?: unknown;
}

export interface StopProcessingOptions extends CallOptions {
  /** Also waits for the running callbacks and their completions, however long they take. */
  readonly drain?: boolean;
}

/** @internal */
export function toTask<Payload>(
  codec: Codec<Payload>,
  { taskId, payload, attempts, claim }: QueueTask,
): Task<Payload> {
  return withDecoded({ taskId: String(taskId), attempts, claim }, 'payload', () =>
    decodeValue(codec, payload),
  );
}
