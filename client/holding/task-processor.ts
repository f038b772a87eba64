import { type Cancel, noop, randomId } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import { microtasksDone } from '../../base/time-slice.js';
import { AtomixError, hasCode, isPermanent } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { QueueResult } from '../../protocol/messages.js';
import { queueMessages } from '../../protocol/primitives/queue.js';
import type { CallRunner } from '../calls/call-runner.js';
import { Calls } from '../calls/calls.js';
import { type Mode, type Coroutine, promiseOf } from '../calls/coroutine.js';
import { type CallbackOptions, errorReporter } from '../events/callbacks.js';
import { subscribeToWake } from '../events/feed.js';
import type { TaskContext } from '../primitives/work-queue-types.js';
import { timeoutMsMax } from '../session/pending-call.js';
import { Claim, ClaimMonitor, type Take } from './task-claims.js';

const retryAfterMs = 1_000;
/** A take that fails with one of these codes is retried silently. Other errors are also reported to the user. */
const retryableCodes = ['SessionExpired', 'OutcomeUnknown', 'Overloaded'] as const;

export interface ProcessorOptions extends CallbackOptions {
  readonly handler: (payload: Uint8Array, context: TaskContext) => unknown;
  readonly parallelism: number;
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
  /** How many callbacks are running or about to start, including those of earlier registrations. */
  private runningCount = 0;
  private isStartingTasks = false;
  private mayHaveTasks = false;
  /** Also the busy flag: while it is set, a take is scheduled, in flight or awaiting a retry, and no other starts. */
  private cancelTake: Cancel | null = null;
  private drained: { readonly promise: Promise<void>; readonly resolve: () => void } | null = null;
  private readonly calls: Calls<'queue'>;
  private readonly monitor: ClaimMonitor;

  constructor(runner: CallRunner<'async'>) {
    this.calls = new Calls(runner, queueMessages);
    this.monitor = new ClaimMonitor(this.calls);
    runner.handle.closeListeners.add(() => this.stop());
  }

  *register(runner: CallRunner<Mode>, options: ProcessorOptions): Coroutine<void> {
    const budget = runner.timeBudget({ timeoutMs: options.timeoutMs, signal: options.signal });
    const generation = ++this.generation;
    const report = errorReporter(runner.handle.options.name, options);
    const { epoch, settings } = yield* new Calls(runner, queueMessages).read(
      { $case: 'stats', value: {} },
      budget(),
    );
    this.monitor.taskTimeoutMs = settings?.values.taskTimeoutMs ?? 0;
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
    let resolve = noop;
    this.drained ??= { promise: new Promise((settle) => (resolve = settle)), resolve };
    return this.drained.promise;
  }

  private wake(): void {
    this.mayHaveTasks = true;
    this.scheduleTake();
  }

  /** Defers the take to a microtask, so that one take fills all the slots that become free together. */
  private scheduleTake(): void {
    if (this.cancelTake || this.isStartingTasks || !this.mayHaveTasks || !this.registration) return;
    const { registration } = this;
    const controller = new AbortController();
    this.cancelTake = (): void => controller.abort();
    queueMicrotask(() => void this.take(registration, controller.signal));
  }

  private async take(registration: Registration, signal: AbortSignal): Promise<void> {
    const maxTasks = registration.parallelism - this.runningCount;
    if (signal.aborted) return;
    if (maxTasks <= 0) return void (this.cancelTake = null);
    const { clock, options } = this.calls.runner.handle;
    const ticket = randomId(clock);
    // A cancelled take may still be applied. The ticket names this take, so the queue can take back its tasks.
    const giveBack = (): void => this.calls.writeInBackground({ $case: 'giveBack', value: ticket });
    signal.addEventListener('abort', giveBack);
    this.mayHaveTasks = false;
    try {
      const value = { maxTasks, ticket, epoch: registration.epoch };
      const take = {
        session: options.partition.session(),
        epoch: registration.epoch,
        sentAtMs: clock.nowMs(),
      };
      const write = this.calls.write({ $case: 'take', value }, { timeoutMs: timeoutMsMax, signal });
      const result = await promiseOf(write);
      if (!signal.aborted) void this.startTasks(registration, take, result);
    } catch (error) {
      if (!signal.aborted) this.retryLater(error);
    }
  }

