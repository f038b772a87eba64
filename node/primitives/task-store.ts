import { TaskPlace } from '../../protocol/messages.js';
import { Groups } from './groups.js';
import { itemMemoryBytes } from './pages.js';
import { numberMap, SortedMap } from './sorted-map.js';
import type { StoredBytes } from './stored-bytes.js';

export interface Task {
  readonly place: TaskPlace;
  readonly taskId: number;
  readonly payload: StoredBytes;
  readonly attempts: number;
  readonly error: string;
  /** From one counter of the queue: its turn while it is pending, and its claim while it is held. */
  readonly position: number;
  /** When it was taken while it is held, and when it is due while it is delayed. */
  readonly timeMs: number;
  readonly addedAtWallMs: number;
  /** These two are set while it is held. */
  readonly owner: string;
  readonly ticket: string;
}

const { PENDING, HELD, DELAYED } = TaskPlace;

/** Each task is in one of four trees, and the first of each is the one to be dealt with next. */
export class TaskStore {
  bytes = 0;
  /** No payload is longer than this. */
  payloadBytesMax = 0;
  readonly pending = numberMap<Task>();
  /** By claim, so also by when they were taken. */
  readonly held = numberMap<Task>();
  readonly delayed = new SortedMap<Task, Task>(
    undefined,
    (a, b) => a.timeMs - b.timeMs || a.taskId - b.taskId,
  );
  /** By id. */
  readonly dead = numberMap<Task>();
  readonly heldById = new Map<number, Task>();
  private readonly byOwner = new Groups<Task>();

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

  /** In the order in which they were added. */
  heldBy(owner: string): Task[] {
    return this.byOwner.list(owner, (a, b) => a.taskId - b.taskId);
  }

  /** All tasks as they are now, however late they are read. */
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
