import { TaskPlace } from '../../protocol/messages.js';
import { GroupIndex } from './group-index.js';
import { heapCharge, itemMemoryBytes, mapLazily } from './pages.js';
import { type FreezeScope, OrderedStore, type StoreRecord } from '../store/ordered-store.js';
import { numberMap } from '../store/sorted-map.js';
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

  /** Finds a task by its key: its position if it is pending, or its id if it is a dead letter. */
  get(number: number): Task | undefined {
    const key = packNumber(number);
    const value = this.store.get(key);
    return value === undefined ? undefined : this.unpack({ key, value });
  }

  /** Lists the pending tasks or dead letters whose key is above `number`. */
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
  readonly pending = new TaskList(PENDING, ({ position }) => packNumber(position));
  readonly delayed = new TaskList(DELAYED, ({ timeMs, taskId }) =>
    concat(packNumber(timeMs), packNumber(taskId)),
  );
  /** The dead letters. */
  readonly dead = new TaskList(DEAD, ({ taskId }) => packNumber(taskId));
  /** Keyed by claim number, which is also the order in which the tasks were taken. */
  readonly held = numberMap<Task>();
  readonly heldById = new Map<number, Task>();
  heldBytes = 0;
  private readonly byOwner = new GroupIndex<Task>();

  get size(): number {
    return this.pending.size + this.delayed.size + this.dead.size + this.held.size;
  }

  get bytes(): number {
    return this.pending.bytes + this.delayed.bytes + this.dead.bytes + this.heldBytes;
  }

  add(task: Task): void {
    this.payloadBytesMax = Math.max(this.size === 0 ? 0 : this.payloadBytesMax, task.payload.length);
    if (task.place !== HELD) return this.listOf(task).add(task);
    this.heldBytes += memoryBytes(task);
    this.held.set(task.position, task);
    this.heldById.set(task.taskId, task);
    this.byOwner.add(task.owner, task);
  }

  remove(task: Task): void {
    if (task.place !== HELD) return this.listOf(task).remove(task);
    this.heldBytes -= memoryBytes(task);
    this.held.delete(task.position);
    this.heldById.delete(task.taskId);
    this.byOwner.delete(task.owner, task);
  }

  move(task: Task, changes: Partial<Task>): Task {
    const moved = { ...task, ...changes };
    this.remove(task);
    this.add(moved);
    return moved;
  }

  /** Returns the owner's tasks in the order in which they were added to the queue. */
  heldBy(owner: string): Task[] {
    return this.byOwner.list(owner, (a, b) => a.taskId - b.taskId);
  }

  /** Returns all tasks as they are now, however late the result is read. */
  freeze(scope: FreezeScope): Iterable<Task> {
    const { pending, held, delayed, dead } = this;
    const lists = [pending.freeze(scope), held.clone().values(), delayed.freeze(scope), dead.freeze(scope)];
    function* all(): Generator<Task> {
      for (const list of lists) yield* list;
    }
    return all();
  }

  clear(): void {
    this.heldBytes = 0;
    for (const part of [this.pending, this.held, this.delayed, this.dead, this.heldById, this.byOwner])
      part.clear();
  }

  private listOf({ place }: Task): TaskList {
    if (place === PENDING) return this.pending;
    return place === DELAYED ? this.delayed : this.dead;
  }
}

/** The fields that precede a task's payload in the store. */
function packTaskHead({ taskId, attempts, position, timeMs, addedAtWallMs, error }: Task): StoredBytes {
  const numbers = [taskId, attempts, position, timeMs, addedAtWallMs].map(packNumber).reduce(concat);
  return concat(numbers, packBytes(packText(error)));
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
    error: unpackText(reader.bytes()),
    payload: reader.restUncopied(),
    owner: '',
    ticket: '',
  };
}

function memoryBytes({ payload, error }: Task): number {
  return heapCharge(2 * itemMemoryBytes + payload.length + error.length);
}
