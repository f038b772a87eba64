import type { CallOptions } from '../options.js';

/** The options for adding tasks to a queue. */
export interface AddOptions extends CallOptions {
  /** How many milliseconds the tasks wait before they can be taken. Default: 0. */
  readonly delayMs?: number;
  /** Tasks with a higher priority are taken first. The priority is a whole number, and may be negative. Default: 0. */
  readonly priority?: number;
  /**
   * If a task with this id is in the queue, nothing is added. A task keeps its id while it is pending, delayed, held or
   * a dead letter. The id is free again once the task is completed or dropped. Only a single task can be given an id.
   */
  readonly deduplicationId?: string;
}

/** The result of `WorkQueue.enqueue()`. */
export interface EnqueueResult {
  /** The id of the new task, or of the earlier task that has the same `deduplicationId`. */
  readonly taskId: string;
  /** True if nothing was added, because an earlier task has the same `deduplicationId`. */
  readonly isDuplicate: boolean;
}

/** The options of `WorkQueue.take()`. */
export interface TakeOptions extends CallOptions {
  /**
   * How many milliseconds to wait for a task if none is available. `Infinity` waits without limit. The default timeout
   * does not cut the wait short, but a `timeoutMs` that is given here does. Default: 0.
   */
  readonly waitMs?: number;
}

/** What a task processor's callback gets besides the payload. */
export interface TaskContext {
  /** The task's id, which is the same in every delivery of the task. */
  readonly taskId: string;
  /** How many times the task has been delivered, including this delivery. */
  readonly attempts: number;
  /**
   * Fires when the task may go to another worker, with an `AtomixError` as the reason. That happens when the queue's
   * `taskTimeoutMs` passes, the session may have expired, the handle closes, or the queue is destroyed.
   */
  readonly signal: AbortSignal;
  /**
   * Keeps the task for `durationMs` from now, or by default for the queue's `taskTimeoutMs`. Resolves to false if the
   * task has already been taken back.
   */
  readonly extend: (durationMs?: number, options?: CallOptions) => Promise<boolean>;
}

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

/** The numbers of a queue's tasks, across all clients. */
export interface WorkQueueStats {
  /** How many tasks are waiting to be taken, including the tasks that are waiting out a delay. */
  readonly totalPending: number;
  /** How many tasks are held by a handle. */
  readonly totalInProgress: number;
  /** How many tasks have been completed since the queue was created or last destroyed. */
  readonly totalCompleted: number;
  /** How many tasks have used up their attempts, and wait for `retryDeadLetters` or `dropDeadLetters`. */
  readonly totalDeadLetters: number;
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
   * A `timeoutMs` or a `signal` that is given here limits that wait, and the default timeout does not. Default: false.
   */
  readonly drain?: boolean;
}
