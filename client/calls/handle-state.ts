import '../../base/async-dispose.js';
import type { Clock } from '../../base/clock.js';
import { AtomixError } from '../../protocol/errors.js';
import type { CallCommand, Outcome, PrimitiveDescription, PrimitiveQuery } from '../../protocol/messages.js';
import { Listeners } from '../events/listeners.js';
import { expectCase } from '../expect-case.js';
import type { StatusChangeListener } from '../primitive-status.js';
import type { PartitionClient, TimedOptions } from '../session/partition-client.js';
import { timeBudget } from '../session/pending-call.js';
import { closeTimeoutMs } from '../session/session.js';
import type { VersionedCall, WriteOutcome } from '../session/write-pipeline.js';
import { type BlockUntil, type Coroutine, promiseOf, type Settle, type Step, waitFor } from './coroutine.js';

/** Identifies who owns the locks, candidacies and tasks that a handle acquires. */
export interface Holder {
  /**
   * The number that tells this holder from the others in its session. It is 0 for a kind of primitive in which nothing
   * can be held.
   */
  readonly owner: number;
  /**
   * The id of the shared session that owns what the handle acquires, or empty if the client's own session owns it. A
   * shared session is tied to no connection: a REST or CLI user opens it, renews it, and names it in each request.
   */
  readonly ownerSession: string;
  /**
   * If true, the handle is "borrowed": it acts for a session that outlives it, and closing it releases nothing. REST
   * requests and CLI commands need this, because each opens a handle for one operation only. The gateway
   * uses it too, and releases what a handle holds by itself.
   */
  readonly isBorrowed: boolean;
}

/** A checked command, with what its kind's `PrimitiveMessages` say about it. */
export interface PreparedCommand {
  readonly command: CallCommand;
  readonly protocolVersion: number;
  readonly needsOwner: boolean;
  readonly nextStep?: VersionedCall['nextStep'];
}

const disown: PreparedCommand = {
  command: { $case: 'disown', value: {} },
  protocolVersion: 1,
  needsOwner: true,
};

export interface HandleOptions {
  readonly id: number;
  readonly name: string;
  readonly applicationId: string | null;
  readonly partition: PartitionClient;
  readonly holder: Holder;
  readonly defaultTimeoutMs: number;
  /** Prepares the client for blocking calls, and returns the function with which such a call waits. */
  readonly startBlocking: () => BlockUntil;
  /** Called when the handle has closed and has released what it held. */
  readonly onClosed: () => void;
}

/** The state that ties one handle to its primitive. The asynchronous and blocking forms of the handle share it. */
export class HandleState {
  readonly options: HandleOptions;
  readonly clock: Clock;
  readonly listeners: Listeners = new Listeners(this);
  /** Each listener is called once, when the handle or its client closes. */
  readonly closeListeners = new Set<() => void>();
  /** Maps each of the user's status listeners to the function that notifies it. */
  readonly statusWatchers = new Map<StatusChangeListener, () => void>();
  isClosed = false;
  private mayHold = false;
  private readonly notifyStatusWatchers = (): void => this.statusWatchers.forEach((notify) => notify());

  constructor(options: HandleOptions) {
    this.options = options;
    this.clock = options.partition.route.clock;
  }

  read(query: PrimitiveQuery, options: TimedOptions): Step<Outcome | undefined> {
    return this.options.partition.read({ primitiveId: this.options.id, query }, options);
  }

  write(command: PreparedCommand, options: TimedOptions): Step<WriteOutcome> {
    return this.options.partition.write(this.toCall(command), options);
  }

  writeInBackground(command: PreparedCommand, settle?: Settle<WriteOutcome>): void {
    this.options.partition.writeInBackground(this.toCall(command), settle);
  }

  /** Throws `Unsupported` unless the cluster serves this version of the protocol. Returns the time that is left. */
  *requireProtocol(version: number, options: TimedOptions): Coroutine<TimedOptions> {
    const { partition } = this.options;
    if (version <= partition.route.protocolVersion) return options;
    const budget = timeBudget(this.clock, options);
    yield* waitFor(partition.checkProtocol(version, options));
    return budget();
  }

  /** Waits until the session's earlier writes have been applied, including the background writes. */
  *flush(options: TimedOptions): Coroutine<void> {
    yield* waitFor(this.options.partition.flush(options));
  }

  watchStatus(listener: StatusChangeListener, notify: () => void): void {
    this.statusWatchers.set(listener, notify);
    if (!this.isClosed) this.options.partition.contactListeners.add(this.notifyStatusWatchers);
  }

  *describe(options: TimedOptions): Coroutine<PrimitiveDescription> {
    const { id, name, partition } = this.options;
    const answer = yield* waitFor(partition.request({ $case: 'describePrimitive', value: name }, options));
    const isGone = answer.$case === 'failure' && answer.value.code === 'NotFound';
    const current = isGone ? null : expectCase(answer, 'primitive');
    if (current?.id !== id) {
      const message = `${JSON.stringify(name)} was deleted. Open it again by name.`;
      throw new AtomixError('PrimitiveDeleted', message);
    }
    this.checkOpen();
    return current;
  }

  *close(): Coroutine<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    // Abort the local holds before the release is sent, so that their holders stop before another client takes over.
    for (const notify of this.closeListeners) notify();
    this.closeListeners.clear();
    this.options.partition.contactListeners.delete(this.notifyStatusWatchers);
    this.notifyStatusWatchers();
    if (!this.options.holder.isBorrowed) yield* this.disown();
    this.options.onClosed();
  }

  /** Closes the handle without waiting for the cluster. */
  closeInBackground(): void {
    void promiseOf(this.close());
  }

  checkOpen(): void {
    if (this.isClosed) throw this.closedError();
  }

  closedError(): AtomixError {
    const name = JSON.stringify(this.options.name);
    return new AtomixError('Closed', `this handle of ${name} is closed. Open another.`);
  }

  /** Tells the cluster to release the locks, candidacies, tasks and ephemeral keys that this handle's holder has. */
  *disown(): Coroutine<void> {
    if (!this.mayHold || this.options.holder.owner === 0) return;
    this.writeInBackground(disown);
    try {
      yield* this.flush({ timeoutMs: closeTimeoutMs });
    } catch (error) {
      // The write is still being retried. If it never arrives, the end of the session releases the same things.
      if (!(error instanceof AtomixError)) throw error;
    }
  }

  private toCall({ command, protocolVersion, needsOwner, nextStep }: PreparedCommand): VersionedCall {
    const { id: primitiveId, holder } = this.options;
    if (!needsOwner) return { protocolVersion, primitiveId, command, nextStep, owner: 0, ownerSession: '' };
    this.mayHold = true;
    const { owner, ownerSession } = holder;
    return { protocolVersion, primitiveId, command, nextStep, owner, ownerSession };
  }
}
