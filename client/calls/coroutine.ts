// A blocked thread runs no promise callbacks, so a blocking call cannot be built on async functions. Each call is
// written once as a generator (a coroutine), which CallRunner can drive either asynchronously or by blocking.
import { AtomixError, type ErrorCode, hasCode } from '../../protocol/errors.js';

/**
 * How a handle's calls return. An `'async'` handle returns promises. A `'blocking'` handle, which `sync()` gives,
 * blocks the thread and returns plain values.
 */
export type Mode = 'async' | 'blocking';

/** The result of a call: a promise of the value, or the value itself on a blocking handle. */
export type Returns<M extends Mode, Value> = M extends 'async' ? Promise<Value> : Value;

/** Items that are fetched a page at a time. Read them with `for await`, or with `for` on a blocking handle. */
export type Streams<M extends Mode, Item> = M extends 'async'
  ? AsyncGenerator<Item, void>
  : Generator<Item, void>;

/** The type of a handle's `Symbol.iterator`. Only a blocking handle has one, and can be iterated without `await`. */
export type BlockingIterator<M extends Mode, Item> = M extends 'async'
  ? undefined
  : () => Generator<Item, void>;

export interface Settle<Value> {
  resolve(value: Value): void;
  reject(error: unknown): void;
}

/** An operation that a coroutine yields in order to wait for it. A step must either call `settle` once or throw. */
export type Step<Value> = (settle: Settle<Value>) => void;
export type Coroutine<Value> = Generator<Step<unknown>, Value, unknown>;

export function* waitFor<Value>(step: Step<Value>): Coroutine<Value> {
  return (yield step) as Value;
}

/** Waits for a promise. Use it only in calls with no blocking form, as a blocked thread never sees a promise settle. */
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

export function* mapResult<From, To>(call: Coroutine<From>, convert: (value: From) => To): Coroutine<To> {
  return convert(yield* call);
}

/** Runs the coroutine, and returns one field of its result. */
export function* pick<From, Key extends keyof From>(key: Key, call: Coroutine<From>): Coroutine<From[Key]> {
  return (yield* call)[key];
}

/** Runs the coroutine, and returns null if it fails with the given error code. */
export function* nullOnError<Value>(code: ErrorCode, coroutine: Coroutine<Value>): Coroutine<Value | null> {
  try {
    return yield* coroutine;
  } catch (error) {
    if (hasCode(error, code)) return null;
    throw error;
  }
}

/** Runs a coroutine to its end: starts each step that it yields, and resumes it with that step's result or error. */
export function drive<Value>(coroutine: Coroutine<Value>, settle: Settle<Value>): void {
  new Driver(coroutine, settle).resolve(undefined);
}

/**
 * Runs one coroutine. Each step reports its result or error to the driver, which then resumes the coroutine. It is a
 * class because every call needs a driver, and a set of closures would cost more to create.
 */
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
  return promiseOfStep((settle) => drive(coroutine, settle));
}

/** Starts a step, and returns a promise of its result. An `AtomixError` gets the stack of the code that made the call. */
export function promiseOfStep<Value>(step: Step<Value>): Promise<Value> {
  return new Promise((resolve, reject) => {
    let hasReturned = false;
    const fail = (error: unknown): void => {
      if (hasReturned) resolve(throwToAwaiters(error));
      // The caller is still on the stack.
      else reject(withCurrentStack(error, promiseOfStep));
    };
    try {
      step({ resolve, reject: fail });
    } catch (error) {
      fail(error);
    }
    hasReturned = true;
  });
}

/**
 * Throws the error with a stack that shows the code which awaits the call. A failure arrives in the callback of a
 * socket or a timer, whose stack says nothing to the user, and recording a stack at the start of each call would cost
 * more than the call. So this function waits until the call's promise is chained to its own, and then records the
 * stack, to which V8 adds the awaiting functions.
 */
async function throwToAwaiters(error: unknown): Promise<never> {
  // Linking this function's promise to the call's promise takes one microtask, so this function resumes after two.
  await Promise.resolve();
  await Promise.resolve();
  throw withCurrentStack(error, withCurrentStack);
}

/**
 * Gives an `AtomixError` the current stack, starting at the caller of `above`. It returns a copy, because one error may
 * fail many calls. Any other error is returned unchanged.
 */
export function withCurrentStack(error: unknown, above: (...args: never[]) => unknown): Error {
  if (!(error instanceof AtomixError)) return error as Error;
  const copy = new AtomixError(
    error.code,
    error.message,
    'cause' in error ? { cause: error.cause } : undefined,
  );
  Error.captureStackTrace(copy, above);
  return copy;
}

/** Blocks the thread until `isDone` returns true. Meanwhile it runs the client's timers and handles replies. */
export type BlockUntil = (isDone: () => boolean) => void;
