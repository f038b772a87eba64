import {
  type CallbackOptions,
  callbackOptions,
  type Cancellable,
  type Executor,
} from '../events/callbacks.js';
import type { EventSource } from '../events/listeners.js';
import type { CallOptions } from '../options.js';
import type { TimedOptions } from '../session/partition-client.js';
import { checkTimeout } from '../session/pending-call.js';
import type { Binding } from './binding.js';
import type { BlockingIterator, Mode, Returns, Streams } from './mode.js';
import type { Page, Pages } from './pages.js';
import { drive, immediately, type Plan, promiseOf } from './plan.js';

/** Does the client's work on this thread until the condition holds. */
export type BlockUntil = (isDone: () => boolean) => void;

/** One way to use a handle: with promises or blocking, and with a default timeout. It runs the plans. */
export class Face<M extends Mode> {
  readonly binding: Binding;
  private readonly timeoutMs: number;
  private readonly blockUntil: BlockUntil | null;

  private constructor(binding: Binding, timeoutMs: number, blockUntil: BlockUntil | null) {
    this.binding = binding;
    this.timeoutMs = timeoutMs;
    this.blockUntil = blockUntil;
  }

  static async(binding: Binding): Face<'async'> {
    return new Face(binding, binding.options.defaultTimeoutMs, null);
  }

  get isBlocking(): boolean {
    return this.blockUntil !== null;
  }

  blocking(timeoutMs: number = this.timeoutMs): Face<'blocking'> {
    checkTimeout(timeoutMs);
    this.binding.checkOpen();
    return new Face(this.binding, timeoutMs, this.binding.options.startBlocking());
  }

  /** The plan is made in here, so that a bad argument rejects like any other failure. */
  run<Value>(makePlan: () => Plan<Value>): Returns<M, Value>;
  run<From, To>(makePlan: () => Plan<From>, convert: (value: From) => To): Returns<M, To>;
  run(makePlan: () => Plan<unknown>, convert?: (value: unknown) => unknown): unknown {
    const plan = converted(makePlan, convert);
    return this.blockUntil ? block(plan, this.blockUntil) : promiseOf(plan);
  }

  /** As `run`, for a call whose result says nothing. */
  perform(makePlan: () => Plan<unknown>): Returns<M, void> {
    return this.run(makePlan, (): void => undefined);
  }

  stream<Item>(pages: Pages<Item>): Streams<M, Item> {
    return (this.blockUntil ? iterateBlocking(pages, this.blockUntil) : iterate(pages)) as Streams<M, Item>;
  }

  blockingIterator<Item>(pages: Pages<Item>): BlockingIterator<M, Item> {
    const iterator = this.isBlocking ? (): Streams<M, Item> => this.stream(pages) : undefined;
    return iterator as BlockingIterator<M, Item>;
  }

  listen<Event>(
    source: EventSource<Event>,
    listener: (event: Event) => unknown,
    executor: Executor | CallbackOptions | undefined,
  ): Plan<Cancellable> {
    const options = callbackOptions(listener, executor);
    return this.binding.listeners.add({ source, listener }, { ...options, ...this.timed(options) });
  }

  unlisten(source: EventSource<unknown>, listener: unknown): Returns<M, void> {
    return this.run(() => immediately(this.binding.listeners.remove(source, listener)));
  }

  timed(options: CallOptions | undefined): TimedOptions {
    this.binding.checkOpen();
    return { timeoutMs: options?.timeoutMs ?? this.timeoutMs, signal: options?.signal };
  }

  /** For a call of several steps, which share one timeout. */
  budget(options: CallOptions | undefined): () => CallOptions {
    const { timeoutMs, signal } = this.timed(options);
    checkTimeout(timeoutMs);
    const { clock } = this.binding;
    const endsAtMs = clock.nowMs() + timeoutMs;
    return () => ({ timeoutMs: Math.max(1, Math.round(endsAtMs - clock.nowMs())), signal });
  }
}

function* converted(makePlan: () => Plan<unknown>, convert?: (value: unknown) => unknown): Plan<unknown> {
  const value = yield* makePlan();
  return convert ? convert(value) : value;
}

export async function* iterate<Item>(pages: Pages<Item>): AsyncGenerator<Item, void> {
  for (let next: Pages<Item> | null = pages; next !== null;) {
    const page: Page<Item> = await promiseOf(next());
    yield* page.items;
    next = page.next;
  }
}

function* iterateBlocking<Item>(pages: Pages<Item>, blockUntil: BlockUntil): Generator<Item, void> {
  for (let next: Pages<Item> | null = pages; next !== null;) {
    const page: Page<Item> = block(next(), blockUntil);
    yield* page.items;
    next = page.next;
  }
}

function block<Value>(plan: Plan<Value>, blockUntil: BlockUntil): Value {
  const endings: ({ value: Value } | { error: unknown })[] = [];
  drive(plan, { resolve: (value) => endings.push({ value }), reject: (error) => endings.push({ error }) });
  blockUntil(() => endings.length > 0);
  const [ending] = endings;
  if (ending && 'value' in ending) return ending.value;
  throw ending?.error;
}
