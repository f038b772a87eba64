import { messageOf } from '../../base/errors.js';
import { checkOptionalType, describeValue, invalid } from '../../protocol/checks.js';
import type { CallOptions } from '../options.js';

/** Decides when a callback runs. It is given a function to call, as in `(run) => setImmediate(run)`. */
export type Executor = (run: () => void) => unknown;

/** Options for registering a listener or a task processor. `timeoutMs` and `signal` apply only to the registration. */
export interface CallbackOptions extends CallOptions {
  /** Schedules each run of the callback. Default: the callback is called directly. */
  readonly executor?: Executor;
  /**
   * Receives whatever the callback throws or rejects with. It also receives an `EventGap` error when a listener has
   * missed changes and carries on, and a `PrimitiveDeleted` error when a listener has ended because its primitive is
   * gone. Default: the error is emitted as a process warning.
   */
  readonly onError?: (error: unknown) => void;
}

/** A registered listener, which can be removed again. */
export interface Cancellable {
  /** Removes the listener. Does nothing if the listener is not registered. */
  cancel(): void;
}

/** @internal */
export function callbackOptions(callback: unknown, given?: Executor | CallbackOptions): CallbackOptions {
  const options = typeof given === 'function' ? { executor: given } : (given ?? {});
  if (typeof callback !== 'function')
    throw invalid(`a callback must be a function, and this is ${describeValue(callback)}.`);
  if (typeof options !== 'object')
    throw invalid(`options must be an object or an executor, and this is ${describeValue(options)}.`);
  checkOptionalType('onError', options.onError, 'function');
  // An object with an `execute` method is a Java-style executor, which would otherwise pass for options.
  if ('execute' in options || (options.executor !== undefined && typeof options.executor !== 'function')) {
    throw invalid('an executor must be a function, such as (run) => setImmediate(run).');
  }
  return options;
}

/** @internal Calls a user's callback, and passes any exception or rejection to `onError`. */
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
