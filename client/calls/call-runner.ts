import {
  callbackOptions,
  type CallbackOptions,
  type Cancellable,
  type Executor,
} from '../events/callbacks.js';
import type { EventSource } from '../events/listeners.js';
import type { CallOptions } from '../options.js';
import type { TimedOptions } from '../session/partition-client.js';
import { checkTimeout } from '../session/pending-call.js';
import {
  type BlockingIterator,
  type BlockUntil,
  drive,
  immediately,
  mapResult,
  type Mode,
  type Coroutine,
  promiseOf,
  type Returns,
  type Streams,
} from './coroutine.js';
import type { HandleState } from './handle-state.js';
import type { Page, Pages } from './pages.js';

type Convert = (value: unknown) => unknown;

/** Runs the coroutines of one handle, either with promises or by blocking the thread, and with a default timeout. */
export class CallRunner<M extends Mode> {
  readonly handle: HandleState;
  private readonly timeoutMs: number;
  private readonly blockUntil: BlockUntil | null;

  private constructor(handle: HandleState, timeoutMs: number, blockUntil: BlockUntil | null) {
    this.handle = handle;
    this.timeoutMs = timeoutMs;
    this.blockUntil = blockUntil;
  }

  static async(handle: HandleState): CallRunner<'async'> {
    return new CallRunner(handle, handle.options.defaultTimeoutMs, null);
  }

  get isBlocking(): boolean {
    return this.blockUntil !== null;
  }

  blocking(timeoutMs: number = this.timeoutMs): CallRunner<'blocking'> {
    checkTimeout(timeoutMs);
    this.handle.checkOpen();
    return new CallRunner(this.handle, timeoutMs, this.handle.options.startBlocking());
  }

  /** Runs a call. It takes a function that makes the coroutine, so that a bad argument rejects like any other error. */
  run<Value>(makeCoroutine: () => Coroutine<Value>): Returns<M, Value>;
  run<From, To>(makeCoroutine: () => Coroutine<From>, convert: (value: From) => To): Returns<M, To>;
  run(makeCoroutine: () => Coroutine<unknown>, convert?: Convert): unknown {
    const make = convert ? (): Coroutine<unknown> => mapResult(makeCoroutine(), convert) : makeCoroutine;
    if (this.blockUntil) return runBlocking(make(), this.blockUntil);
    return new Promise((resolve, reject) => drive(make(), { resolve, reject }));
  }

  /** Like `run`, but discards the result. */
  runVoid(makeCoroutine: () => Coroutine<unknown>): Returns<M, void> {
    return this.run(makeCoroutine, (): void => undefined);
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
  ): Coroutine<Cancellable> {
    const options = callbackOptions(listener, executor);
    return this.handle.listeners.add(source, listener, { ...options, ...this.timedOptions(options) });
  }

  unlisten(source: EventSource<unknown> | undefined, listener: unknown): Returns<M, void> {
    return this.run(() => immediately(source && this.handle.listeners.remove(source, listener)));
  }

  /** Checks that the handle is open, and fills in the default timeout. */
  timedOptions(options: CallOptions | undefined): TimedOptions {
    this.handle.checkOpen();
    return { timeoutMs: options?.timeoutMs ?? this.timeoutMs, signal: options?.signal };
  }

  /** Shares one timeout among the steps of a call. The returned function gives the time that is left, at least 1 ms. */
  timeBudget(options: CallOptions | undefined): () => TimedOptions {
    const { timeoutMs, signal } = this.timedOptions(options);
    checkTimeout(timeoutMs);
    const { clock } = this.handle;
    const endsAtMs = clock.nowMs() + timeoutMs;
    return () => ({ timeoutMs: Math.max(1, Math.round(endsAtMs - clock.nowMs())), signal });
  }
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
    const page: Page<Item> = runBlocking(next(), blockUntil);
    yield* page.items;
    next = page.next;
  }
}

function runBlocking<Value>(coroutine: Coroutine<Value>, blockUntil: BlockUntil): Value {
  const outcomes: ({ value: Value } | { error: unknown })[] = [];
  drive(coroutine, {
    resolve: (value) => outcomes.push({ value }),
    reject: (error) => outcomes.push({ error }),
  });
  blockUntil(() => outcomes.length > 0);
  const [outcome] = outcomes;
  if (outcome && 'value' in outcome) return outcome.value;
  throw outcome?.error;
}
