import '../../protocol/disposal.js';
import type { Face } from '../calls/face.js';
import type { Mode, Returns } from '../calls/mode.js';
import { promiseOf } from '../calls/plan.js';
import { callbackOptions, callSafely, errorReporter } from '../events/callbacks.js';
import { type CallOptions, standardTimeoutMs } from '../options.js';

/** `SUSPENDED`: contact with the cluster is lost and the session may be expiring. `INACTIVE`: closed. */
export type PrimitiveStatus = 'ACTIVE' | 'SUSPENDED' | 'INACTIVE';
export type StatusChangeListener = (status: PrimitiveStatus) => unknown;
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
  protected readonly face: Face<M>;

  /** @internal */
  constructor(face: Face<M>) {
    this.face = face;
  }

  abstract primitiveType(): PrimitiveType;

  /** Empties the shared state, for every handle. */
  abstract destroy(options?: CallOptions): Returns<M, void>;

  name(): string {
    return this.face.binding.options.name;
  }

  applicationId(): string | null {
    return this.face.binding.options.applicationId;
  }

  status(): PrimitiveStatus {
    const { isClosed, options } = this.face.binding;
    if (isClosed) return 'INACTIVE';
    return options.partition.inContact ? 'ACTIVE' : 'SUSPENDED';
  }

  /** The listener is called on each change of status, and not on being added. */
  addStatusChangeListener(listener: StatusChangeListener): void {
    const report = errorReporter(this.name(), callbackOptions(listener));
    this.face.binding.watchStatus(listener, () => {
      const status = this.status();
      // Never in the middle of one of the client's steps.
      queueMicrotask(() => callSafely(() => listener(status), report));
    });
  }

  removeStatusChangeListener(listener: StatusChangeListener): void {
    this.face.binding.statusWatchers.delete(listener);
  }

  /** A copy. */
  statusChangeListeners(): Set<StatusChangeListener> {
    return new Set(this.face.binding.statusWatchers.keys());
  }

  /**
   * Ends this handle and its listeners, and lets go of its locks, candidacies and tasks. Stored data stays, and
   * calls already made go on.
   */
  close(): Returns<M, void> {
    return this.face.run(() => this.face.binding.close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return promiseOf(this.face.binding.close());
  }
}
