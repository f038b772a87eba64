import { type Cancel, randomId } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import { hasCode } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { QueueResult, QueueTask } from '../../protocol/messages.js';
import { queueMessages } from '../../protocol/primitives/queue.js';
import type { CallRunner } from '../calls/call-runner.js';
import { Calls } from '../calls/calls.js';
import { type Mode, type Coroutine, promiseOf } from '../calls/coroutine.js';
import { type CallbackOptions, errorReporter } from '../events/callbacks.js';
import { subscribeToWake } from '../events/feed.js';
import { timeoutMsMax } from '../session/pending-call.js';

const retryAfterMs = 1_000;
/** A take that fails with one of these codes is retried silently. Other errors are also reported to the user. */
const retryableCodes = ['SessionExpired', 'OutcomeUnknown', 'Overloaded'] as const;

export interface ProcessorOptions extends CallbackOptions {
  readonly handler: (task: QueueTask) => unknown;
  readonly parallelism: number;
  readonly onDestroyed?: () => void;
}

interface Registration extends ProcessorOptions {
  /** How often the queue had been destroyed at registration. Unrelated to an epoch bump. */
  readonly epoch: number;
  readonly report: (error: unknown) => void;
  readonly unsubscribe: Cancel;
}

/** Returns the error's message, cut to the length that a task's record can store. */
export function taskErrorMessage(error: unknown): string {
  return messageOf(error).slice(0, limits.taskErrorLength).toWellFormed();
}

/**
 * Takes tasks from a work queue and runs one handle's callback on them. It sends a take only when fewer than
 * `parallelism` callbacks are running and the queue may have a task.
 */
export class TaskProcessor {
  private registration: Registration | null = null;
  /** Rises with each `register` and `stop`. When such calls overlap, the one that was made last wins. */
  private generation = 0;
  /** How many callbacks are running, including those of earlier registrations. */
  private runningCount = 0;
  private mayHaveTasks = false;
  /** Also the busy flag: while it is set, a take is scheduled, in flight or awaiting a retry, and no other starts. */
  private cancelTake: Cancel | null = null;
  private drainWaiters: (() => void)[] = [];
  private readonly calls: Calls<'queue'>;

  constructor(runner: CallRunner<'async'>) {
    this.calls = new Calls(runner, queueMessages);
    runner.handle.closeListeners.add(() => this.stop());
  }

  *register(runner: CallRunner<Mode>, options: ProcessorOptions): Coroutine<void> {
    const budget = runner.timeBudget(options);
    const generation = ++this.generation;
    const report = errorReporter(runner.handle.options.name, options);
    const { epoch } = yield* new Calls(runner, queueMessages).read({ $case: 'stats', value: {} }, budget());
    const onEnd = (error: unknown): void => this.fail(error);
    const subscriber = { onChange: () => this.wake(), onGap: () => this.wake(), onEnd };
    const unsubscribe = yield* subscribeToWake(runner.handle, subscriber, runner.timedOptions(budget()));
    if (generation !== this.generation) return unsubscribe();
    this.stop();
    this.registration = { ...options, epoch, report, unsubscribe };
    this.wake();
  }

  stop(): void {
    this.generation++;
    this.unregister();
  }

  /** Ends the current registration. Unlike `stop`, it does not cancel a `register` that is still in progress. */
  private unregister(): void {
    this.registration?.unsubscribe();
    this.registration = null;
    this.cancelTake?.();
    this.cancelTake = null;
  }

  waitUntilDrained(): Promise<void> {
    if (this.runningCount === 0) return Promise.resolve();
    return new Promise((resolve) => this.drainWaiters.push(resolve));
  }

  private wake(): void {
    this.mayHaveTasks = true;
    this.scheduleTake();
  }

  /** Defers the take to a microtask, so that one take fills all the slots that become free together. */
  private scheduleTake(): void {
    if (this.cancelTake || !this.mayHaveTasks || !this.registration) return;
    const { registration } = this;
    const controller = new AbortController();
    this.cancelTake = (): void => controller.abort();
    queueMicrotask(() => void this.take(registration, controller.signal));
  }

  private async take(registration: Registration, signal: AbortSignal): Promise<void> {
    const maxTasks = registration.parallelism - this.runningCount;
    if (signal.aborted) return;
    if (maxTasks <= 0) return void (this.cancelTake = null);
    const { clock } = this.calls.runner.handle;
    const ticket = randomId(clock);
    // A cancelled take may still be applied. The ticket names this take, so the queue can take back its tasks.
    const giveBack = (): void => this.calls.writeInBackground({ $case: 'giveBack', value: ticket });
    signal.addEventListener('abort', giveBack);
    this.mayHaveTasks = false;
    try {
      const value = { maxTasks, ticket, epoch: registration.epoch };
      const write = this.calls.write({ $case: 'take', value }, { timeoutMs: timeoutMsMax, signal });
      const result = await promiseOf(write);
      if (!signal.aborted) this.startTasks(registration, result);
    } catch (error) {
      if (!signal.aborted) this.retryLater(error);
    }
  }

  private startTasks(registration: Registration, { tasks, hasMore, epoch }: QueueResult): void {
    this.cancelTake = null;
    if (epoch !== registration.epoch) {
      // The queue has been destroyed since this processor was registered.
      this.unregister();
      return registration.onDestroyed?.();
    }
    this.mayHaveTasks ||= hasMore;
    this.runningCount += tasks.length;
    for (const task of tasks) void this.process(registration, task);
    this.scheduleTake();
  }

  private retryLater(error: unknown): void {
    if (hasCode(error, 'PrimitiveDeleted')) return this.fail(error);
    if (!retryableCodes.some((code) => hasCode(error, code))) this.registration?.report(error);
    this.cancelTake = this.calls.runner.handle.clock.after(retryAfterMs, () => {
      this.cancelTake = null;
      this.wake();
    });
  }

  private fail(error: unknown): void {
    this.registration?.report(error);
    this.unregister();
  }

  private async process({ handler, executor, report }: Registration, task: QueueTask): Promise<void> {
    // The claim names this delivery of the task, so that a late outcome cannot settle a later delivery.
    const claims = [{ taskId: task.taskId, claim: task.claim }];
    const execute = executor ?? ((run: () => void): void => run());
    const attempt = async (): Promise<unknown> => await handler(task);
    let error: string | undefined;
    try {
      await new Promise((resolve, reject) => {
        Promise.resolve(execute(() => resolve(attempt()))).catch(reject);
      });
    } catch (failure) {
      error = taskErrorMessage(failure);
      report(failure);
    }
    const value = { claims, delayMs: 0, error };
    if (!this.calls.runner.handle.isClosed)
      this.calls.writeInBackground({ $case: error === undefined ? 'complete' : 'release', value });
    if (--this.runningCount === 0) for (const notify of this.drainWaiters.splice(0)) notify();
    this.scheduleTake();
  }
}
