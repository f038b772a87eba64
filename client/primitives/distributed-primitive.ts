import type { CallOptions } from '../options.js';
import type { Binding } from './binding.js';

/** `SUSPENDED`: contact with the cluster is lost and the session may be expiring. `INACTIVE`: closed. */
export type PrimitiveStatus = 'ACTIVE' | 'SUSPENDED' | 'INACTIVE';
export type StatusChangeListener = (status: PrimitiveStatus) => void;
export type PrimitiveType = 'ATOMIC_MAP';

/** What every handle has. Handles opened under one name share one replicated state. */
export abstract class DistributedPrimitive implements AsyncDisposable {
  /** The timeout of a call when neither it nor `connect` gives one. */
  static readonly DEFAULT_OPERATION_TIMEOUT_MILLIS: number = 15_000;

  /** The spelling that ONOS uses. */
  static get DEFAULT_OPERTATION_TIMEOUT_MILLIS(): number {
    return this.DEFAULT_OPERATION_TIMEOUT_MILLIS;
  }

  /** @internal */
  protected readonly binding: Binding;
  private readonly statusListeners = new Set<StatusChangeListener>();

  /** @internal */
  constructor(binding: Binding) {
    this.binding = binding;
    const { contactListeners } = binding.options.partition;
    const announce = (): void => {
      const status = this.status();
      // Each in a task of its own, so that one that throws cannot leave the client half way through a step.
      for (const listener of this.statusListeners) queueMicrotask(() => listener(status));
    };
    contactListeners.add(announce);
    binding.closeListeners.add(() => {
      contactListeners.delete(announce);
      announce();
    });
  }

  abstract primitiveType(): PrimitiveType;

  /** Empties the shared state, for every handle. */
  abstract destroy(options?: CallOptions): Promise<void>;

  name(): string {
    return this.binding.options.name;
  }

  applicationId(): string | null {
    return this.binding.options.applicationId;
  }

  status(): PrimitiveStatus {
    if (this.binding.isClosed) return 'INACTIVE';
    return this.binding.options.partition.inContact ? 'ACTIVE' : 'SUSPENDED';
  }

  /** The listener is called on each change of status, and not on being added. */
  addStatusChangeListener(listener: StatusChangeListener): void {
    this.statusListeners.add(listener);
  }

  removeStatusChangeListener(listener: StatusChangeListener): void {
    this.statusListeners.delete(listener);
  }

  /** A copy. */
  statusChangeListeners(): Set<StatusChangeListener> {
    return new Set(this.statusListeners);
  }

  /** Ends this handle and its event streams. Stored data stays, and calls already made go on. */
  close(): Promise<void> {
    this.binding.close();
    return Promise.resolve();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
