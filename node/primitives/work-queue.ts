import { limits } from '../../protocol/limits.js';
import { estimateBytes, estimatedBytes } from '../../protocol/message-size.js';
import {
  type DeadLetterChoice,
  type Outcome,
  type QueueCommand,
  type QueueCounts,
  type QueueEnqueue,
  type QueueExtend,
  QueuePage,
  type QueueQuery,
  type QueueResult,
  type QueueSettle,
  type QueueTake,
  type QueueTask,
  type TaskClaim,
  TaskPlace,
} from '../../protocol/messages.js';
import {
  attemptsMax,
  checkQueueSettings,
  defaultQueueSettings,
  queueMessages,
} from '../../protocol/primitives/queue.js';
import {
  type CallContext,
  type ApplyContext,
  emptyList,
  expiriesPerEntry,
  requireKnown,
  type StateMachine,
  type PrimitiveType,
} from './state-machine.js';
import { encodePages, firstPage, itemOverheadBytes, mapLazily, pageBytes } from './pages.js';
import type { FreezeScope } from '../store/ordered-store.js';
import { firstValue } from '../store/sorted-map.js';
import { fromStored, type StoredValue, toStored } from '../store/stored-bytes.js';
import { type Task, TaskStore } from './task-store.js';

const { PENDING, HELD, DELAYED, DEAD } = TaskPlace;
const unheld = { owner: '', ticket: '', timeMs: 0, extendedUntilMs: undefined };
const deadLettersPerCall = 5_000;
/** The memory that a task takes in a result, besides its payload and its error. */
const taskMessageBytes = 128;
const wakeUpEvent = { $case: 'queue', value: {} } as const;

class WorkQueueMachine implements StateMachine<'queue'> {
  settings = { ...defaultQueueSettings };
  private readonly tasks = new TaskStore();
  private lastTaskId = 0;
  /**
   * The counter behind a task's `position`, which has two uses. For a pending task it gives the order in the queue. For
   * a held task it is the claim number, which tells one taking of the task from a later one.
   */
  private lastPosition = 0;
  private completedCount = 0;
  /**
   * Counts the destroys, and is unrelated to `bumpEpoch`. A `take` that names an earlier epoch gets nothing, which ends
   * the processors that were registered before the destroy.
   */
  private epoch = 0;

  get bytes(): number {
    return this.tasks.bytes;
  }

  get heldBytes(): number {
    return this.tasks.heldBytes;
  }

  get isEmpty(): boolean {
    return this.tasks.size === 0;
  }

  get deadlineMs(): number {
    return Math.min(this.deadlineMsOf(this.firstToTimeOut), this.tasks.delayed.first?.timeMs ?? Infinity);
  }

  /**
   * The highest position that the queue can reach by itself, as each delayed task falls due and takes a new position.
   * That can happen between two pages of a restore, so `adaptBackupPage` must not hand out these positions.
   */
  get highestPositionWithoutCalls(): number {
    return this.lastPosition + this.tasks.delayed.size;
  }

  apply(command: QueueCommand, context: CallContext): Outcome {
    return this.withConsumerWakeUp(context, () => ({
      $case: 'queue',
      value: this.result(this.execute(command, context)),
    }));
  }

  query(query: QueueQuery): Outcome {
    const operation = requireKnown(query.operation);
    if (operation.$case === 'stats') {
      return {
        $case: 'queue',
        value: this.result({ counts: this.counts(), settings: { values: this.settings } }),
      };
    }
    const { items, hasMore } = firstPage(this.tasks.dead.after(operation.value), pageBytes, taskBytes);
    return { $case: 'queue', value: this.result({ tasks: items.map(toMessage), hasMore }) };
  }