  /**
   * Starts the callbacks one at a time, and lets the event loop turn when they have held it for long. Otherwise callbacks
   * that only compute would together hold up the session's heartbeats.
   */
  private async startTasks(registration: Registration, take: Take, result: QueueResult): Promise<void> {
    const { tasks, hasMore, epoch, claimMs } = result;
    const { timeSlice } = this.calls.runner.handle.options.partition.tracker;
    this.cancelTake = null;
    // The queue has been destroyed since this processor was registered.
    if (epoch !== registration.epoch) return this.unregister();
    this.monitor.taskTimeoutMs = claimMs ?? this.monitor.taskTimeoutMs;
    this.mayHaveTasks ||= hasMore;
    this.runningCount += tasks.length;
    this.isStartingTasks = true;
    for (const task of tasks) {
      if (timeSlice.isUsedUp) await timeSlice.next();
      void this.process(registration, new Claim(task, take, this.monitor));
      await microtasksDone();
    }
    this.isStartingTasks = false;
    this.scheduleTake();
  }

  private retryLater(error: unknown): void {
    if (isPermanent(error)) return this.fail(error);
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

  private async process(registration: Registration, claim: Claim): Promise<void> {
    // The callback is skipped if the handle closed or the session ended while the task waited to start, because another
    // worker may have the task by now.
    if (!this.calls.runner.handle.isClosed && !claim.take.session.isEnded) {
      const error = await runCallback(registration, claim);
      claim.finish();
      this.settle(claim, error, registration.report);
    }
    if (--this.runningCount === 0) {
      this.drained?.resolve();
      this.drained = null;
    }
    this.scheduleTake();
  }

  /** Completes the task, or releases it if there is an error. A completion that comes too late is reported. */
  private settle({ task, take }: Claim, error: string | undefined, report: Registration['report']): void {
    const reportIfCompleted = (cause: string): void => {
      const problem = `the task ${task.taskId} was done, but ${cause} before it was completed, so it may run again.`;
      // The report is deferred, so that the user's code never runs while the client is updating its own state.
      if (error === undefined) queueMicrotask(() => report(new AtomixError('Conflict', problem)));
    };
    if (this.calls.runner.handle.isClosed) return reportIfCompleted('its handle was closed');
    if (take.session.isEnded) return reportIfCompleted('the session expired');
    // The claim names this delivery of the task, so that a late outcome cannot settle a later delivery.
    const value = { claims: [{ taskId: task.taskId, claim: task.claim }], delayMs: 0, error };
    this.calls.writeInBackground(
      { $case: error === undefined ? 'complete' : 'release', value },
      {
        resolve: ([outcome]) => {
          const isLost =
            outcome?.$case === 'queue' && outcome.value.lostCount && outcome.value.epoch === take.epoch;
          if (isLost) reportIfCompleted("the queue's taskTimeoutMs passed");
        },
        reject: () => reportIfCompleted('the session ended'),
      },
    );
  }
}

/** Returns the message of the callback's error, or undefined if the callback succeeded. */
async function runCallback(
  { handler, executor, report }: Registration,
  claim: Claim,
): Promise<string | undefined> {
  const execute = executor ?? ((run: () => void): void => run());
  const attempt = async (): Promise<unknown> => await handler(claim.task.payload, claim.context());
  try {
    await new Promise((resolve, reject) => {
      Promise.resolve(execute(() => resolve(attempt()))).catch(reject);
    });
    return undefined;
  } catch (failure) {
    report(failure);
    return taskErrorMessage(failure);
  }
}
