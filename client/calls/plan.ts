// A blocked thread runs no promise callbacks. So a call's steps are written as a generator, which both the
// asynchronous and the blocking face can run.
import { type ErrorCode, hasCode } from '../../protocol/errors.js';

export interface Settle<Value> {
  resolve(value: Value): void;
  reject(error: unknown): void;
}

/** Something to wait for. It settles once, or throws. */
export type Step<Value> = (settle: Settle<Value>) => void;
export type Plan<Value> = Generator<Step<unknown>, Value, unknown>;

export function* waitFor<Value>(step: Step<Value>): Plan<Value> {
  return (yield step) as Value;
}

export function immediately<Value>(value: Value): Plan<Value> {
  return waitFor((settle) => settle.resolve(value));
}

export function* mapPlan<From, To>(plan: Plan<From>, convert: (value: From) => To): Plan<To> {
  return convert(yield* plan);
}

/** For a failure that is an ordinary answer. */
export function* nullOn<Value>(code: ErrorCode, plan: Plan<Value>): Plan<Value | null> {
  try {
    return yield* plan;
  } catch (error) {
    if (hasCode(error, code)) return null;
    throw error;
  }
}

export function drive<Value>(plan: Plan<Value>, settle: Settle<Value>): void {
  new Driver(plan, settle).resolve(undefined);
}

/** Hands each step's ending to the plan, and starts the next. */
class Driver<Value> implements Settle<unknown> {
  private readonly plan: Plan<Value>;
  private readonly settle: Settle<Value>;

  constructor(plan: Plan<Value>, settle: Settle<Value>) {
    this.plan = plan;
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
      next = hasFailed ? this.plan.throw(input) : this.plan.next(input);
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

export function promiseOf<Value>(plan: Plan<Value>): Promise<Value> {
  return new Promise((resolve, reject) => drive(plan, { resolve, reject }));
}