  expectedResultBytes({ operation }: QueueCommand, waitingBytes: number): number {
    if (operation?.$case !== 'take') return 0;
    const { size, bytes, payloadBytesMax } = this.tasks;
    const taskBytesMax = taskMessageBytes + payloadBytesMax;
    return Math.min(
      operation.value.maxTasks * taskBytesMax,
      limits.batchBytes + taskBytesMax,
      size * taskMessageBytes + bytes + waitingBytes,
    );
  }

  expire(context: ApplyContext): void {
    this.withConsumerWakeUp(context, () => {
      for (let count = 0; count < expiriesPerEntry && this.deadlineMs <= context.nowMs; count++) {
        const [oldestHeld, nextDelayed] = [this.firstToTimeOut, this.tasks.delayed.first];
        if (oldestHeld && this.deadlineMsOf(oldestHeld) <= context.nowMs)
          this.endClaim(oldestHeld, { error: 'it timed out' });
        else if (nextDelayed) this.requeue(nextDelayed);
      }
    });
  }

  disown(owner: string, context: ApplyContext): void {
    this.withConsumerWakeUp(context, () => {
      for (const task of this.tasks.heldBy(owner)) this.endClaim(task, { error: 'its consumer went away' });
    });
  }

  configure(settings: Readonly<Record<string, number>>): void {
    this.settings = { ...this.settings, ...settings };
  }

  figures(wallMs: number): Record<string, number> {
    const nextAddedAtMs = this.tasks.pending.first?.addedAtWallMs ?? wallMs;
    const heldAddedAtMs =
      (firstValue(this.tasks.extended) ?? firstValue(this.tasks.held))?.addedAtWallMs ?? wallMs;
    return {
      ...this.counts(),
      oldestTaskAgeSeconds: Math.max(0, wallMs - Math.min(nextAddedAtMs, heldAddedAtMs)) / 1000,
    };
  }

  bumpEpoch(raise: (counter: number) => number): void {
    this.lastTaskId = raise(this.lastTaskId);
    this.lastPosition = raise(this.lastPosition);
  }

  freeze(scope: FreezeScope): Iterable<Uint8Array> {
    const { lastTaskId, lastPosition, completedCount, epoch } = this;
    const header = {
      lastTaskId,
      lastPosition,
      completed: completedCount,
      epoch,
      settings: { values: this.settings },
    };
    return encodePages(this.tasks.freeze(scope), taskBytes, (page) =>
      QueuePage.encode({
        ...header,
        tasks: page.map((task) => ({ ...task, payload: fromStored(task.payload) })),
      }),
    );
  }

  restore(bytes: Uint8Array): void {
    const page = QueuePage.decode(bytes);
    ({
      lastTaskId: this.lastTaskId,
      lastPosition: this.lastPosition,
      completed: this.completedCount,
      epoch: this.epoch,
    } = page);
    this.configure(page.settings?.values ?? {});
    for (const task of page.tasks) this.tasks.add({ ...task, payload: toStored(task.payload) });
  }

  private execute(command: QueueCommand, context: CallContext): Partial<QueueResult> {
    const operation = requireKnown(command.operation);
    switch (operation.$case) {
      case 'take':
        return this.take(operation.value, context);
      case 'retry':
        return this.forEachDeadLetter(operation.value, (task) =>
          this.requeue(task, { attempts: 0, error: '' }),
        );
      case 'drop':
        return this.forEachDeadLetter(operation.value, (task) => this.tasks.remove(task));
      case 'add':
        return this.enqueue(
          { items: operation.value.items, delayMs: 0, priority: 0, deduplicationId: '' },
          context,
        );
      case 'enqueue':
        return this.enqueue(operation.value, context);
      case 'extend':
        return this.extend(operation.value, context);
      case 'complete':
      case 'release':
        return this.settle(operation.$case, operation.value, context);
      case 'giveBack':
        this.giveBack(operation.value, context);
        break;
      case 'configure':
        this.configure(operation.value.values);
        break;
      case 'destroy':
        this.tasks.clear();
        this.completedCount = 0;
        this.epoch++;
        context.events.emit(wakeUpEvent);
    }
    return {};
  }

