import '../../base/async-dispose.js';
import type { CallRunner } from '../calls/call-runner.js';
import { type Mode, promiseOf, type Returns } from '../calls/coroutine.js';
import { callbackOptions, callSafely, errorReporter } from '../events/callbacks.js';
import { type CallOptions, defaultCallTimeoutMs } from '../options.js';
import type { PrimitiveStatus, StatusChangeListener } from '../primitive-status.js';

/**
 * The kind of a primitive, as `primitiveType()` returns it. Both multimap classes are `CONSISTENT_MULTIMAP`.
 */
export type PrimitiveType =
  | 'ATOMIC_COUNTER'
  | 'ATOMIC_LOCK'
  | 'ATOMIC_MAP'
  | 'ATOMIC_VALUE'
  | 'CONSISTENT_MULTIMAP'
  | 'FLOW_TABLE'
  | 'INDEXED_MAP'
  | 'LEADER_ELECTOR'
  | 'MULTISET'
  | 'SET'
  | 'WORK_QUEUE';

/**
 * The base class of every handle. A handle is the object through which you call a primitive. All the handles
 * that are opened under one name share one replicated state. `M` says whether the handle's calls return
 * promises or block.
 *
 * The client retries a call by itself until the call's timeout. Besides the failures that a method lists, any
 * call to the cluster can throw an `AtomixError` with one of these codes:
 *
 * - `Unavailable` or `Overloaded`: the cluster did not serve the call before the timeout, or the client has
 *   too many calls in flight.
 * - `OutcomeUnknown`: a write was sent, and may or may not take effect.
 * - `Aborted`: the call's signal fired.
 * - `Closed`: the handle or its client is closed.
 * - `SessionExpired`: the cluster has ended the session that the call belonged to.
 * - `PrimitiveDeleted`: the primitive was deleted after the handle was opened.
 * - `InvalidArgument` or `LimitExceeded`: an argument is malformed or too large.
 * - `QuotaExceeded`: the write would add data to a cluster that is full.
 *
 * @example
 * ```ts
 * const handle = await atomix.counter('visits');
 * console.log(handle.name(), handle.primitiveType()); // visits ATOMIC_COUNTER
 * await handle.close();
 * console.log(handle.status()); // INACTIVE
 * ```
 */
export abstract class DistributedPrimitive<M extends Mode = 'async'> implements AsyncDisposable {
  /** The timeout of a call in milliseconds, if neither the call nor `connect` gives a timeout: 15,000. */
  static readonly DEFAULT_OPERATION_TIMEOUT_MILLIS: number = defaultCallTimeoutMs;

  /** An alias of `DEFAULT_OPERATION_TIMEOUT_MILLIS`, with the misspelling that ONOS uses. */
  static get DEFAULT_OPERTATION_TIMEOUT_MILLIS(): number {
    return this.DEFAULT_OPERATION_TIMEOUT_MILLIS;
  }

  /** @internal */
  protected readonly runner: CallRunner<M>;

  /** @internal */
  constructor(runner: CallRunner<M>) {
    this.runner = runner;
  }

  /** Returns the kind of the primitive, such as `ATOMIC_MAP`. */
  abstract primitiveType(): PrimitiveType;

  /**
   * Empties the primitive, for every handle. The primitive keeps its name and kind, and its handles stay
   * open.
   */
  abstract destroy(options?: CallOptions): Returns<M, void>;

  /** Returns the name under which the primitive was opened. */
  name(): string {
    return this.runner.handle.options.name;
  }

  /** Returns the `applicationId` option with which this handle was opened, or null if none was given. */
  applicationId(): string | null {
    return this.runner.handle.options.applicationId;
  }

  /**
   * Returns the handle's status, without calling the cluster. The status is normally `ACTIVE`. The status is
   * `SUSPENDED` while the client is out of contact with the cluster, and `INACTIVE` once the handle is
   * closed.
   */
  status(): PrimitiveStatus {
    const { isClosed, options } = this.runner.handle;
    if (isClosed) return 'INACTIVE';
    return options.partition.isInContact ? 'ACTIVE' : 'SUSPENDED';
  }

  /**
   * Registers a listener that is called with the new status each time this handle's status changes. The
   * listener is not called with the current status. An error that the listener throws becomes a process
   * warning.
   */
  addStatusChangeListener(listener: StatusChangeListener): void {
    const report = errorReporter(this.name(), callbackOptions(listener));
    this.runner.handle.watchStatus(listener, () => {
      const status = this.status();
      // Defer the listener, so that the user's code never runs while the client is updating its own state.
      queueMicrotask(() => callSafely(() => listener(status), report));
    });
  }

  /** Removes a status listener. Does nothing if the listener is not registered. */
  removeStatusChangeListener(listener: StatusChangeListener): void {
    this.runner.handle.statusWatchers.delete(listener);
  }

  /** Returns a copy of the set of this handle's status listeners. */
  statusChangeListeners(): Set<StatusChangeListener> {
    return new Set(this.runner.handle.statusWatchers.keys());
  }

  /**
   * Closes this handle, ends its listeners and event streams, releases its locks, candidacies and tasks, and
   * removes its ephemeral keys. Other stored data stays, and reads and writes that were already made continue. Later calls throw `Closed`.
   * Closing a closed handle does nothing.
   */
  close(): Returns<M, void> {
    return this.runner.run(() => this.runner.handle.close());
  }

  /** Closes this handle at the end of an `await using` block, as `close()` does. */
  [Symbol.asyncDispose](): Promise<void> {
    return promiseOf(this.runner.handle.close());
  }
}
