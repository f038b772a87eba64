import { randomId } from '../../base/clock.js';
import { checkInteger, invalid } from '../../protocol/checks.js';
import { AtomixError } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { QueueCounts, QueueResult, QueueTask, TaskClaim } from '../../protocol/messages.js';
import { queueMessages, type WorkQueueSettings } from '../../protocol/primitives/queue.js';
import { CallRunner } from '../calls/call-runner.js';
import { Calls, MultiStepCall, type WriteOf } from '../calls/calls.js';
import {
  mapResult,
  type Mode,
  type Coroutine,
  type Returns,
  type Streams,
  waitFor,
} from '../calls/coroutine.js';
import { mapPages, pagesAfter } from '../calls/pages.js';
import type { Codec } from '../codec.js';
import { callbackOptions, type CallbackOptions, type Executor } from '../events/callbacks.js';
import { taskError, TaskProcessor } from '../holding/task-processor.js';
import type { CallOptions } from '../options.js';
import { decodeValue, encodeAll, isList, listOf, withDecoded } from '../values.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';
import {
  type DeadLetter,
  type ReleaseOptions,
  type StopProcessingOptions,
  type Task,
  type TaskReference,
  toTask,
  type WorkQueueStats,
} from './work-queue-types.js';

const claimsPerCall = 10_000;
const tasksPerTakeMax = 2 ** 32 - 1;

