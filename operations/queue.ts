import type { CallOptions } from '../client/options.js';
import type { WorkQueue } from '../client/primitives/work-queue.js';
import { invalid } from '../protocol/checks.js';
import { limits } from '../protocol/limits.js';
import {
  mapItems,
  type OperationGroup,
  operationsOn,
  operationsOnHandle,
  withUnreadableAsNull,
} from './operation.js';
import { duration, flag, integer, list, optional, text, value } from './parameters.js';
import * as schema from './schema.js';

const onQueue = operationsOnHandle((atomix, name, options) => atomix.workQueue(name, options));
/**
 * Opens the queue outside the caller's session, so that a task which is still held is released when the handle closes.
 */
const onTransientQueue = operationsOn(({ transientClient, name, options, keepOpen }) =>
  keepOpen(transientClient.workQueue(name, options)),
);
const task = { taskId: schema.string, payload: schema.anyValue, attempts: schema.integer };
const heldTaskParameters = {
  taskId: text("the task's id"),
  claim: optional(integer('the claim that take returned, so that only that delivery is meant')),
};
const scheduling = {
  delay: optional(duration('how long until it can be taken, such as 30s')),
  priority: optional(integer('tasks with a higher one are taken first (default: 0)')),
};
const adding = {
  payload: value("the task's payload"),
  ...scheduling,
  deduplicationId: optional(text('add nothing if a task in the queue has this id')),
};
const deadLetterParameters = { taskId: text("the task's id, or all") };

/** The parameters have the same names as the settings of a WorkQueue resource. */
const create = onQueue({
  verb: 'create',
  summary: 'create it if need be, and change the settings that are given',
  routes: ['POST /'],
  parameters: {
    maxAttempts: optional(integer('how many deliveries a task gets before it becomes a dead letter')),
    unlimitedAttempts: flag('retry a task for ever'),
    taskTimeout: optional(duration('how long a task may be held; 0s for ever')),
    retryDelay: optional(duration("the wait after a task's first failure")),
    maxRetryDelay: optional(duration('where the doubling of that wait stops')),
  },
  run: (queue, { maxAttempts, unlimitedAttempts, taskTimeout, retryDelay, maxRetryDelay }, options) =>
    queue.configure(
      {
        maxAttempts: unlimitedAttempts ? Infinity : maxAttempts,
        taskTimeoutMs: taskTimeout,
        retryDelayMs: retryDelay,
        maxRetryDelayMs: maxRetryDelay,
      },
      options,
    ),
});

