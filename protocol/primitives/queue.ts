import {
  checkId,
  checkInteger,
  checkList,
  checkSize,
  checkText,
  invalid,
  unknownOperation,
} from '../checks.js';
import { limits } from '../limits.js';
import type { PrimitiveMessages, QueueEnqueue } from '../messages.js';

/** How a work queue retries its tasks. The settings are stored with the queue, so they apply to all its clients. */
export interface WorkQueueSettings {
  /**
   * How many times a task is delivered without being completed before it becomes a dead letter. `Infinity` means that
   * a task is retried for ever. Default: 5.
   */
  readonly maxAttempts: number;
  /** How long a consumer may hold a task before the queue takes the task back. Default: 0, which means no timeout. */
  readonly taskTimeoutMs: number;
  /** The delay before a task's first retry. The delay doubles with each further attempt. Default: 1,000. */
  readonly retryDelayMs: number;
  /** The upper bound on the delay between a task's attempts. Default: 60,000. */
  readonly maxRetryDelayMs: number;
}

/** @internal */
export const defaultQueueSettings: WorkQueueSettings = {
  maxAttempts: 5,
  taskTimeoutMs: 0,
  retryDelayMs: 1_000,
  maxRetryDelayMs: 60_000,
};

/** @internal As a stored `maxAttempts`, this number means that there is no limit. */
export const attemptsMax = 2 ** 31 - 1;

/** @internal */
export function checkQueueSettings(settings: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(settings)) {
    const known = Object.keys(defaultQueueSettings);
    if (!known.includes(name)) throw invalid(`a queue has no setting ${name}. It has ${known.join(', ')}.`);
    if (name === 'maxAttempts') checkInteger(name, value, 1, attemptsMax);
    else checkInteger(name, value, 0, limits.durationMs);
  }
}

/** @internal */
export const queueMessages: PrimitiveMessages<'queue'> = {
  wireName: 'queue',

  checkCommand({ operation }): void {
    switch (operation?.$case) {
      case 'add':
        return checkList(operation.value.items, (payload) => [payload]);
      case 'enqueue':
        return checkEnqueue(operation.value);
      case 'extend':
        return checkInteger('durationMs', operation.value.durationMs, 0, limits.durationMs);
      case 'take':
        // The ticket names one take, so that the client can give its tasks back.
        return checkId(operation.value.ticket);
      case 'complete':
      case 'release':
        checkInteger('delayMs', operation.value.delayMs, 0, limits.durationMs);
        checkSize("a task's error", operation.value.error?.length ?? 0, limits.taskErrorLength);
        return checkList(operation.value.claims, () => []);
      case 'giveBack':
        return checkId(operation.value);
      case 'retry':
      case 'drop':
        return checkList(operation.value.taskIds, () => []);
      case 'configure':
        return checkQueueSettings(operation.value.values);
      case 'destroy':
        return;
      case undefined:
        throw unknownOperation();
    }
  },

  versionOfCommand: ({ operation }) =>
    operation?.$case === 'enqueue' || operation?.$case === 'extend' ? 2 : 1,
};

function checkEnqueue({ items, delayMs, priority, deduplicationId }: QueueEnqueue): void {
  checkList(items, (payload) => [payload]);
  checkInteger('delayMs', delayMs, 0, limits.durationMs);
  checkInteger('priority', priority, -limits.taskPriority, limits.taskPriority);
  checkText('deduplicationId', deduplicationId, limits.deduplicationIdBytes);
  if (deduplicationId !== '' && items.length !== 1)
    throw invalid('a deduplicationId names a single task. Add the tasks one at a time.');
}
