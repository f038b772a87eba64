// A blocked thread runs no promise callbacks. So a call's steps are written as a generator, which both the
// asynchronous and the blocking runner can run.
import { type ErrorCode, hasCode } from '../../protocol/errors.js';

/** A handle returns promises. The one that its `sync()` gives blocks the thread and returns plain values. */
export type Mode = 'async' | 'blocking';

/** A promise of the value, or on a blocking handle the value itself. */
export type Returns<M extends Mode, Value> = M extends 'async' ? Promise<Value> : Value;

/** Items for `for await`, or on a blocking handle for `for`. They are fetched a page at a time. */
export type Streams<M extends Mode, Item> = M extends 'async'
  ? AsyncGenerator<Item, void>
  : Generator<Item, void>;

/** Only a blocking handle can be iterated without `await`. */
export type BlockingIterator<M extends Mode, Item> = M extends 'async'
  ? undefined
  : () => Generator<Item, void>;

export interface Settle<Value> {
  resolve(value: Value): void;
  reject(error: unknown): void;
}

/** Something to wait for. It settles once, or throws. */
export type Step<Value> = (settle: Settle<Value>) => void;
export type Coroutine<Value> = Generator<Step<unknown>, Value, unknown>;

export function* waitFor<Value>(step: Step<Value>): Coroutine<Value> {
  return (yield step) as Value;
}

/** Only for calls that have no blocking form, as a blocked thread never sees a promise settle. */
export function awaitPromise<Value>(promise: Promise<Value>): Coroutine<Value> {
  return waitFor((settle) => {
    promise.then(
      (value) => settle.resolve(value),
      (error: unknown) => settle.reject(error),
    );
  });
}

export function immediately<Value>(value: Value): Coroutine<Value> {
  return waitFor((settle) => settle.resolve(value));
}

export function* mapResult<From, To>(
  coroutine: Coroutine<From>,
  convert: (value: From) => To,
): Coroutine<To> {
  return convert(yield* coroutine);
}

/** For a failure that is an ordinary answer. */
export function* nullOn<Value>(code: ErrorCode, coroutine: Coroutine<Value>): Coroutine<Value | null> {
  try {
    return yield* coroutine;
  } catch (error) {
    if (hasCode(error, code)) return null;
    throw error;
  }
}

export function drive<Value>(coroutine: Coroutine<Value>, settle: Settle<Value>): void {
  new Driver(coroutine, settle).resolve(undefined);
}

/** Hands each step's ending to the coroutine, and starts the next. */
class Driver<Value> implements Settle<unknown> {
  private readonly coroutine: Coroutine<Value>;
  private readonly settle: Settle<Value>;

  constructor(coroutine: Coroutine<Value>, settle: Settle<Value>) {
    this.coroutine = coroutine;
    this.settle = settle;
  }

  resolve(value: unknown): void {
    this.advance(false, value);
  }

  reject(error: unknown): void {
    this.advance(true, error);
  }

  private advance(hasFailed: boolean, input: unknown): void {
    let next: IteratorResult<Step<unknown>, Value>;
    try {
      next = hasFailed ? this.coroutine.throw(input) : this.coroutine.next(input);
    } catch (error) {
      return this.settle.reject(error);
    }
    if (next.done) return this.settle.resolve(next.value);
    try {
      next.value(this);
    } catch (error) {
      this.reject(error);
    }
  }
}

export function promiseOf<Value>(coroutine: Coroutine<Value>): Promise<Value> {
  return new Promise((resolve, reject) => drive(coroutine, { resolve, reject }));
}

/** Does the client's work on this thread until the condition holds. */
export type BlockUntil = (isDone: () => boolean) => void;