  /**
   * Runs `change`. Consumers wait only after finding nothing pending, so only the first pending task emits an event.
   */
  private withConsumerWakeUp<Result>({ events }: ApplyContext, change: () => Result): Result {
    const wasEmpty = this.tasks.pending.isEmpty;
    const result = change();
    if (wasEmpty && !this.tasks.pending.isEmpty) events.emit(wakeUpEvent);
    return result;
  }

  private enqueue(
    { items, delayMs, priority, deduplicationId }: QueueEnqueue,
    { nowMs, wallMs }: ApplyContext,
  ): Partial<QueueResult> {
    const duplicateId = deduplicationId === '' ? undefined : this.tasks.findDuplicate(deduplicationId);
    if (duplicateId !== undefined) return { count: 0, lastTaskId: duplicateId };
    for (const payload of items) {
      this.tasks.add({
        place: delayMs > 0 ? DELAYED : PENDING,
        taskId: ++this.lastTaskId,
        attempts: 0,
        position: ++this.lastPosition,
        timeMs: delayMs > 0 ? nowMs + delayMs : 0,
        addedAtWallMs: wallMs,
        priority: priority || undefined,
        error: '',
        deduplicationId: deduplicationId || undefined,
        payload: toStored(payload),
        owner: '',
        ticket: '',
      });
    }
    return { count: items.length, lastTaskId: this.lastTaskId };
  }

  private take(
    { maxTasks, ticket, epoch = this.epoch }: QueueTake,
    context: CallContext,
  ): Partial<QueueResult> {
    const tasks: QueueTask[] = [];
    for (let bytes = 0; epoch === this.epoch && tasks.length < maxTasks && bytes < limits.batchBytes;) {
      const task = this.tasks.pending.first;
      if (task === undefined) break;
      const claim = {
        place: HELD,
        position: ++this.lastPosition,
        timeMs: context.nowMs,
        owner: context.registerOwner(),
        ticket,
        attempts: Math.min(task.attempts + 1, attemptsMax),
      };
      tasks.push(toMessage(this.tasks.move(task, claim)));
      bytes += taskBytes(task);
    }
    return { tasks, hasMore: !this.tasks.pending.isEmpty, claimMs: this.settings.taskTimeoutMs || undefined };
  }

  /** Never shortens a claim. Without a task timeout there is nothing to extend, and only the claim is checked. */
  private extend({ claim, durationMs }: QueueExtend, context: CallContext): Partial<QueueResult> {
    const task = claim && this.findHeld(claim, context);
    if (task === undefined) return { count: 0 };
    const { taskTimeoutMs } = this.settings;
    if (taskTimeoutMs === 0) return { count: 1 };
    const extendedUntilMs = Math.max(this.deadlineMsOf(task), context.nowMs + (durationMs || taskTimeoutMs));
    this.tasks.move(task, { extendedUntilMs });
    return { count: 1, claimMs: Math.max(0, extendedUntilMs - context.nowMs) };
  }

  /** A claim numbers one taking of a task. 0 matches whichever claim the calling handle has. */
  private findHeld({ taskId, claim }: TaskClaim, { owner }: CallContext): Task | undefined {
    const task = this.tasks.heldById.get(taskId);
    return task?.owner === owner && (claim === 0 || claim === task.position) ? task : undefined;
  }

  private settle(
    how: 'complete' | 'release',
    { claims, delayMs, error }: QueueSettle,
    context: CallContext,
  ): Partial<QueueResult> {
    let lostCount = claims.length;
    for (const claim of claims) {
      const task = this.findHeld(claim, context);
      if (task === undefined) continue;
      lostCount--;
      if (how === 'complete') {
        this.tasks.remove(task);
        this.completedCount++;
        continue;
      }
      const waitMs = error === undefined ? delayMs : this.backoffMs(task);
      this.endClaim(task, {
        error: error ?? 'it was released',
        dueAtMs: waitMs > 0 ? context.nowMs + waitMs : undefined,
      });
    }
    return { lostCount };
  }

