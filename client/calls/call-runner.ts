import type { Cancel } from '../../base/clock.js';
import { AtomixError } from '../../protocol/errors.js';
import { checkOptions, type OptionRules } from '../check-options.js';
import {
  callbackOptions,
  type CallbackOptions,
  type Cancellable,
  type Executor,
} from '../events/callbacks.js';
import type { EventSource } from '../events/listeners.js';
import { callbackRules, callRules } from '../option-rules.js';
import type { CallOptions } from '../options.js';
import type { TimedOptions } from '../session/partition-client.js';
import { abortedError, checkTimeout, timeBudget } from '../session/pending-call.js';
import {
  awaitPromise,
  type BlockingIterator,
  type BlockUntil,
  type Coroutine,
  drive,
  immediately,
  mapResult,
  type Mode,
  promiseOf,
  promiseOfStep,
  type Returns,
  type Streams,
  withCurrentStack,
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
    return promiseOfStep((settle) => drive(make(), settle));
  }

  /** Like `run`, but discards the result. */
  runVoid(makeCoroutine: () => Coroutine<unknown>): Returns<M, void> {
    return this.run(makeCoroutine, (): void => undefined);
  }

  stream<Item>(pages: Pages<Item>): Streams<M, Item> {
    return (this.blockUntil ? iterateBlocking(pages, this.blockUntil) : this.iterate(pages)) as Streams<
      M,
      Item
    >;
  }

  async *iterate<Item>(pages: Pages<Item>): AsyncGenerator<Item, void> {
    const { timeSlice } = this.handle.options.partition.tracker;
    for (let next: Pages<Item> | null = pages; next !== null;) {
      const page: Page<Item> = await promiseOf(next());
      for (const item of page.items) {
        if (timeSlice.isUsedUp) await timeSlice.next();
        yield item;
      }
      next = page.next;
    }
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
    return this.handle.listeners.add(source, listener, {
      ...options,
      ...this.timedOptions(options, callbackRules),
    });
  }

  unlisten(source: EventSource<unknown> | undefined, listener: unknown): Returns<M, void> {
    return this.run(() => immediately(source && this.handle.listeners.remove(source, listener)));
  }

  /** Checks the options and that the handle is open, and fills in the default timeout. */
  timedOptions(options: CallOptions | undefined, rules: OptionRules = callRules): TimedOptions {
    this.handle.checkOpen();
    checkOptions(options, rules);
    return { timeoutMs: options?.timeoutMs ?? this.timeoutMs, signal: options?.signal };
  }

  /** Shares one timeout among the steps of a call. The returned function gives the time that is left, at least 1 ms. */
  timeBudget(options: CallOptions | undefined, rules?: OptionRules): () => TimedOptions {
    return timeBudget(this.handle.clock, this.timedOptions(options, rules));
  }

  /** Waits for a user's code, but not past the timeout or the signal. `problem` begins the message of a timeout. */
  *awaitWithin<Value>(promise: Promise<Value>, options: CallOptions, problem: string): Coroutine<Value> {
    const { timeoutMs, signal } = options;
    const { clock, options: handle } = this.handle;
    const cleanups: Cancel[] = [];
    const ended = new Promise<never>((_, reject) => {
      const onTimeout = (): void => reject(new AtomixError('Timeout', `${problem} in ${timeoutMs} ms.`));
      if (signal?.aborted) reject(abortedError(signal));
      if (timeoutMs !== undefined) cleanups.push(clock.after(timeoutMs, onTimeout));
      cleanups.push(handle.partition.tracker.onAbort(signal, () => reject(abortedError(signal))));
    });
    try {
      return yield* awaitPromise(Promise.race([promise, ended]));
    } finally {
      for (const cleanup of cleanups) cleanup();
    }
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
  throw withCurrentStack(outcome?.error, runBlocking);
}