/** Tasks, delivered at least once and oldest first. A task that is taken is held by the handle that took it. */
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

  primitiveType(): PrimitiveType {
    return 'WORK_QUEUE';
  }

  addOne(item: Payload, options?: CallOptions): Returns<M, void> {
    return this.addMultiple([item], options);
  }

  /** Appends all of the items or none, in order. */
  addMultiple(items: Iterable<Payload>, options?: CallOptions): Returns<M, void> {
    return this.runner.perform(() =>
      this.calls.write({ $case: 'add', value: { items: encodeAll(this.codec, items) } }, options),
    );
  }

  /** Takes the oldest task. It never waits: null if none is pending. */
  take(options?: CallOptions): Returns<M, Task<Payload> | null>;
  /** Takes up to `maxItems` tasks, oldest first. It never waits. */
  take(maxItems: number, options?: CallOptions): Returns<M, Task<Payload>[]>;
  take(first?: number | CallOptions, options?: CallOptions): unknown {
    if (first !== undefined && typeof first !== 'object')
      return this.runner.run(() => this.takeUpTo(first, options));
    return this.runner.run(
      () => this.takeUpTo(1, first),
      ([task]) => task ?? null,
    );
  }

  /** Deletes and counts the tasks that this handle holds. It skips any others. */
  complete(tasks: Iterable<TaskReference> & object, options?: CallOptions): Returns<M, void>;
  complete(...tasks: TaskReference[]): Returns<M, void>;
  complete(...args: unknown[]): Returns<M, void> {
    const [tasks, options] = isList(args[0]) ? args : [args];
    return this.runner.perform(() =>
      this.settle('complete', tasks as TaskReference[], options as CallOptions),
    );
  }

  /** Returns held tasks to the back of the queue. The attempt counts, so a task's last makes it a dead letter. */
  release(tasks: TaskReference | Iterable<TaskReference>, options?: ReleaseOptions): Returns<M, void> {
    const list = (isList(tasks) ? tasks : [tasks]) as Iterable<TaskReference>;
    return this.runner.perform(() => this.settle('release', list, options));
  }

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
   * Runs the callback on each task, the backlog included, at most `parallelism` at a time. A task is completed when
   * its callback succeeds, and retried with backoff when it fails. A second call replaces the first.
   */
  registerTaskProcessor(
    callback: (payload: Payload) => unknown,
    parallelism: number = 1,
    executor?: Executor | CallbackOptions,
  ): Returns<M, void> {
    return this.runner.perform(() => {
      const options = callbackOptions(callback, executor);
      checkInteger('parallelism', parallelism, 1, limits.processorParallelism);
      const handle = (task: QueueTask): unknown => callback(decodeValue(this.codec, task.payload));
      return this.processor.register(this.runner, { ...options, handle, parallelism });
    });
  }

  /** No task is taken after this. Running callbacks finish, and their tasks are completed. */
  stopProcessing(options?: StopProcessingOptions): Returns<M, void> {
    return this.runner.run(() => this.stop(options));
  }

  /** The tasks that have used up their attempts, in the order in which they were added. */
  deadLetters(options?: CallOptions): Streams<M, DeadLetter<Payload>> {
    const tasks = pagesAfter((last: QueueTask | undefined) =>
      mapResult(this.calls.read({ $case: 'deadLetters', value: last?.taskId ?? 0 }, options), (page) => ({
        rows: page.tasks,
        hasMore: page.hasMore,
      })),
    );
    return this.runner.stream(
      mapPages(tasks, ({ taskId, payload, attempts, error }) =>
        withDecoded({ taskId: String(taskId), attempts, error }, 'payload', () =>
          decodeValue(this.codec, payload),
        ),
      ),
    );
  }

  deadLetterCount(options?: CallOptions): Returns<M, number> {
    return this.runner.run(
      () => this.counts(options),
      ({ deadLetters }) => deadLetters,
    );
  }

  /** Returns dead letters to the back of the queue with all their attempts, and says how many it found. */
  retryDeadLetters(tasks: Iterable<TaskReference> | 'all', options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.pickDead('retry', tasks, options));
  }

  /** Deletes dead letters, and says how many it found. */
  dropDeadLetters(tasks: Iterable<TaskReference> | 'all', options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.pickDead('drop', tasks, options));
  }

  settings(options?: CallOptions): Returns<M, WorkQueueSettings> {
    return this.runner.run(
      () => this.calls.read({ $case: 'stats', value: {} }, options),
      ({ settings }) => settings?.values as unknown as WorkQueueSettings,
    );
  }

  /** Changes the given settings, for every handle. A WorkQueue resource puts its own back. */
  configure(settings: Partial<WorkQueueSettings>, options?: CallOptions): Returns<M, void> {
    return this.runner.perform(() => {
      const given = Object.entries<number | undefined>(settings).filter(([, value]) => value !== undefined);
      const values = Object.fromEntries(given) as Record<string, number>;
      return this.calls.write({ $case: 'configure', value: { values } }, options);
    });
  }

  /** Discards every task, ends every handle's processor, and zeroes the count of completions. */
  destroy(options?: CallOptions): Returns<M, void> {
    return this.runner.perform(() => this.calls.write({ $case: 'destroy', value: {} }, options));
  }

  /** The same handle, with calls that block the thread for at most `timeoutMs` and return plain values. */
  sync(timeoutMs?: number): WorkQueue<Payload, 'blocking'> {
    return new WorkQueue(this.runner.blocking(timeoutMs), this.codec, this.processor);
  }

  private *takeUpTo(maxItems: number, options: CallOptions | undefined): Coroutine<Task<Payload>[]> {
    if (maxItems !== Infinity)
      checkInteger('maxItems', maxItems, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
    const budget = this.runner.budget(options);
    const ticket = randomId(this.runner.handle.clock);
    const tasks: Task<Payload>[] = [];
    try {
      for (let hasMore = true; hasMore && tasks.length < maxItems;) {
        const maxTasks = Math.min(maxItems - tasks.length, tasksPerTakeMax);
        const page: QueueResult = yield* this.calls.write(
          { $case: 'take', value: { maxTasks, ticket } },
          budget(),
        );
        for (const task of page.tasks) tasks.push(toTask(this.codec, task));
        hasMore = page.hasMore;
      }
      return tasks;
    } catch (error) {
      // Otherwise tasks that the caller never saw would stay held for as long as the handle lives.
      const mayHaveTaken =
        tasks.length > 0 || (error instanceof AtomixError && error.code === 'OutcomeUnknown');
      if (mayHaveTaken) this.calls.writeInBackground({ $case: 'giveBack', value: ticket });
      throw error;
    }
  }

  private *settle(
    how: 'complete' | 'release',
    tasks: Iterable<TaskReference>,
    options: ReleaseOptions = {},
  ): Coroutine<void> {
    const write = this.steps(options);
    const { delayMs = 0 } = options;
    const error = options.error === undefined ? undefined : taskError(options.error);
    for (const claims of chunksOf(claimsOf(tasks))) {
      yield* write({ $case: how, value: { claims, delayMs, error } });
    }
  }

  private *pickDead(
    how: 'retry' | 'drop',
    tasks: Iterable<TaskReference>,
    options: CallOptions | undefined,
  ): Coroutine<number> {
    const write = this.steps(options);
    let count = 0;
    if (tasks !== 'all') {
      for (const taskIds of chunksOf(claimsOf(tasks).map(({ taskId }) => taskId))) {
        count += (yield* write({ $case: how, value: { taskIds } })).count;
      }
      return count;
    }
    for (let allAfter: number | undefined = 0; allAfter !== undefined;) {
      const page: QueueResult = yield* write({ $case: how, value: { taskIds: [], allAfter } });
      count += page.count;
      allAfter = page.hasMore ? page.lastTaskId : undefined;
    }
    return count;
  }

  /** For the writes of one call, which share its timeout. */
  private steps(options: CallOptions | undefined): (operation: WriteOf<'queue'>) => Coroutine<QueueResult> {
    const budget = this.runner.budget(options);
    const call = new MultiStepCall();
    return (operation) => call.write(this.calls.write(operation, budget()));
  }

  private *stop(options: StopProcessingOptions = {}): Coroutine<void> {
    const { handle, isBlocking } = this.runner;
    if (options.drain && isBlocking) {
      throw new AtomixError(
        'Unsupported',
        'callbacks cannot finish while the thread is blocked. Drain with await.',
      );
    }
    this.processor.stop();
    if (options.drain)
      yield* waitFor<void>((settle) => void this.processor.drained().then(() => settle.resolve()));
    if (!handle.isClosed) yield* handle.flush(this.runner.timed(options));
  }

  private counts(options: CallOptions | undefined): Coroutine<QueueCounts> {
    return mapResult(
      this.calls.read({ $case: 'stats', value: {} }, options),
      ({ counts }) => counts as QueueCounts,
    );
  }
}

/** An id that this queue cannot have made is an unknown task, and is left out. */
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
