import { TaskPlace } from '../../protocol/messages.js';
import { GroupIndex } from './group-index.js';
import { heapCharge, itemMemoryBytes, mapLazily } from './pages.js';
import { type FreezeScope, OrderedStore, type StoreRecord } from '../store/ordered-store.js';
import { numberMap, stringMap } from '../store/sorted-map.js';
import {
  concat,
  FieldReader,
  packBytes,
  packNumber,
  packText,
  type StoredBytes,
  type StoredValue,
  unpackText,
} from '../store/stored-bytes.js';

export interface Task {
  /** Whether the task is pending, held by a consumer, waiting out a delay, or a dead letter. */
  readonly place: TaskPlace;
  readonly taskId: number;
  readonly payload: StoredValue;
  readonly attempts: number;
  readonly error: string;
  /**
   * For a pending task, its order in the queue, lowest first. For a held task, its claim number, which identifies one
   * taking of the task. Both come from the same counter.
   */
  readonly position: number;
  /** When a held task was taken, or when a delayed task is due, by the clock that stamps Raft entries (`LogClock`). */
  readonly timeMs: number;
  readonly addedAtWallMs: number;
  /**
   * Empty unless the task is held. `owner` is the consumer's handle, and `ticket` the client's id for the `take` call.
   */
  readonly owner: string;
  readonly ticket: string;
  /** Tasks with a higher priority are taken first. Absent means 0. */
  readonly priority?: number;
  readonly deduplicationId?: string;
  /** When the claim of a held task times out, if its consumer has extended it. */
  readonly extendedUntilMs?: number;
}

const { PENDING, HELD, DELAYED, DEAD } = TaskPlace;

/** The tasks in one place other than `HELD`, in the order of a key that is made from each task. */
class TaskList {
  private readonly store = new OrderedStore();
  /** The first task, or null if it has to be looked up again. Every call of the queue asks for it. */
  private cachedFirst: Task | undefined | null;
  private readonly keyOf: (task: Task) => StoredBytes;
  private readonly unpack: (record: StoreRecord) => Task;

  constructor(place: TaskPlace, keyOf: (task: Task) => StoredBytes) {
    this.keyOf = keyOf;
    this.unpack = ({ value }): Task => unpackTask(place, value);
  }

  get size(): number {
    return this.store.size;
  }

  get isEmpty(): boolean {
    return this.store.isEmpty;
  }

  get bytes(): number {
    const payload = this.cachedFirst?.payload;
    return this.store.bytes + (typeof payload === 'string' ? payload.length : 0);
  }

  get first(): Task | undefined {
    if (this.cachedFirst !== null) return this.cachedFirst;
    const record = this.store.records().next().value;
    return (this.cachedFirst = record && this.unpack(record));
  }

  /** Returns the first task whose key starts with this number or a higher one. */
  firstFrom(number: number): Task | undefined {
    const record = this.store.records(packNumber(number)).next().value;
    return record && this.unpack(record);
  }

  /** Finds a task in a list whose keys are single numbers. */
  get(number: number): Task | undefined {
    const key = packNumber(number);
    const value = this.store.get(key);
    return value === undefined ? undefined : this.unpack({ key, value });
  }

  /** Lists the tasks whose key is above `number`, in a list whose keys are single numbers. */
  after(number: number): Iterable<Task> {
    return mapLazily(this.store.recordsAfter(packNumber(number)), this.unpack);
  }

  add(task: Task): void {
    this.store.set(this.keyOf(task), packTaskHead(task), task.payload);
    this.cachedFirst = null;
  }

  remove(task: Task): void {
    this.store.delete(this.keyOf(task));
    this.cachedFirst = null;
  }

  freeze(scope: FreezeScope): Iterable<Task> {
    return mapLazily(this.store.freeze(scope), this.unpack);
  }

  clear(): void {
    this.store.clear();
    this.cachedFirst = undefined;
  }
}

/**
 * A work queue's tasks, in one list for each `TaskPlace`. The first task in a list is the next to be dealt with. Held
 * tasks stay on the heap: they are few and short-lived, and are looked up in three ways.
 */
export class TaskStore {
  /** An upper bound on the length of the stored payloads. */
  payloadBytesMax = 0;
  readonly pending = new TaskList(PENDING, ({ priority = 0, position }) =>
    concat(packNumber(-priority), packNumber(position)),
  );
  readonly delayed = new TaskList(DELAYED, ({ timeMs, taskId }) =>
    concat(packNumber(timeMs), packNumber(taskId)),
  );
  /** The dead letters. */
  readonly dead = new TaskList(DEAD, ({ taskId }) => packNumber(taskId));
  /** The held tasks whose claims have not been extended, by claim number. That is the order in which they time out. */
  readonly held = numberMap<Task>();
  /** The other held tasks, in the order in which they time out. */
  readonly extended = stringMap<Task>();
  readonly heldById = new Map<number, Task>();
  heldBytes = 0;
  private readonly byOwner = new GroupIndex<Task>();
  private readonly taskIdsByDeduplicationId = new OrderedStore();