  /**
   * Undoes the `take` to which the client gave this ticket. No consumer saw its tasks, so they return to the front of
   * the queue and the attempt is not counted.
   */
  private giveBack(ticket: string, { owner }: CallContext): void {
    const unseen = this.tasks.heldBy(owner).filter((task) => task.ticket === ticket);
    for (const task of unseen.sort((a, b) => b.position - a.position)) {
      const position = (this.tasks.firstPendingWith(task.priority)?.position ?? this.lastPosition) - 1;
      this.requeue(task, { attempts: task.attempts - 1, position });
    }
  }

  private endClaim(task: Task, { error, dueAtMs }: { error: string; dueAtMs?: number }): void {
    const { maxAttempts } = this.settings;
    if (task.attempts >= maxAttempts && maxAttempts < attemptsMax)
      this.tasks.move(task, { ...unheld, place: DEAD, error });
    else if (dueAtMs === undefined) this.requeue(task, { error });
    else this.tasks.move(task, { ...unheld, place: DELAYED, timeMs: dueAtMs, error });
  }

  private requeue(task: Task, changes: Partial<Task> = {}): void {
    this.tasks.move(task, { ...unheld, place: PENDING, position: ++this.lastPosition, ...changes });
  }

  private forEachDeadLetter(
    { taskIds, allAfter }: DeadLetterChoice,
    act: (task: Task) => void,
  ): Partial<QueueResult> {
    const { dead } = this.tasks;
    const idsAfter = (taskId: number): Iterable<number> =>
      mapLazily(dead.after(taskId), (task) => task.taskId);
    const page = allAfter === undefined ? null : firstPage(idsAfter(allAfter), deadLettersPerCall, () => 1);
    const result = { count: 0, lastTaskId: 0, hasMore: page?.hasMore ?? false };
    // The loop goes over ids and loads each task in turn, so that the payloads are not all on the heap at once.
    for (const taskId of page?.items ?? new Set(taskIds)) {
      const task = dead.get(taskId);
      if (task === undefined) continue;
      act(task);
      result.count++;
      result.lastTaskId = taskId;
    }
    return result;
  }

  private backoffMs({ attempts }: Task): number {
    const { retryDelayMs, maxRetryDelayMs } = this.settings;
    // Without the cap, the power could reach Infinity, and a delay of zero times Infinity is NaN.
    return Math.min(maxRetryDelayMs, retryDelayMs * 2 ** Math.min(attempts - 1, 50));
  }

  /** When a held task times out. A `taskTimeoutMs` of 0 means never. */
  private deadlineMsOf(task: Task | undefined): number {
    const { taskTimeoutMs } = this.settings;
    if (task === undefined || taskTimeoutMs === 0) return Infinity;
    return task.extendedUntilMs ?? task.timeMs + taskTimeoutMs;
  }

  private get firstToTimeOut(): Task | undefined {
    const [plain, extended] = [firstValue(this.tasks.held), firstValue(this.tasks.extended)];
    return this.deadlineMsOf(extended) < this.deadlineMsOf(plain) ? extended : plain;
  }

  private counts(): QueueCounts {
    const { pending, delayed, heldById, dead } = this.tasks;
    return {
      pending: pending.size + delayed.size,
      inProgress: heldById.size,
      completed: this.completedCount,
      deadLetters: dead.size,
    };
  }

  /** Every call builds a result, and naming each field is much faster than spreading one object over another. */
  private result({
    tasks = emptyList,
    hasMore = false,
    count = 0,
    lastTaskId = 0,
    counts,
    settings,
    lostCount,
    claimMs,
  }: Partial<QueueResult>): QueueResult {
    return { tasks, hasMore, count, lastTaskId, epoch: this.epoch, counts, settings, lostCount, claimMs };
  }
}

