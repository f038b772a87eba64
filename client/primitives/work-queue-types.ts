import type { CallOptions } from '../options.js';

/** One delivery of a task, as `WorkQueue.take()` returns it. Pass this object to `complete` or `release`. */
export interface Task<Payload> {
  /** The task's id, which is the same in every delivery of the task. */
  readonly taskId: string;
  /**
   * The item that was added to the queue. Accessing this field throws `InvalidValue` if the codec cannot
   * decode the item.
   */
  readonly payload: Payload;
  /** How many times the task has been delivered, including this delivery. */
  readonly attempts: number;
  /** A number that distinguishes this delivery from the task's other deliveries. */
  readonly claim: number;
}

/**
 * Identifies a task in a call. A `Task` object refers only to the delivery that `take` returned. A bare
 * `taskId` refers to whichever delivery of the task the handle holds now.
 */
export type TaskReference = string | { readonly taskId: string; readonly claim?: number };

/** A task that has used up its attempts. The queue keeps a dead letter, but no longer delivers it. */
export interface DeadLetter<Payload> {
  /** The task's id, which `retryDeadLetters` and `dropDeadLetters` accept. */
  readonly taskId: string;
  /**
   * The item that was added to the queue. Accessing this field throws `InvalidValue` if the codec cannot
   * decode the item.
   */
  readonly payload: Payload;
  /** How many times the task was delivered. */
  readonly attempts: number;
  /** Why the task's last delivery ended, in at most 500 characters. */
  readonly error: string;
}

/** The numbers of a queue's tasks, across all clients. Dead letters are not included. */
export interface WorkQueueStats {
  /** How many tasks are waiting to be taken, including the tasks that are waiting out a delay. */
  readonly totalPending: number;
  /** How many tasks are held by a handle. */
  readonly totalInProgress: number;
  /** How many tasks have been completed since the queue was created or last destroyed. */
  readonly totalCompleted: number;
}

/** The options of `WorkQueue.release()`. */
export interface ReleaseOptions extends CallOptions {
  /** How many milliseconds the tasks wait before they can be taken again. Default: 0. */
  readonly delayMs?: number;
  /**
   * Marks the attempt as failed, and records the error's message with the tasks. The queue's retry backoff
   * then applies instead of `delayMs`.
   */
  readonly error?: unknown;
}

/** The options of `WorkQueue.stopProcessing()`. */
export interface StopProcessingOptions extends CallOptions {
  /**
   * If true, the call also waits until the running callbacks have finished and the cluster has their results.
   * The timeout does not limit the wait for the callbacks. Default: false.
   */
  readonly drain?: boolean;
}
