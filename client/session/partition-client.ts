import { noop } from '../../base/clock.js';
import { estimateBytes } from '../../protocol/message-size.js';
import type { Failure, Outcome, Query, RequestBody, ResponseBody } from '../../protocol/messages.js';
import type { Settle, Step } from '../calls/coroutine.js';
import type { CallOptions } from '../options.js';
import type { CallTracker } from './call-tracker.js';
import { queuedTooLongFailure, PagedReadQueue } from './paged-read-queue.js';
import type { PartitionRoute } from './partition-route.js';
import { PendingCall, tooManyCallsError } from './pending-call.js';
import { ReadBatcher } from './read-batcher.js';
import { Session } from './session.js';
import { skip, type VersionedCall, type WriteOutcome } from './write-pipeline.js';

export interface PartitionClientOptions {
  readonly route: PartitionRoute;
  readonly tracker: CallTracker;
  readonly sessionTimeoutMs: number;
  readonly onSessionExpired: () => void;
}

export interface TimedOptions extends CallOptions {
  readonly timeoutMs: number;
}

const ignoreResult: Settle<unknown> = { resolve: noop, reject: noop };

/** A client's reads, writes and session for one partition. The handles of that partition's primitives share it. */
export class PartitionClient {
  readonly route: PartitionRoute;
  readonly tracker: CallTracker;
  /** Called whenever `isInContact` changes. */
  readonly contactListeners = new Set<() => void>();
  /** Called when this partition client closes. Each primitive's running event feed has a listener here. */
  readonly closeListeners = new Set<() => void>();
  readonly pagedReads: PagedReadQueue;
  isInContact = true;
  private currentSession: Session | null = null;
  private closing: Promise<void> | null = null;
  private readonly reads: ReadBatcher;
  private readonly lastFailure = (): Failure | null => this.route.lastFailure;
  private readonly options: PartitionClientOptions;

  constructor(options: PartitionClientOptions) {
    this.options = options;
    this.route = options.route;
    this.tracker = options.tracker;
    this.reads = new ReadBatcher(options.route);
    this.pagedReads = new PagedReadQueue(options.route.clock);
  }

  /** Returns the session that the next write will use, and opens one if there is none. */
  session(): Session {
    return (this.currentSession ??= this.openSession());
  }

  write(call: VersionedCall, options: TimedOptions): Step<WriteOutcome> {
    return (settle) => {
      const { writes } = this.session();
      if (writes.isFull) throw tooManyCallsError();
      writes.add(call, this.startCall(call, options, settle));
    };
  }

  /**
   * Queues a write that has no timeout and is exempt from the limit on calls in flight. Each such write follows from an
   * earlier call or task, and those are limited.
   */
  writeInBackground(call: VersionedCall, settle: Settle<WriteOutcome> = ignoreResult): void {
    this.currentSession?.writes.add(call, new PendingCall(estimateBytes(call), settle));
  }

  /** Waits for the writes made so far. A timeout does not cancel those writes, so it gives `OutcomeUnknown`. */
  flush(options: TimedOptions): Step<WriteOutcome> {
    return (settle) => {
      const pending = this.startCall(skip, options, settle);
      // Counting an attempt from the start gives `OutcomeUnknown` even if the `skip` was never sent.
      pending.unresolvedAttempts++;
      this.session().writes.add(skip, pending);
    };
  }

  read(query: Query, options: TimedOptions): Step<Outcome | undefined> {
    return (settle) => this.reads.add(query, this.startCall(query, options, settle));
  }

  /** Waits for a turn in `pagedReads`. The caller must call `pagedReads.leave()` afterwards. */
  enterPagedReads(options: TimedOptions): Step<void> {
    const lastFailure = (): Failure => this.route.lastFailure ?? queuedTooLongFailure;
    return (settle) =>
      this.pagedReads.enter(this.tracker.start({ ...options, bytes: 0, lastFailure }, settle));
  }

  /** Sends a request, and retries it until the timeout. The request must be safe to repeat. */
  request(body: RequestBody, options: TimedOptions): Step<ResponseBody> {
    return (settle) => {
      const pending = this.startCall(body, options, settle);
      pending.cancelRequest = this.route.sendWithRetry(body, (answer) => pending.resolve(answer));
    };
  }

  /** Fails with `Unsupported` unless the partition serves this version of the protocol. */
  checkProtocol(version: number, options: TimedOptions): Step<void> {
    return (settle) => {
      const pending = this.startCall({}, options, settle);
      pending.cancelRequest = this.route.checkProtocol(version, (error) =>
        error ? pending.reject(error) : pending.resolve(),
      );
    };
  }

  startWorkerHeartbeats(): void {
    this.currentSession?.startWorkerHeartbeats();
  }

  close(): Promise<void> {
    for (const notify of this.closeListeners) notify();
    return (this.closing ??= this.currentSession?.close() ?? Promise.resolve());
  }

  private startCall<Value>(
    message: object,
    options: TimedOptions,
    settle: Settle<Value>,
  ): PendingCall<Value> {
    const { timeoutMs, signal } = options;
    const bytes = estimateBytes(message);
    return this.tracker.start({ timeoutMs, signal, bytes, lastFailure: this.lastFailure }, settle);
  }

  private openSession(): Session {
    return new Session(this.route, this.options.sessionTimeoutMs, {
      onContact: (isInContact) => this.setContact(isInContact),
      onRefused: () => (this.currentSession = null),
      onExpired: () => {
        this.currentSession = this.openSession();
        this.setContact(false);
        this.options.onSessionExpired();
      },
    });
  }

  private setContact(isInContact: boolean): void {
    if (isInContact === this.isInContact) return;
    this.isInContact = isInContact;
    for (const notify of this.contactListeners) notify();
  }
}
