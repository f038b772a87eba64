import { checkInteger } from '../../protocol/checks.js';
import { AtomixError } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { QueueCounts, QueueTask } from '../../protocol/messages.js';
import { attemptsMax, type WorkQueueSettings } from '../../protocol/primitives/queue.js';
import { CallRunner } from '../calls/call-runner.js';
import { pick, type Mode, type Coroutine, type Returns, type Streams } from '../calls/coroutine.js';
import { mapPages, pagesAfter } from '../calls/pages.js';
import { checkOptions } from '../check-options.js';
import type { Codec } from '../codec.js';
import { callbackOptions, type CallbackOptions, type Executor } from '../events/callbacks.js';
import { extendClaim } from '../holding/task-claims.js';
import { TaskProcessor } from '../holding/task-processor.js';
import { callbackRules, rulesWith } from '../option-rules.js';
import type { CallOptions } from '../options.js';
import { timeBudget } from '../session/pending-call.js';
import { decodeValue, definedSettings, encodeAll, isList, withDecoded } from '../values.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';
import { claimsOf, QueueCalls } from './queue-calls.js';
import type {
  AddOptions,
  DeadLetter,
  EnqueueResult,
  ReleaseOptions,
  StopProcessingOptions,
  TakeOptions,
  Task,
  TaskContext,
  TaskReference,
  WorkQueueStats,
} from './work-queue-types.js';

const stopRules = rulesWith('drain');
const processorRules = {
  ...callbackRules,
  refused: { concurrency: 'Give it as the second argument.', parallelism: 'Give it as the second argument.' },
};

/**
 * A queue that hands tasks to workers, by priority and then oldest first. Delivery is at least once, so make a task's effect safe
 * to repeat. Open a queue with `Atomix.workQueue()`.
 *
 * The handle that takes a task holds the task. The task returns to the queue if the handle releases it, the
 * handle closes, the session ends, or `taskTimeoutMs` passes. A task that has used up its attempts becomes a
 * dead letter instead.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed.
 *
 * @example
 * ```ts
 * const jobs = await atomix.workQueue<{ file: string }>('thumbnails');
 * await jobs.addOne({ file: 'a.png' });
 * const task = await jobs.take();
 * if (task) {
 *   console.log(task.payload.file); // a.png
 *   await jobs.complete(task);
 * }
 * ```
 */
export class WorkQueue<Payload, M extends Mode = 'async'> extends DistributedPrimitive<M> {
  /** @internal */
  private readonly calls: QueueCalls = new QueueCalls(this.runner);
  private readonly codec: Codec<Payload>;
  private readonly processor: TaskProcessor;

  /** @internal */
  constructor(runner: CallRunner<M>, codec: Codec<Payload>, processor?: TaskProcessor) {
    super(runner);
    this.codec = codec;
    this.processor = processor ?? new TaskProcessor(CallRunner.async(runner.handle));
  }

  /** Returns `WORK_QUEUE`. */
  primitiveType(): PrimitiveType {
    return 'WORK_QUEUE';
  }

  /**
   * Adds one task to the queue, with `item` as its payload, and returns the task's id.
   *
   * @throws {AtomixError} `LimitExceeded` if the encoded item is over 1 MiB.
   * @example
   * ```ts
   * const mails = await atomix.workQueue<string>('mails');
   * const options = { delayMs: 60_000, priority: 5, deduplicationId: 'welcome/ada' };
   * console.log(await mails.enqueue('ada@example.com', options)); // { taskId: '1', isDuplicate: false }
   * console.log(await mails.enqueue('ada@example.com', options)); // { taskId: '1', isDuplicate: true }
   * ```
   */
  enqueue(item: Payload, options?: AddOptions): Returns<M, EnqueueResult> {
    return this.runner.run(
      () => this.calls.enqueue(encodeAll(this.codec, [item]), options),
      ({ lastTaskId, count }) => ({ taskId: String(lastTaskId), isDuplicate: count === 0 }),
    );
  }

  /**
   * Adds one task to the queue, as `enqueue` does, and returns nothing.
   *
   * @throws {AtomixError} `LimitExceeded` if the encoded item is over 1 MiB.
   */
  addOne(item: Payload, options?: AddOptions): Returns<M, void> {
    return this.addMultiple([item], options);
  }

  /**
   * Appends a task for each item, in order. Either all of the tasks are added or none is.
   *
   * @throws {AtomixError} `LimitExceeded` if an encoded item is over 1 MiB, or the whole list is over 2 MiB.
   */
  addMultiple(items: Iterable<Payload>, options?: AddOptions): Returns<M, void> {
    return this.runner.runVoid(() => this.calls.add(encodeAll(this.codec, items), options));
  }