/** A task in a result. Its payload becomes a Buffer only when it is read. */
class TaskMessage implements QueueTask {
  readonly taskId: number;
  readonly attempts: number;
  readonly claim: number;
  readonly error: string;
  private readonly stored: StoredValue;

  constructor({ place, taskId, payload, attempts, position, error }: Task) {
    this.taskId = taskId;
    this.attempts = attempts;
    this.claim = place === HELD ? position : 0;
    this.error = error;
    this.stored = payload;
  }

  get payload(): Uint8Array {
    return fromStored(this.stored);
  }

  get [estimatedBytes](): number {
    return taskMessageBytes + this.stored.length + estimateBytes(this.error);
  }
}

function toMessage(task: Task): QueueTask {
  return new TaskMessage(task);
}

function taskBytes({ payload, error, deduplicationId = '' }: Task): number {
  return 2 * itemOverheadBytes + payload.length + error.length + deduplicationId.length;
}

/**
 * Prepares a page of a backup for a cluster in which the consumers' sessions do not exist, so held tasks go to the back
 * of the queue. A held task cannot keep its claim number as its position, because `giveBack` may have put a pending
 * task there.
 *
 * Every page of the backup has the same `lastPosition`, and restoring a page overwrites the queue's counter with it. So
 * the counter first skips the positions that the earlier pages can have used, or two tasks could share a position.
 */
function adaptBackupPage(
  bytes: Uint8Array,
  shiftMs: number,
  earlier: StateMachine<'queue'> | undefined,
): Uint8Array {
  const page = QueuePage.decode(bytes);
  const usedPosition = earlier instanceof WorkQueueMachine ? earlier.highestPositionWithoutCalls : 0;
  let lastPosition = Math.max(page.lastPosition, usedPosition);
  const tasks = page.tasks.map((task) => {
    if (task.place === HELD) return { ...task, ...unheld, place: PENDING, position: ++lastPosition };
    return task.place === DELAYED ? { ...task, timeMs: Math.max(0, task.timeMs + shiftMs) } : task;
  });
  return QueuePage.encode({ ...page, lastPosition, tasks }).finish();
}

/**
 * Whether the command is refused once the cluster is at its quota. Adding tasks is refused. So is a `take` while the
 * queue's held tasks exceed `queueBytesHeldAtQuota`, because a held task takes more memory than a pending task.
 */
function addsData({ operation }: QueueCommand, machine: StateMachine<'queue'>): boolean {
  const holdsTooMuch =
    machine instanceof WorkQueueMachine && machine.heldBytes > limits.queueBytesHeldAtQuota;
  const isAdd = operation?.$case === 'add' || operation?.$case === 'enqueue';
  return isAdd || (operation?.$case === 'take' && holdsTooMuch);
}

export const workQueueType: PrimitiveType<'queue'> = {
  ...queueMessages,
  kind: 'WorkQueue',
  create: () => new WorkQueueMachine(),
  addsData,
  adaptBackupPage,
  checkSettings: checkQueueSettings,
  gauges: [
    {
      name: 'atomix_queue_pending_tasks',
      figure: 'pending',
      help: 'Tasks that wait, for a consumer or for their retry.',
    },
    { name: 'atomix_queue_in_progress_tasks', figure: 'inProgress', help: 'Tasks that a consumer holds.' },
    {
      name: 'atomix_queue_completed_tasks',
      figure: 'completed',
      help: 'Tasks completed since the queue was created or destroyed.',
    },
    { name: 'atomix_queue_dead_letters', figure: 'deadLetters', help: 'Tasks set aside after maxAttempts.' },
    {
      name: 'atomix_queue_oldest_task_age_seconds',
      figure: 'oldestTaskAgeSeconds',
      help: 'Since the next pending task, or the longest held, was added.',
    },
  ],
};