export const queueOperations: OperationGroup = {
  command: 'queue',
  summary: 'a work queue',
  path: '/work-queue/{name}',
  hasValues: true,
  operations: [
    create,
    onQueue({
      verb: 'add',
      summary: 'append a task',
      routes: ['POST /tasks', 'POST /'],
      parameters: adding,
      body: 'payload',
      run: (queue, { payload, delay, ...rest }, options) =>
        queue.addOne(payload, { ...options, ...rest, delayMs: delay }),
    }),
    onQueue({
      verb: 'enqueue',
      summary: "append a task, and return the task's id",
      routes: ['POST /enqueue'],
      parameters: adding,
      body: 'payload',
      returns: schema.objectOf({ taskId: schema.string, isDuplicate: schema.boolean }),
      printedField: 'taskId',
      run: (queue, { payload, delay, ...rest }, options) =>
        queue.enqueue(payload, { ...options, ...rest, delayMs: delay }),
    }),
    onQueue({
      verb: 'add-all',
      summary: 'append several tasks, all or none',
      routes: ['POST /batch'],
      parameters: { payloads: list(value("the tasks' payloads")), ...scheduling },
      run: (queue, { payloads, delay, priority }, options) =>
        queue.addMultiple(payloads, { ...options, delayMs: delay, priority }),
    }),
    onQueue({
      verb: 'take',
      summary: 'take the next tasks; the session holds them until they are completed',
      routes: ['POST /take'],
      parameters: {
        max: optional(integer(`how many at most, up to ${limits.restTakeTasks} (default: 1)`)),
        wait: optional(duration('how long to wait for a task, such as 10s (default: 0s)')),
      },
      returns: schema.arrayOf(schema.objectOf({ ...task, claim: schema.integer })),
      session: 'needed',
      run: async (queue, { max = 1, wait }, options) => {
        if (max > limits.restTakeTasks)
          throw invalid(`max may be up to ${limits.restTakeTasks}. Take again for more.`);
        return (await queue.take(max, { ...options, waitMs: wait })).map(withUnreadableAsNull);
      },
    }),
    onQueue({
      verb: 'complete',
      summary: 'finish a task that the session holds',
      routes: ['POST /tasks/{taskId}/complete'],
      parameters: heldTaskParameters,
      session: 'needed',
      run: (queue, reference, options) => queue.complete([reference], options),
    }),
    onQueue({
      verb: 'release',
      summary: 'return a task that the session holds',
      routes: ['POST /tasks/{taskId}/release'],
      parameters: {
        ...heldTaskParameters,
        delay: optional(duration('how long until it is delivered again')),
        error: optional(text("why it failed; the queue's backoff then applies")),
      },
      session: 'needed',
      run: (queue, { delay, error, ...reference }, options) =>
        queue.release(reference, { ...options, delayMs: delay, error }),
    }),
    onQueue({
      verb: 'extend',
      summary: 'keep a task that the session holds for longer, and say whether it still held it',
      routes: ['POST /tasks/{taskId}/extend'],
      parameters: {
        ...heldTaskParameters,
        duration: optional(duration("how long from now (default: the queue's task timeout)")),
      },
      returns: schema.boolean,
      session: 'needed',
      run: (queue, { duration: durationMs, ...reference }, options) =>
        queue.extend(reference, durationMs, options),
    }),
    onTransientQueue({
      verb: 'pop',
      summary: 'wait for a task, complete it and return its payload; the task is lost if that answer is',
      routes: ['GET /'],
      parameters: { wait: optional(duration('how long to wait, such as 10s (default: without limit)')) },
      returns: schema.anyValue,
      isText: true,
      run: (queue, { wait = Infinity }, options) => pop(queue, wait, options),
    }),
    onQueue({
      verb: 'stats',
      summary: 'count the tasks',
      routes: ['GET /stats'],
      returns: schema.objectOf({
        totalPending: schema.integer,
        totalInProgress: schema.integer,
        totalCompleted: schema.integer,
        totalDeadLetters: schema.integer,
      }),
      ifMissing: () => ({ totalPending: 0, totalInProgress: 0, totalCompleted: 0, totalDeadLetters: 0 }),
      run: (queue, _, options) => queue.stats(options),
    }),
    onQueue({
      verb: 'dead-letters',
      summary: 'list the tasks that have used up their attempts',
      routes: ['GET /dead-letters'],
      returns: schema.arrayOf(schema.objectOf({ ...task, error: schema.string })),
      ifMissing: () => [],
      run: (queue, _, options) => mapItems(queue.deadLetters(options), withUnreadableAsNull),
    }),
    onQueue({
      verb: 'retry',
      summary: 'put a dead letter back in the queue, and say how many were found',
      routes: ['POST /dead-letters/{taskId}/retry'],
      parameters: deadLetterParameters,
      returns: schema.integer,
      run: (queue, { taskId }, options) =>
        queue.retryDeadLetters(taskId === 'all' ? taskId : [taskId], options),
    }),
    onQueue({
      verb: 'drop',
      summary: 'delete a dead letter, and say how many were found',
      routes: ['DELETE /dead-letters/{taskId}'],
      parameters: deadLetterParameters,
      returns: schema.integer,
      run: (queue, { taskId }, options) =>
        queue.dropDeadLetters(taskId === 'all' ? taskId : [taskId], options),
    }),
    onQueue({
      verb: 'clear',
      summary: 'discard every task, and end every processor',
      routes: ['DELETE /'],
      run: (queue, _, options) => queue.destroy(options),
    }),
  ],
};

async function pop(queue: WorkQueue<unknown>, waitMs: number, options: CallOptions): Promise<unknown> {
  // The timeout applies to reaching the cluster, and not to the wait.
  const task =
    (await queue.take(options)) ?? (waitMs > 0 ? await queue.take({ waitMs, signal: options.signal }) : null);
  if (task === null) return null;
  // Reading the payload throws if it cannot be decoded. It is read first, so that such a task is not completed.
  const { payload } = task;
  await queue.complete([task], options);
  return payload;
}