  get size(): number {
    return this.pending.size + this.delayed.size + this.dead.size + this.heldById.size;
  }

  get bytes(): number {
    const { pending, delayed, dead, taskIdsByDeduplicationId } = this;
    return pending.bytes + delayed.bytes + dead.bytes + taskIdsByDeduplicationId.bytes + this.heldBytes;
  }

  add(task: Task): void {
    this.place(task);
    if (task.deduplicationId !== undefined)
      this.taskIdsByDeduplicationId.set(packText(task.deduplicationId), packNumber(task.taskId));
  }

  remove(task: Task): void {
    this.unplace(task);
    if (task.deduplicationId !== undefined)
      this.taskIdsByDeduplicationId.delete(packText(task.deduplicationId));
  }

  move(task: Task, changes: Partial<Task>): Task {
    const moved = { ...task, ...changes };
    this.unplace(task);
    this.place(moved);
    return moved;
  }

  /** Returns the id of the task that has this deduplication id, wherever in the queue the task is. */
  findDuplicate(deduplicationId: string): number | undefined {
    const packed = this.taskIdsByDeduplicationId.get(packText(deduplicationId));
    return packed === undefined ? undefined : new FieldReader(packed).number();
  }

  /** Returns the pending task that is first among those of one priority. */
  firstPendingWith(priority: number | undefined): Task | undefined {
    const task = this.pending.firstFrom(-(priority ?? 0));
    return task?.priority === priority ? task : undefined;
  }

  /** Returns the owner's tasks in the order in which they were added to the queue. */
  heldBy(owner: string): Task[] {
    return this.byOwner.list(owner, (a, b) => a.taskId - b.taskId);
  }

  /** Returns all tasks as they are now, however late the result is read. */
  freeze(scope: FreezeScope): Iterable<Task> {
    const { pending, held, extended, delayed, dead } = this;
    const lists = [
      pending.freeze(scope),
      held.clone().values(),
      extended.clone().values(),
      delayed.freeze(scope),
      dead.freeze(scope),
    ];
    function* all(): Generator<Task> {
      for (const list of lists) yield* list;
    }
    return all();
  }

  clear(): void {
    this.heldBytes = 0;
    for (const list of [this.pending, this.held, this.extended, this.delayed, this.dead]) list.clear();
    for (const index of [this.heldById, this.byOwner, this.taskIdsByDeduplicationId]) index.clear();
  }

  private place(task: Task): void {
    this.payloadBytesMax = Math.max(this.size === 0 ? 0 : this.payloadBytesMax, task.payload.length);
    if (task.place !== HELD) return this.listOf(task).add(task);
    this.heldBytes += memoryBytes(task);
    if (task.extendedUntilMs === undefined) this.held.set(task.position, task);
    else this.extended.set(extendedKeyOf(task), task);
    this.heldById.set(task.taskId, task);
    this.byOwner.add(task.owner, task);
  }

  private unplace(task: Task): void {
    if (task.place !== HELD) return this.listOf(task).remove(task);
    this.heldBytes -= memoryBytes(task);
    if (task.extendedUntilMs === undefined) this.held.delete(task.position);
    else this.extended.delete(extendedKeyOf(task));
    this.heldById.delete(task.taskId);
    this.byOwner.delete(task.owner, task);
  }

  private listOf({ place }: Task): TaskList {
    if (place === PENDING) return this.pending;
    return place === DELAYED ? this.delayed : this.dead;
  }
}

function extendedKeyOf({ extendedUntilMs = 0, position }: Task): StoredBytes {
  return concat(packNumber(extendedUntilMs), packNumber(position));
}

/** The fields that precede a task's payload in the store. */
function packTaskHead(task: Task): StoredBytes {
  const {
    taskId,
    attempts,
    position,
    timeMs,
    addedAtWallMs,
    priority = 0,
    error,
    deduplicationId = '',
  } = task;
  const numbers = [taskId, attempts, position, timeMs, addedAtWallMs, priority]
    .map(packNumber)
    .reduce(concat);
  return concat(numbers, concat(packBytes(packText(error)), packBytes(packText(deduplicationId))));
}

function unpackTask(place: TaskPlace, packed: StoredValue): Task {
  const reader = new FieldReader(packed);
  return {
    place,
    taskId: reader.number(),
    attempts: reader.number(),
    position: reader.number(),
    timeMs: reader.number(),
    addedAtWallMs: reader.number(),
    priority: reader.number() || undefined,
    error: unpackText(reader.bytes()),
    deduplicationId: unpackText(reader.bytes()) || undefined,
    payload: reader.restUncopied(),
    owner: '',
    ticket: '',
    extendedUntilMs: undefined,
  };
}

function memoryBytes({ payload, error, deduplicationId = '' }: Task): number {
  return heapCharge(2 * itemMemoryBytes + payload.length + error.length + deduplicationId.length);
}
