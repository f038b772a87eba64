import { randomId } from '../../base/clock.js';
import { checkInteger, checkText, invalid } from '../../protocol/checks.js';
import { AtomixError, hasCode } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { QueueResult, QueueTask, TaskClaim } from '../../protocol/messages.js';
import { queueMessages } from '../../protocol/primitives/queue.js';
import type { CallRunner } from '../calls/call-runner.js';
import { Calls, MultiStepCall, type WriteOf } from '../calls/calls.js';
import { type Coroutine, type Mode, waitFor } from '../calls/coroutine.js';
import type { OptionRules } from '../check-options.js';
import { type EventWait, waitForEvent } from '../events/wait-for-event.js';
import { taskErrorMessage } from '../holding/task-processor.js';
import { rulesWith, wipeRules } from '../option-rules.js';
import type { CallOptions } from '../options.js';
import { checkTimeout } from '../session/pending-call.js';
import { listOf } from '../values.js';
import type { AddOptions, ReleaseOptions, TakeOptions, TaskReference } from './work-queue-types.js';

const claimsPerCall = 10_000;
/** The number of tasks to take is a uint32 on the wire. */
const tasksPerTakeMax = 2 ** 32 - 1;

const addRules = rulesWith('delayMs', 'priority', 'deduplicationId');
const enqueueRules = { ...addRules, refused: { id: 'Did you mean deduplicationId?' } };
const takeRules = rulesWith('waitMs');
const releaseRules = rulesWith('delayMs', 'error');

/** The calls of a work queue that take more than one step. */
export class QueueCalls extends Calls<'queue'> {
  constructor(runner: CallRunner<Mode>) {
    super(runner, queueMessages);
  }

  /** Uses the plain `add` where it can, because a cluster of any release serves that. */
  add(items: Uint8Array[], options: AddOptions | undefined): Coroutine<QueueResult> {
    const { delayMs = 0, priority = 0, deduplicationId } = options ?? {};
    if (delayMs !== 0 || priority !== 0 || deduplicationId !== undefined)
      return this.enqueue(items, options, addRules);
    return this.write({ $case: 'add', value: { items } }, options, addRules);
  }

  enqueue(
    items: Uint8Array[],
    options: AddOptions | undefined,
    rules: OptionRules = enqueueRules,
  ): Coroutine<QueueResult> {
    const { delayMs = 0, priority = 0, deduplicationId } = options ?? {};
    if (deduplicationId !== undefined)
      checkText('deduplicationId', deduplicationId, limits.deduplicationIdBytes);
    if (deduplicationId === '')
      throw invalid('deduplicationId cannot be empty. Give an id, or leave it out.');
    const value = { items, delayMs, priority, deduplicationId: deduplicationId ?? '' };
    return this.write({ $case: 'enqueue', value }, options, rules);
  }

  *take(maxItems: number, options: TakeOptions | undefined): Coroutine<QueueTask[]> {
    const { handle } = this.runner;
    const timed = this.runner.timedOptions(options, takeRules);
    const { waitMs = 0, timeoutMs = Infinity, signal } = options ?? {};
    if (maxItems !== Infinity)
      checkInteger('maxItems', maxItems, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
    if (waitMs !== Infinity) checkInteger('waitMs', waitMs, 0, limits.durationMs);
    if (waitMs === 0 || maxItems <= 0) return yield* this.takeAvailable(maxItems, timed);
    checkTimeout(timed.timeoutMs);
    const startedAtMs = handle.clock.nowMs();
    const leftOf = (limitMs: number): number => Math.ceil(startedAtMs + limitMs - handle.clock.nowMs());
    const stepOptions = (): typeof timed => ({
      signal,
      timeoutMs: Math.max(1, Math.min(timed.timeoutMs, leftOf(timeoutMs))),
    });
    // The sequence number is read before the take, so a task that comes after an empty take is sure to end the wait.
    for (let afterSequence: number | null = null; ;) {
      afterSequence ??= (yield* handle.describe(stepOptions())).eventSequence;
      const tasks = yield* this.takeAvailable(maxItems, stepOptions());
      if (tasks.length > 0) return tasks;
      const wait: EventWait = {
        afterSequence,
        signal,
        waitMs: Math.max(0, leftOf(Math.min(waitMs, timeoutMs))),
      };
      afterSequence = yield* waitFor(waitForEvent(handle, wait));
      // A timer may fire up to a millisecond early.
      if (leftOf(waitMs) <= 1) return [];
      if (leftOf(timeoutMs) <= 1) throw new AtomixError('Timeout', `no task came in ${timeoutMs} ms.`);
    }
  }

  *completeOrRelease(
    action: 'complete' | 'release',
    tasks: Iterable<TaskReference>,
    options: ReleaseOptions = {},
  ): Coroutine<void> {
    const write = this.multiStepWriter(options, releaseRules);
    const { delayMs = 0 } = options;
    const error = options.error === undefined ? undefined : taskErrorMessage(options.error);
    for (const claims of chunksOf(claimsOf(tasks))) {
      yield* write({ $case: action, value: { claims, delayMs, error } });
    }
  }

  *retryOrDropDeadLetters(
    action: 'retry' | 'drop',
    tasks: Iterable<TaskReference>,
    options: CallOptions | undefined,
  ): Coroutine<number> {
    const write = this.multiStepWriter(options, tasks === 'all' ? wipeRules : undefined);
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

  private *takeAvailable(maxItems: number, options: CallOptions): Coroutine<QueueTask[]> {
    const budget = this.runner.timeBudget(options);
    // The queue marks the tasks with this ticket, so that they can be given back even if the reply is lost.
    const ticket = randomId(this.runner.handle.clock);
    const tasks: QueueTask[] = [];
    try {
      for (let hasMore = true; hasMore && tasks.length < maxItems;) {
        const value = { maxTasks: Math.min(maxItems - tasks.length, tasksPerTakeMax), ticket };
        const page: QueueResult = yield* this.write({ $case: 'take', value }, budget());
        for (const task of page.tasks) tasks.push(task);
        hasMore = page.hasMore;
      }
      return tasks;
    } catch (error) {
      // Give back any tasks that this failed call took. The caller never sees those tasks, so they would
      // otherwise stay held until the handle closes.
      const mayHaveTaken = tasks.length > 0 || hasCode(error, 'OutcomeUnknown');
      if (mayHaveTaken) this.writeInBackground({ $case: 'giveBack', value: ticket });
      throw error;
    }
  }

  /** Returns a function that sends each write of a multi-step call. The writes share the call's timeout. */
  private multiStepWriter(
    options: CallOptions | undefined,
    rules?: OptionRules,
  ): (operation: WriteOf<'queue'>) => Coroutine<QueueResult> {
    const budget = this.runner.timeBudget(options, rules);
    const call = new MultiStepCall();
    return (operation) => call.write(this.write(operation, budget()));
  }
}

/**
 * Converts task references to their wire form. A claim is the number of one delivery of a task, and 0 matches whichever
 * delivery this handle holds. Skips a malformed id, because no task can have such an id.
 */
export function claimsOf(tasks: Iterable<TaskReference>): TaskClaim[] {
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