  /**
   * Takes the task at the front of the queue, and returns the task. Returns null if no task is available,
   * at once or after `options.waitMs`. This handle holds the task until you call `complete` or `release`, or the delivery ends
   * otherwise.
   */
  take(options?: TakeOptions): Returns<M, Task<Payload> | null>;
  /**
   * Takes up to `maxItems` tasks from the front of the queue, and returns the tasks in order. Returns an
   * empty array if no task is available, at once or after `options.waitMs`. If the call fails, any tasks that the call took return to
   * the front of the queue without using up an attempt.
   *
   * @throws {AtomixError} `InvalidArgument` if `maxItems` is neither an integer nor `Infinity`.
   */
  take(maxItems: number, options?: TakeOptions): Returns<M, Task<Payload>[]>;
  take(first?: number | TakeOptions, options?: TakeOptions): unknown {
    if (first !== undefined && typeof first !== 'object')
      return this.runner.run(() => this.takeUpTo(first, options));
    return this.runner.run(
      () => this.takeUpTo(1, first),
      ([task]) => task ?? null,
    );
  }

  /**
   * Deletes the listed tasks, and counts them as completed. Skips any task that this handle does not hold.
   *
   * @throws {AtomixError} `OutcomeUnknown` if a list of over 10,000 tasks, which is sent in several steps,
   * fails when it is partly done.
   */
  complete(tasks: Iterable<TaskReference> & object, options?: CallOptions): Returns<M, void>;
  /**
   * Deletes the tasks that are passed as separate arguments, and counts them as completed. Skips any task
   * that this handle does not hold.
   */
  complete(...tasks: TaskReference[]): Returns<M, void>;
  complete(...args: unknown[]): Returns<M, void> {
    const [tasks, options] = (isList(args[0]) ? args : [args]) as [TaskReference[], CallOptions?];
    return this.runner.runVoid(() => this.calls.completeOrRelease('complete', tasks, options));
  }

  /**
   * Returns held tasks to the back of the queue, at once or after a delay. The delivery counts as an attempt,
   * so a task on its last attempt becomes a dead letter. Skips any task that this handle does not hold.
   *
   * @throws {AtomixError} `InvalidArgument` if `delayMs` is not an integer from 0 to 10 years.
   * @throws {AtomixError} `OutcomeUnknown` if a list of over 10,000 tasks, which is sent in several steps,
   * fails when it is partly done.
   */
  release(tasks: TaskReference | Iterable<TaskReference>, options?: ReleaseOptions): Returns<M, void> {
    const list = (isList(tasks) ? tasks : [tasks]) as Iterable<TaskReference>;
    return this.runner.runVoid(() => this.calls.completeOrRelease('release', list, options));
  }

  /**
   * Keeps a held task for `durationMs` from now, or by default for the queue's `taskTimeoutMs`. Returns false if this
   * handle no longer holds the task. In a queue without a task timeout, a task is kept anyway.
   */
  extend(task: TaskReference, durationMs?: number, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(
      () => extendClaim(this.calls, { claim: claimsOf([task])[0], durationMs }, options),
      ({ count }) => count > 0,
    );
  }

  /** Returns how many of the queue's tasks are pending, in progress, completed and dead letters. */
  stats(options?: CallOptions): Returns<M, WorkQueueStats> {
    return this.runner.run(
      () => this.counts(options),
      ({ pending, inProgress, completed, deadLetters }) => ({
        totalPending: pending,
        totalInProgress: inProgress,
        totalCompleted: completed,
        totalDeadLetters: deadLetters,
      }),
    );
  }

  /**
   * Starts a processor, which takes tasks and passes each payload and its context to `callback`. The processor also takes the
   * tasks that are already pending. A handle has at most one processor, so a second call replaces the first
   * processor.
   *
   * If the callback succeeds, the task is completed. If the callback throws or rejects, the task is released
   * with the queue's retry backoff, and the error goes to `onError`. If the callback succeeds after the task was
   * taken back, `onError` gets a `Conflict`, because the task may run again.
   *
   * @param parallelism How many callbacks may run at a time. Default: 1.
   * @param executor A function that schedules each run of the callback, or options that include `onError`.
   * @throws {AtomixError} `InvalidArgument` if `parallelism` is not an integer from 1 to 10,000.
   */
  registerTaskProcessor(
    callback: (payload: Payload, context: TaskContext) => unknown,
    parallelism: number = 1,
    executor?: Executor | CallbackOptions,
  ): Returns<M, void> {
    return this.runner.runVoid(() => {
      const options = callbackOptions(callback, executor);
      checkInteger('parallelism', parallelism, 1, limits.processorParallelism);
      checkOptions(options, processorRules);
      const handler = (payload: Uint8Array, context: TaskContext): unknown =>
        callback(decodeValue(this.codec, payload), context);
      return this.processor.register(this.runner, { ...options, handler, parallelism });
    });
  }

  /**
   * Stops this handle's processor from taking more tasks. Running callbacks continue, and their tasks are
   * completed or released as usual. Pass `drain: true` to wait for those callbacks before you close the
   * handle.
   *
   * @throws {AtomixError} `Timeout` or `Aborted` if a drain is cut short. The processor stays stopped.
   * @throws {AtomixError} `Unsupported` if `drain` is set on a blocking handle.
   */
  stopProcessing(options?: StopProcessingOptions): Returns<M, void> {
    return this.runner.run(() => this.stop(options));
  }

