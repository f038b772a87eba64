import { randomId } from '../../base/clock.js';
import { checkInteger, invalid } from '../../protocol/checks.js';
import { AtomixError, hasCode } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { QueueCounts, QueueResult, QueueTask, TaskClaim } from '../../protocol/messages.js';
import { queueMessages, type WorkQueueSettings } from '../../protocol/primitives/queue.js';
import { CallRunner } from '../calls/call-runner.js';
import { Calls, MultiStepCall, type WriteOf } from '../calls/calls.js';
import {
  awaitPromise,
  pick,
  type Mode,
  type Coroutine,
  type Returns,
  type Streams,
} from '../calls/coroutine.js';
import { mapPages, pagesAfter } from '../calls/pages.js';
import type { Codec } from '../codec.js';
import { callbackOptions, type CallbackOptions, type Executor } from '../events/callbacks.js';
import { taskErrorMessage, TaskProcessor } from '../holding/task-processor.js';
import type { CallOptions } from '../options.js';
import { decodeValue, definedSettings, encodeAll, isList, listOf, withDecoded } from '../values.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';
import type {
  DeadLetter,
  ReleaseOptions,
  StopProcessingOptions,
  Task,
  TaskReference,
  WorkQueueStats,
} from './work-queue-types.js';

const claimsPerCall = 10_000;
/** The number of tasks to take is a uint32 on the wire. */
const tasksPerTakeMax = 2 ** 32 - 1;

