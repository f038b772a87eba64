import { TaskPlace } from '../../protocol/messages.js';
import { GroupIndex } from './group-index.js';
import { itemMemoryBytes } from './pages.js';
import { numberMap, SortedMap } from './sorted-map.js';
import type { StoredBytes } from './stored-bytes.js';

export interface Task {
  /** Whether the task is pending, held by a consumer, waiting out a delay, or a dead letter. */
  readonly place: TaskPlace;
  readonly taskId: number;
  readonly payload: StoredBytes;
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

const { PENDING, HELD, DELAYED } = TaskPlace;

/** A work queue's tasks, in one tree for each `TaskPlace`. The first task in a tree is the next to be dealt with. */
export class TaskStore {
  bytes = 0;
  /** No stored payload is longer than this. It bounds a `take`'s result, and starts afresh once the store is empty. */
  payloadBytesMax = 0;
  readonly pending = numberMap<Task>();
  /** Keyed by claim number, which is also the order in which the tasks were taken. */
  readonly held = numberMap<Task>();
  readonly delayed = new SortedMap<Task, Task>(
    undefined,
    (a, b) => a.timeMs - b.timeMs || a.taskId - b.taskId,
  );
  /** The dead letters, keyed by task id. */
  readonly dead = numberMap<Task>();
  readonly heldById = new Map<number, Task>();
  private readonly byOwner = new GroupIndex<Task>();

  add(task: Task): void {
    this.payloadBytesMax = Math.max(this.bytes === 0 ? 0 : this.payloadBytesMax, task.payload.length);
    this.bytes += memoryBytes(task);
    if (task.place === PENDING) this.pending.set(task.position, task);
    else if (task.place === DELAYED) this.delayed.set(task, task);
    else if (task.place !== HELD) this.dead.set(task.taskId, task);
    else {
      this.held.set(task.position, task);
      this.heldById.set(task.taskId, task);
      this.byOwner.add(task.owner, task);
    }
  }

  remove(task: Task): void {
    this.bytes -= memoryBytes(task);
    if (task.place === PENDING) this.pending.delete(task.position);
    else if (task.place === DELAYED) this.delayed.delete(task);
    else if (task.place !== HELD) this.dead.delete(task.taskId);
    else {
      this.held.delete(task.position);
      this.heldById.delete(task.taskId);
      this.byOwner.delete(task.owner, task);
    }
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
  freeze(): Iterable<Task> {
    const trees = [this.pending.clone(), this.held.clone(), this.delayed.clone(), this.dead.clone()];
    function* all(): Generator<Task> {
      for (const tree of trees) yield* tree.values();
    }
    return all();
  }

  clear(): void {
    this.bytes = 0;
    for (const part of [this.pending, this.held, this.delayed, this.dead, this.heldById, this.byOwner])
      part.clear();
  }
}

function memoryBytes({ payload, error }: Task): number {
  return 2 * itemMemoryBytes + payload.length + error.length;
}
