import type { WorkQueue } from '../../client/primitives/work-queue.js';
import type { Task } from '../../client/primitives/work-queue-types.js';
import type { Process } from '../history/recorder.js';
import { repeatUntil, type WorkloadClient, type PrimitiveWorkload, type Step } from './primitive-workload.js';

const drainClientCount = 8;

/** The workload for a work queue. Each client adds and takes tasks, and holds a taken task until its next step. */
export class QueueWorkload implements PrimitiveWorkload {
  private addedCount = 0;
  private readonly name: string;

  constructor(name: string) {
    this.name = name;
  }

  async setUpClient({ atomix, process, random, sessionExpiryCount }: WorkloadClient): Promise<Step> {
    const queue = await atomix.workQueue<string>(this.name);
    let held: Task<string> | null = null;
    let expiryCountAtTake = 0;
    return async () => {
      if (held) {
        const task = held;
        held = null;
        // The hold is certain only if the session has lasted. Otherwise the task may have gone to another consumer.
        if (queue.status() === 'ACTIVE' && sessionExpiryCount() === expiryCountAtTake)
          process.note('held', [task.payload]);
        const how = random.chance(0.2) ? 'release' : 'complete';
        const isSettled = await process.call(how, [task.payload], () => queue[how]([task]).then(() => []));
        // `complete` also succeeds for a task that is no longer held. So the task is certain to be completed only if
        // the session has lasted.
        if (isSettled && how === 'complete' && sessionExpiryCount() === expiryCountAtTake)
          process.note('completed', [task.payload]);
        return;
      }
      if (random.chance(0.4)) {
        const payload = `t${++this.addedCount}`;
        const scheduling = {
          delayMs: random.pick([0, 200]),
          priority: random.int(-1, 1),
          deduplicationId: payload,
        };
        const options = random.chance(0.3) ? scheduling : {};
        return process.call('add', [payload], () => queue.addOne(payload, options).then(() => []));
      }
      expiryCountAtTake = sessionExpiryCount();
      held = await take(queue, process, random.pick([0, 0, 100]));
    };
  }

  async makeFinalCalls(newClient: () => WorkloadClient, signal: AbortSignal): Promise<void> {
    const clients = Array.from({ length: drainClientCount }, newClient);
    const { atomix, process } = newClient();
    await repeatUntil(async () => {
      // Each attempt opens its own handle, because closing the handle frees any task whose completion failed.
      await using queue = await atomix.workQueue<string>(this.name);
      await Promise.all(clients.map((client) => drain(queue, client.process, signal)));
      let isEmpty = false;
      await process.call('stats', [''], async () => {
        const { totalPending, totalInProgress, totalCompleted } = await queue.stats();
        isEmpty = totalPending + totalInProgress === 0;
        return [totalPending, totalInProgress, totalCompleted];
      });
      return isEmpty;
    }, signal);
  }
}

async function drain(queue: WorkQueue<string>, process: Process, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const task = await take(queue, process);
    if (task === null) return;
    await process.call('complete', [task.payload], () => queue.complete([task]).then(() => []));
  }
}

async function take(
  queue: WorkQueue<string>,
  process: Process,
  waitMs: number = 0,
): Promise<Task<string> | null> {
  let task: Task<string> | null = null;
  await process.call('take', [''], async () => {
    task = await queue.take({ waitMs });
    return task ? [task.payload, task.taskId] : [];
  });
  return task;
}