/**
 * A queue that hands tasks to workers, oldest first. Delivery is at least once, so make a task's effect safe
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
  private readonly calls = new Calls(this.runner, queueMessages);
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
   * Appends one task to the queue, with `item` as its payload.
   *
   * @throws {AtomixError} `LimitExceeded` if the encoded item is over 1 MiB.
   */
  addOne(item: Payload, options?: CallOptions): Returns<M, void> {
    return this.addMultiple([item], options);
  }

  /**
   * Appends a task for each item, in order. Either all of the tasks are added or none is.
   *
   * @throws {AtomixError} `LimitExceeded` if an encoded item is over 1 MiB, or the whole list is over 2 MiB.
   */
  addMultiple(items: Iterable<Payload>, options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() =>
      this.calls.write({ $case: 'add', value: { items: encodeAll(this.codec, items) } }, options),
    );
  }

  /**
   * Takes the task at the front of the queue, and returns the task. Returns null at once if no task is
   * available. This handle holds the task until you call `complete` or `release`, or the delivery ends
   * otherwise.
   */
  take(options?: CallOptions): Returns<M, Task<Payload> | null>;
  /**
   * Takes up to `maxItems` tasks from the front of the queue, and returns the tasks in order. Returns an
   * empty array at once if no task is available. If the call fails, any tasks that the call took return to
   * the front of the queue without using up an attempt.
   *
   * @throws {AtomixError} `InvalidArgument` if `maxItems` is neither an integer nor `Infinity`.
   */
  take(maxItems: number, options?: CallOptions): Returns<M, Task<Payload>[]>;
  take(first?: number | CallOptions, options?: CallOptions): unknown {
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
    return this.runner.runVoid(() => this.completeOrRelease('complete', tasks, options));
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
    return this.runner.runVoid(() => this.completeOrRelease('release', list, options));
  }

  /** Returns how many of the queue's tasks are pending, in progress and completed. */
  stats(options?: CallOptions): Returns<M, WorkQueueStats> {
    return this.runner.run(
      () => this.counts(options),
      ({ pending, inProgress, completed }) => ({
        totalPending: pending,
        totalInProgress: inProgress,
        totalCompleted: completed,
      }),
    );
  }

  /**
   * Starts a processor, which takes tasks and passes each payload to `callback`. The processor also takes the
   * tasks that are already pending. A handle has at most one processor, so a second call replaces the first
   * processor.
   *
   * If the callback succeeds, the task is completed. If the callback throws or rejects, the task is released
   * with the queue's retry backoff, and the error goes to `onError`.
   *
   * @param parallelism How many callbacks may run at a time. Default: 1.
   * @param executor A function that schedules each run of the callback, or options that include `onError`.
   * @throws {AtomixError} `InvalidArgument` if `parallelism` is not an integer from 1 to 10,000.
   */
  registerTaskProcessor(
    callback: (payload: Payload) => unknown,
    parallelism: number = 1,
    executor?: Executor | CallbackOptions,
  ): Returns<M, void> {
    return this.runner.runVoid(() => {
      const options = callbackOptions(callback, executor);
      checkInteger('parallelism', parallelism, 1, limits.processorParallelism);
      const handler = (task: QueueTask): unknown => callback(decodeValue(this.codec, task.payload));
      return this.processor.register(this.runner, { ...options, handler, parallelism });
    });
  }

  /**
   * Stops this handle's processor from taking more tasks. Running callbacks continue, and their tasks are
   * completed or released as usual. Pass `drain: true` to wait for those callbacks before you close the
   * handle.
   *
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
    return this.runner.run(() => this.retryOrDropDeadLetters('retry', tasks, options));
  }

  /**
   * Deletes dead letters. Accepts a list of tasks or `'all'`, and returns how many dead letters were deleted.
   *
   * @throws {AtomixError} `OutcomeUnknown` if a call on thousands of tasks, which takes several steps, fails
   * when it is partly done.
   */
  dropDeadLetters(tasks: Iterable<TaskReference> | 'all', options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.retryOrDropDeadLetters('drop', tasks, options));
  }

  /** Returns the queue's current settings for attempts, timeouts and retries. */
  settings(options?: CallOptions): Returns<M, WorkQueueSettings> {
    return this.runner.run(
      () => this.calls.read({ $case: 'stats', value: {} }, options),
      ({ settings }) => settings?.values as unknown as WorkQueueSettings,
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

  private *takeUpTo(maxItems: number, options: CallOptions | undefined): Coroutine<Task<Payload>[]> {
    if (maxItems !== Infinity)
      checkInteger('maxItems', maxItems, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
    const budget = this.runner.timeBudget(options);
    // The queue marks the tasks with this ticket, so that they can be given back even if the reply is lost.
    const ticket = randomId(this.runner.handle.clock);
    const tasks: Task<Payload>[] = [];
    try {
      for (let hasMore = true; hasMore && tasks.length < maxItems;) {
        const value = { maxTasks: Math.min(maxItems - tasks.length, tasksPerTakeMax), ticket };
        const page: QueueResult = yield* this.calls.write({ $case: 'take', value }, budget());
        for (const task of page.tasks) tasks.push(this.decode(task, { claim: task.claim }));
        hasMore = page.hasMore;
      }
      return tasks;
    } catch (error) {
      // Give back any tasks that this failed call took. The caller never sees those tasks, so they would
      // otherwise stay held until the handle closes.
      const mayHaveTaken = tasks.length > 0 || hasCode(error, 'OutcomeUnknown');
      if (mayHaveTaken) this.calls.writeInBackground({ $case: 'giveBack', value: ticket });
      throw error;
    }
  }

  private *completeOrRelease(
    action: 'complete' | 'release',
    tasks: Iterable<TaskReference>,
    options: ReleaseOptions = {},
  ): Coroutine<void> {
    const write = this.multiStepWriter(options);
    const { delayMs = 0 } = options;
    const error = options.error === undefined ? undefined : taskErrorMessage(options.error);
    for (const claims of chunksOf(claimsOf(tasks))) {
      yield* write({ $case: action, value: { claims, delayMs, error } });
    }
  }

  private *retryOrDropDeadLetters(
    action: 'retry' | 'drop',
    tasks: Iterable<TaskReference>,
    options: CallOptions | undefined,
  ): Coroutine<number> {
    const write = this.multiStepWriter(options);
    let count = 0;
    if (tasks !== 'all') {
      for (const taskIds of chunksOf(claimsOf(tasks).map(({ taskId }) => taskId))) {
        count += (yield* write({ $case: action, value: { taskIds } })).count;
      }
      return count;
    }
    // With `allAfter`, the queue itself picks one page of the dead letters whose ids are above that number.
    for (let allAfter: number | undefined = 0; allAfter !== undefined;) {
      const page: QueueResult = yield* write({ $case: action, value: { taskIds: [], allAfter } });
      count += page.count;
      allAfter = page.hasMore ? page.lastTaskId : undefined;
    }
    return count;
  }

  /** Returns a function that sends each write of a multi-step call. The writes share the call's timeout. */
  private multiStepWriter(
    options: CallOptions | undefined,
  ): (operation: WriteOf<'queue'>) => Coroutine<QueueResult> {
    const budget = this.runner.timeBudget(options);
    const call = new MultiStepCall();
    return (operation) => call.write(this.calls.write(operation, budget()));
  }

  private *stop(options: StopProcessingOptions = {}): Coroutine<void> {
    const { handle, isBlocking } = this.runner;
    if (options.drain && isBlocking) {
      const problem = 'callbacks cannot finish while the thread is blocked';
      throw new AtomixError('Unsupported', `${problem}. Drain with await.`);
    }
    this.processor.stop();
    if (options.drain) yield* awaitPromise(this.processor.waitUntilDrained());
    // The processor completes, releases and gives back tasks in the background. Wait until those writes are applied.
    if (!handle.isClosed) yield* handle.flush(this.runner.timedOptions(options));
  }

  private *counts(options: CallOptions | undefined): Coroutine<QueueCounts> {
    const { counts } = yield* this.calls.read({ $case: 'stats', value: {} }, options);
    return counts as QueueCounts;
  }
}

/**
 * Converts task references to their wire form. A claim is the number of one delivery of a task, and 0 matches whichever
 * delivery this handle holds. Skips a malformed id, because no task can have such an id.
 */
function claimsOf(tasks: Iterable<TaskReference>): TaskClaim[] {
  return listOf(tasks).flatMap((task: TaskReference | null) => {
    const { taskId, claim = 0 } = typeof task === 'string' ? { taskId: task } : (task ?? {});
    if (typeof taskId !== 'string')
      throw invalid('a task must be given as take returned it, or by its taskId.');
    checkInteger("a task's claim", claim, 0, Number.MAX_SAFE_INTEGER);
    return /^[1-9]\d{0,14}$/.test(taskId) ? [{ taskId: Number(taskId), claim }] : [];
  });
}

function* chunksOf<Item>(items: readonly Item[]): Generator<Item[]> {
  for (let start = 0; start < items.length; start += claimsPerCall)
    yield items.slice(start, start + claimsPerCall);
}
