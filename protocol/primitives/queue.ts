import { checkId, checkInteger, checkList, checkSize, invalid, unknownOperation } from '../checks.js';
import { limits } from '../limits.js';
import type { PrimitiveMessages, QueueCommand } from '../messages.js';

/** A queue's settings. */
export interface WorkQueueSettings {
  /** After this many deliveries without a completion, a task becomes a dead letter. */
  readonly maxAttempts: number;
  /** A task that is held this long is taken back. 0: never. */
  readonly taskTimeoutMs: number;
  /** The wait after a task's first failure. It doubles with each further attempt. */
  readonly retryDelayMs: number;
  readonly maxRetryDelayMs: number;
}

/** @internal */
export const defaultQueueSettings: WorkQueueSettings = {
  maxAttempts: 5,
  taskTimeoutMs: 0,
  retryDelayMs: 1_000,
  maxRetryDelayMs: 60_000,
};

/** @internal */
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
  checkCommand: checkQueueCommand,
};

function checkQueueCommand({ operation }: QueueCommand): void {
  switch (operation?.$case) {
    case 'add':
      return checkList(operation.value.items, (payload) => [payload]);
    case 'take':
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
}
