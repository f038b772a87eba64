import { messageOf } from '../../base/errors.js';
import { invalid } from '../../protocol/checks.js';
import type { CallOptions } from '../options.js';

/** Decides where and when a callback runs, as `setImmediate` does. */
export type Executor = (run: () => void) => unknown;

/** The timeout and the signal are for registering. */
export interface CallbackOptions extends CallOptions {
  readonly executor?: Executor;
  /**
   * Gets what the callback throws, an `EventGap` when a listener has missed changes and goes on, and a
   * `PrimitiveDeleted` when it has ended. Default: a process warning.
   */
  readonly onError?: (error: unknown) => void;
}

export interface Cancellable {
  cancel(): void;
}

/** @internal */
export function callbackOptions(callback: unknown, given?: Executor | CallbackOptions): CallbackOptions {
  const options = typeof given === 'function' ? { executor: given } : (given ?? {});
  if (typeof callback !== 'function')
    throw invalid(`a callback must be a function, and this is ${typeof callback}.`);
  if ('execute' in options || (options.executor !== undefined && typeof options.executor !== 'function')) {
    throw invalid('an executor must be a function, such as (run) => setImmediate(run).');
  }
  return options;
}

/** @internal A user's code may throw or reject, and the client must go on. */
export function callSafely(callback: () => unknown, onError: (error: unknown) => void): void {
  try {
    const result = callback();
    if (result !== undefined) Promise.resolve(result).catch(onError);
  } catch (error) {
    onError(error);
  }
}

/** @internal */
export function errorReporter(primitiveName: string, { onError }: CallbackOptions): (error: unknown) => void {
  const warn = (error: unknown): void =>
    process.emitWarning(`${JSON.stringify(primitiveName)}: ${messageOf(error)}`, 'AtomixWarning');
  return onError ? (error): void => callSafely(() => onError(error), warn) : warn;
}