  /**
   * Iterates over the tasks that have used up their attempts, in the order in which the tasks were added. The
   * dead letters are fetched a page at a time, and the timeout applies to each page.
   */
  deadLetters(options?: CallOptions): Streams<M, DeadLetter<Payload>> {
    const tasks = pagesAfter('tasks', (last: QueueTask | undefined) =>
      this.calls.read({ $case: 'deadLetters', value: last?.taskId ?? 0 }, options),
    );
    return this.runner.stream(mapPages(tasks, (task) => this.decode(task, { error: task.error })));
  }

  /** Returns the number of tasks that have used up their attempts. */
  deadLetterCount(options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => pick('deadLetters', this.counts(options)));
  }

  /**
   * Moves dead letters to the back of the queue, and resets their attempts to 0. Accepts a list of tasks or
   * `'all'`, and returns how many dead letters were moved.
   *
   * @throws {AtomixError} `OutcomeUnknown` if a call on thousands of tasks, which takes several steps, fails
   * when it is partly done.
   */
  retryDeadLetters(tasks: Iterable<TaskReference> | 'all', options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.calls.retryOrDropDeadLetters('retry', tasks, options));
  }

  /**
   * Deletes dead letters. Accepts a list of tasks or `'all'`, and returns how many dead letters were deleted.
   *
   * @throws {AtomixError} `OutcomeUnknown` if a call on thousands of tasks, which takes several steps, fails
   * when it is partly done.
   */
  dropDeadLetters(tasks: Iterable<TaskReference> | 'all', options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.calls.retryOrDropDeadLetters('drop', tasks, options));
  }

  /** Returns the queue's current settings for attempts, timeouts and retries. */
  settings(options?: CallOptions): Returns<M, WorkQueueSettings> {
    return this.runner.run(
      () => this.calls.read({ $case: 'stats', value: {} }, options),
      ({ settings }) => {
        const stored = settings?.values as unknown as WorkQueueSettings;
        return stored.maxAttempts === attemptsMax ? { ...stored, maxAttempts: Infinity } : stored;
      },
    );
  }

  /**
   * Changes the given settings for every handle, and leaves the other settings as they are. If the queue has
   * a WorkQueue resource, the operator restores the resource's settings.
   *
   * @throws {AtomixError} `InvalidArgument` if a setting is unknown or out of range.
   */
  configure(settings: Partial<WorkQueueSettings>, options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() => {
      const values = definedSettings(settings);
      if (values.maxAttempts === Infinity) values.maxAttempts = attemptsMax;
      return this.calls.write({ $case: 'configure', value: { values } }, options);
    });
  }

  /**
   * Discards every task, including the held tasks and the dead letters. Also ends the processor of every
   * handle, and resets the count of completed tasks to 0. The settings stay.
   */
  destroy(options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() => this.calls.write({ $case: 'destroy', value: {} }, options));
  }

  /**
   * Returns a blocking version of this handle, whose calls block the thread and return plain values. Both
   * versions share their state, so closing either closes both.
   *
   * @param timeoutMs The default timeout of each blocking call. Default: this handle's default timeout.
   */
  sync(timeoutMs?: number): WorkQueue<Payload, 'blocking'> {
    return new WorkQueue(this.runner.blocking(timeoutMs), this.codec, this.processor);
  }

  /** Returns the fields that a `Task` and a `DeadLetter` share, with the `extra` fields of either. */
  private decode<Extra>(task: QueueTask, extra: Extra): Omit<Task<Payload>, 'claim'> & Extra {
    const rest = { taskId: String(task.taskId), attempts: task.attempts, ...extra };
    return withDecoded(rest, 'payload', () => decodeValue(this.codec, task.payload));
  }

  private *takeUpTo(maxItems: number, options: TakeOptions | undefined): Coroutine<Task<Payload>[]> {
    const tasks = yield* this.calls.take(maxItems, options);
    return tasks.map((task) => this.decode(task, { claim: task.claim }));
  }

  private *stop(options: StopProcessingOptions = {}): Coroutine<void> {
    const { handle, isBlocking } = this.runner;
    checkOptions(options, stopRules);
    const { drain, timeoutMs, signal } = options;
    if (drain && isBlocking) {
      const problem = 'callbacks cannot finish while the thread is blocked';
      throw new AtomixError('Unsupported', `${problem}. Drain with await.`);
    }
    const budget = timeoutMs === undefined ? null : timeBudget(handle.clock, { timeoutMs, signal });
    this.processor.stop();
    if (drain) {
      const problem = 'the running callbacks did not finish';
      yield* this.runner.awaitWithin(this.processor.waitUntilDrained(), { timeoutMs, signal }, problem);
    }
    // The processor completes, releases and gives back tasks in the background. Wait until those writes are applied.
    if (!handle.isClosed) yield* handle.flush(budget?.() ?? this.runner.timedOptions({ signal }));
  }

  private *counts(options: CallOptions | undefined): Coroutine<QueueCounts> {
    const { counts } = yield* this.calls.read({ $case: 'stats', value: {} }, options);
    return counts as QueueCounts;
  }
}
