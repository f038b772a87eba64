import '../../base/async-dispose.js';
import type { Clock } from '../../base/clock.js';
import { AtomixError } from '../../protocol/errors.js';
import type {
  Call,
  CallCommand,
  Outcome,
  PrimitiveDescription,
  PrimitiveQuery,
} from '../../protocol/messages.js';
import { Listeners } from '../events/listeners.js';
import { expectCase } from '../expect-case.js';
import type { PartitionClient, TimedOptions } from '../session/partition-client.js';
import { closeWithinMs } from '../session/session.js';
import type { WriteOutcome } from '../session/write-pipeline.js';
import { type BlockUntil, type Coroutine, promiseOf, type Step, waitFor } from './coroutine.js';

/** Who holds the locks, candidacies and tasks that a handle takes. */
export interface Holder {
  /** 0 for a primitive in which nothing can be held. */
  readonly owner: number;
  /** Empty for the client's own. */
  readonly ownerSession: string;
  /** What it takes outlasts the handle, as it must for a REST request or a command. */
  readonly isBorrowed: boolean;
}

export interface HandleOptions {
  readonly id: number;
  readonly name: string;
  readonly applicationId: string | null;
  readonly partition: PartitionClient;
  readonly holder: Holder;
  readonly defaultTimeoutMs: number;
  readonly startBlocking: () => BlockUntil;
  /** Called once the handle has let go of what it held. */
  readonly onClosed: () => void;
}

/** What ties one handle to its primitive. Its faces share it. */
export class HandleState {
  readonly options: HandleOptions;
  readonly clock: Clock;
  readonly listeners: Listeners = new Listeners(this);
  /** Each is called once, when the handle or its client closes. */
  readonly closeListeners = new Set<() => void>();
  /** By the user's listener, what calls it. */
  readonly statusWatchers = new Map<StatusChangeListener, () => void>();
  isClosed = false;
  private hasWritten = false;
  private readonly announce = (): void => this.statusWatchers.forEach((notify) => notify());

  constructor(options: HandleOptions) {
    this.options = options;
    this.clock = options.partition.route.clock;
  }

  read(query: PrimitiveQuery, options: TimedOptions): Step<Outcome | undefined> {
    return this.options.partition.read({ primitiveId: this.options.id, query }, options);
  }

  write(command: CallCommand, options: TimedOptions): Step<WriteOutcome> {
    return this.options.partition.write(this.call(command), options);
  }

  writeInBackground(command: CallCommand): void {
    this.options.partition.writeInBackground(this.call(command));
  }

  /** Waits until the session's earlier writes, those in the background too, have been applied. */
  *flush(options: TimedOptions): Coroutine<void> {
    yield* waitFor(this.options.partition.flush(options));
  }

  watchStatus(listener: StatusChangeListener, notify: () => void): void {
    this.statusWatchers.set(listener, notify);
    if (!this.isClosed) this.options.partition.contactListeners.add(this.announce);
  }

  *describe(options: TimedOptions): Coroutine<PrimitiveDescription> {
    const { id, name, partition } = this.options;
    const answer = yield* waitFor(partition.ask({ $case: 'describePrimitive', value: name }, options));
    const isGone = answer.$case === 'failure' && answer.value.code === 'NotFound';
    const current = isGone ? null : expectCase(answer, 'primitive');
    if (current?.id !== id) {
      throw new AtomixError(
        'PrimitiveDeleted',
        `${JSON.stringify(name)} was deleted. Open it again by name.`,
      );
    }
    this.checkOpen();
    return current;
  }

  *close(): Coroutine<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    // Holders are told first, so that they stop before anyone can follow them.
    for (const notify of this.closeListeners) notify();
    this.closeListeners.clear();
    this.options.partition.contactListeners.delete(this.announce);
    this.announce();
    const { owner, isBorrowed } = this.options.holder;
    if (this.hasWritten && owner !== 0 && !isBorrowed) yield* this.disown();
    this.options.onClosed();
  }

  /** Closes it without waiting. */
  abandon(): void {
    void promiseOf(this.close());
  }

  checkOpen(): void {
    if (this.isClosed) throw this.closedError();
  }

  closedError(): AtomixError {
    return new AtomixError(
      'Closed',
      `this handle of ${JSON.stringify(this.options.name)} is closed. Open another.`,
    );
  }

  private *disown(): Coroutine<void> {
    this.writeInBackground({ $case: 'disown', value: {} });
    try {
      yield* this.flush({ timeoutMs: closeWithinMs });
    } catch (error) {
      // The write goes on, and if it never arrives, the end of the session does the same.
      if (!(error instanceof AtomixError)) throw error;
    }
  }

  private call(command: CallCommand): Call {
    this.hasWritten = true;
    const { id, holder } = this.options;
    return { primitiveId: id, command, owner: holder.owner, ownerSession: holder.ownerSession };
  }
}

/** `SUSPENDED`: contact with the cluster is lost and the session may be expiring. `INACTIVE`: closed. */
export type PrimitiveStatus = 'ACTIVE' | 'SUSPENDED' | 'INACTIVE';

export type StatusChangeListener = (status: PrimitiveStatus) => unknown;
