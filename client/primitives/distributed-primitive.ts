import '../../base/async-dispose.js';
import type { CallRunner } from '../calls/call-runner.js';
import { type Mode, promiseOf, type Returns } from '../calls/coroutine.js';
import type { PrimitiveStatus, StatusChangeListener } from '../calls/handle-state.js';
import { callbackOptions, callSafely, errorReporter } from '../events/callbacks.js';
import { type CallOptions, standardTimeoutMs } from '../options.js';

export type PrimitiveType =
  | 'ATOMIC_COUNTER'
  | 'ATOMIC_LOCK'
  | 'ATOMIC_MAP'
  | 'ATOMIC_VALUE'
  | 'CONSISTENT_MULTIMAP'
  | 'FLOW_TABLE'
  | 'LEADER_ELECTOR'
  | 'MULTISET'
  | 'SET'
  | 'WORK_QUEUE';

/** What every handle has. Handles opened under one name share one replicated state. */
export abstract class DistributedPrimitive<M extends Mode = 'async'> implements AsyncDisposable {
  /** The timeout of a call when neither it nor `connect` gives one. */
  static readonly DEFAULT_OPERATION_TIMEOUT_MILLIS: number = standardTimeoutMs;

  /** The spelling that ONOS uses. */
  static get DEFAULT_OPERTATION_TIMEOUT_MILLIS(): number {
    return this.DEFAULT_OPERATION_TIMEOUT_MILLIS;
  }

  /** @internal */
  protected readonly runner: CallRunner<M>;

  /** @internal */
  constructor(runner: CallRunner<M>) {
    this.runner = runner;
  }

  abstract primitiveType(): PrimitiveType;

  /** Empties the shared state, for every handle. */
  abstract destroy(options?: CallOptions): Returns<M, void>;

  name(): string {
    return this.runner.handle.options.name;
  }

  applicationId(): string | null {
    return this.runner.handle.options.applicationId;
  }

  status(): PrimitiveStatus {
    const { isClosed, options } = this.runner.handle;
    if (isClosed) return 'INACTIVE';
    return options.partition.inContact ? 'ACTIVE' : 'SUSPENDED';
  }

  /** The listener is called on each change of status, and not on being added. */
  addStatusChangeListener(listener: StatusChangeListener): void {
    const report = errorReporter(this.name(), callbackOptions(listener));
    this.runner.handle.watchStatus(listener, () => {
      const status = this.status();
      // Never in the middle of one of the client's steps.
      queueMicrotask(() => callSafely(() => listener(status), report));
    });
  }

  removeStatusChangeListener(listener: StatusChangeListener): void {
    this.runner.handle.statusWatchers.delete(listener);
  }

  /** A copy. */
  statusChangeListeners(): Set<StatusChangeListener> {
    return new Set(this.runner.handle.statusWatchers.keys());
  }

  /**
   * Ends this handle and its listeners, and lets go of its locks, candidacies and tasks. Stored data stays, and
   * calls already made go on.
   */
  close(): Returns<M, void> {
    return this.runner.run(() => this.runner.handle.close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return promiseOf(this.runner.handle.close());
  }
}
