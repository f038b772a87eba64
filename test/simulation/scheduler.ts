import type { Clock } from '../../base/clock.js';
import type { Random } from '../support/random.js';

interface SimEvent {
  readonly atMs: number;
  readonly order: number;
  readonly owner: SimProcess;
  task: (() => void) | null;
}

/** One run of one program. Its events wait while it is paused, and are dropped once it is dead. */
export class SimProcess implements Clock {
  alive = true;
  afterStep = () => {};
  private held: (() => void)[] | null = null;

  /** `rate` is how fast its clock runs against true time. */
  constructor(
    private readonly scheduler: Scheduler,
    private readonly rate = 1,
    private readonly offsetMs = 0,
  ) {}

  nowMs() {
    return this.offsetMs + this.scheduler.nowMs * this.rate;
  }

  wallClockMs() {
    return 1_700_000_000_000 + Math.floor(this.nowMs());
  }

  after(delayMs: number, task: () => void) {
    let cancelled = false;
    const event = this.scheduler.add(this, delayMs / this.rate, () => cancelled || task());
    return () => {
      cancelled = true;
      event.task = null;
    };
  }

  defer(task: () => void) {
    this.scheduler.add(this, 0.01, task);
  }

  random() {
    return this.scheduler.random.next();
  }

  sleep(delayMs: number) {
    return new Promise<void>((resolve) => this.after(delayMs, resolve));
  }

  get isPaused() {
    return this.held !== null;
  }

  pause() {
    this.held ??= [];
  }

  resume() {
    for (const task of this.held ?? []) this.scheduler.add(this, 0, task);
    this.held = null;
  }

  /** Whether it ran. */
  run(task: () => void) {
    if (!this.alive) return false;
    if (this.held) {
      this.held.push(task);
      return false;
    }
    task();
    return true;
  }
}

/** Simulated time: a heap of events, run one at a time. */
export class Scheduler {
  nowMs = 0;
  steps = 0;
  private readonly heap: SimEvent[] = [];
  private added = 0;

  constructor(readonly random: Random) {}

  add(owner: SimProcess, delayMs: number, task: () => void) {
    const event: SimEvent = { atMs: this.nowMs + delayMs, order: this.added++, owner, task };
    let position = this.heap.length;
    for (let parent = (position - 1) >> 1; position > 0; parent = (position - 1) >> 1) {
      if (!isBefore(event, this.heap[parent]!)) break;
      this.heap[position] = this.heap[parent]!;
      position = parent;
    }
    this.heap[position] = event;
    return event;
  }

  /** Runs events until the work ends. Every promise that an event resolves settles before the next event. */
  async run<T>(work: Promise<T>): Promise<T> {
    let isDone = false as boolean;
    const finish = () => (isDone = true);
    work.then(finish, finish);
    await microtasksDone();
    while (!isDone) {
      const event = this.take();
      if (event === undefined) throw new Error('nothing is left to run, and the work has not ended');
      this.nowMs = event.atMs;
      if (event.task === null || !event.owner.run(event.task)) continue;
      this.steps++;
      await microtasksDone();
      if (event.owner.alive) event.owner.afterStep();
    }
    return work;
  }

  private take() {
    const { heap } = this;
    const first = heap[0];
    const last = heap.pop();
    if (last === undefined || heap.length === 0) return first;
    let position = 0;
    for (let child = 1; child < heap.length; child = 2 * position + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1]!, heap[child]!)) child++;
      if (!isBefore(heap[child]!, last)) break;
      heap[position] = heap[child]!;
      position = child;
    }
    heap[position] = last;
    return first;
  }
}

function isBefore(a: SimEvent, b: SimEvent) {
  return a.atMs === b.atMs ? a.order < b.order : a.atMs < b.atMs;
}

/** A tick that is queued from a microtask runs only when no microtask is left. */
function microtasksDone() {
  return new Promise<void>((resolve) => process.nextTick(resolve));
}
