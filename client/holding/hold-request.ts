import { type Cancel, noop } from '../../base/clock.js';
import { AtomixError, hasCode } from '../../protocol/errors.js';
import type { EventChange } from '../../protocol/messages.js';
import type { CallRunner } from '../calls/call-runner.js';
import { type Coroutine, promiseOf, withCurrentStack } from '../calls/coroutine.js';
import type { PreparedCommand } from '../calls/handle-state.js';
import { checkOptions, type OptionRules } from '../check-options.js';
import { type Subscriber, subscribeToWake } from '../events/feed.js';
import { acquireRules } from '../option-rules.js';
import type { CallOptions } from '../options.js';
import type { TimedOptions } from '../session/partition-client.js';
import { abortedError, checkTimeout, timeoutMsMax } from '../session/pending-call.js';
import type { Session } from '../session/session.js';

/**
 * How often a request polls its status when no event would tell it of a change. For example, no event reports the
 * expiry of a shared session, which is one that a REST caller or a CLI command has opened (see `SharedSessions`).
 */
const recheckEveryMs = 1_000;

/** A request's status in the cluster. A number means that the request is granted, and is its fencing token. */
export type HoldStatus = number | 'waits' | 'absent';

/**
 * The calls that a `HoldRequest` makes on a lock or an election. Their `owner` argument returns the name by which the
 * cluster knows the handle.
 */
export interface HoldTarget {
  /** Names the target in error messages, such as `the lock "a"`. */
  readonly description: string;
  /** The command that withdraws the request, whether it is waiting or granted. */
  readonly cancelCommand: PreparedCommand;
  join(options: CallOptions, owner: () => string): Coroutine<HoldStatus>;
  readStatus(options: CallOptions, owner: () => string): Coroutine<HoldStatus>;
  /** Whether the change may have altered this request's status. */
  isRelevant(change: EventChange): boolean;
}

export interface AcquireOptions extends CallOptions {
  /** How long to wait in the queue. After that, `acquire` returns null instead of throwing. */
  readonly maxWaitMs?: number;
}

/**
 * One request to hold a lock or to lead an election, from the wait until the hold is lost or released. No call stays
 * open while it waits. The request joins the queue, listens for events, and rereads its status after a relevant one.
 */
export class HoldRequest {
  /** Aborts when the request ends, with an AtomixError as the reason. */
  readonly signal: AbortSignal;
  private readonly controller = new AbortController();
  private readonly cleanups: Cancel[] = [];
  private session: Session | null = null;
  private mayBeQueued = false;
  private hasWaitExpired = false;
  private isWaitingForLease = false;
  /** Whether the status may have changed since it was last read. */
  private isStale = false;
  private onStale: Cancel = noop;
  private readonly runner: CallRunner<'async'>;
  private readonly target: HoldTarget;
  /** Options for the request's own calls. They have no real timeout, and are aborted when the request ends. */
  private readonly untimed: TimedOptions;

  constructor(runner: CallRunner<'async'>, target: HoldTarget) {
    this.runner = runner;
    this.target = target;
    this.signal = this.controller.signal;
    this.untimed = { timeoutMs: timeoutMsMax, signal: this.signal };
  }

  /** Waits until the request is granted, and returns the fencing token. Returns null if `maxWaitMs` passes first. */
  async acquire(options: AcquireOptions): Promise<number | null> {
    const cancelLimits = this.armCancellation(options);
    try {
      const token = await this.waitForGrant(options.maxWaitMs);
      this.signal.throwIfAborted();
      // The caller behind a borrowed handle, such as a REST request, cannot be told of a loss, so its hold is not monitored.
      if (this.runner.handle.options.holder.isBorrowed) this.runCleanups();
      else void this.monitorHold(token);
      return token;
    } catch (error) {
      this.end(error);
      if (this.hasWaitExpired) return null;
      throw withCurrentStack(this.signal.reason, withCurrentStack);
    } finally {
      cancelLimits();
    }
  }

  /** Gives up the hold, and waits until the cluster knows. After a timeout it throws, but the client keeps trying. */
  async release(options: CallOptions | undefined): Promise<void> {
    if (this.signal.aborted) return;
    const timed = this.runner.timedOptions(options);
    checkTimeout(timed.timeoutMs);
    this.end(new AtomixError('Closed', `${this.target.description} was given up.`));
    try {
      await promiseOf(this.runner.handle.flush(timed));
    } catch (cause) {
      // Only the wait failed. The cancel command is already queued, and will still be sent.
      if (!hasCode(cause, 'Aborted') && !hasCode(cause, 'Overloaded')) throw cause;
      const message = `${this.target.description} is given up, and the cluster may not know yet.`;
      throw new AtomixError('OutcomeUnknown', message, { cause });
    }
  }

  /**
   * Ends the request. The holder sees `signal` abort before the cluster can grant the hold to another, because the
   * cancel command is only queued here, and is sent in a later turn of the event loop.
   */
  end(reason: unknown): void {
    if (this.signal.aborted) return;
    if (this.mayBeQueued) this.runner.handle.writeInBackground(this.target.cancelCommand);
    this.runCleanups();
    this.wake();
    this.controller.abort(reason);
  }

  /** Ends the request on close, abort or timeout. The returned function cancels the abort and the timeout. */
  private armCancellation({ timeoutMs, signal }: CallOptions): Cancel {
    const { handle } = this.runner;
    const { partition } = handle.options;
    const onClose = (): void => this.end(handle.closedError());
    const onTimeout = (): void => {
      const cause = partition.route.lastFailure?.message ?? 'Another handle has it, or the cluster is slow.';
      const problem = `${this.target.description} was not won in ${timeoutMs} ms`;
      this.end(new AtomixError('Timeout', `${problem}. ${cause}`));
    };
    handle.closeListeners.add(onClose);
    this.cleanups.push(() => handle.closeListeners.delete(onClose));
    const cancelAbort = partition.tracker.onAbort(signal, () => this.end(abortedError(signal)));
    const cancelTimer = timeoutMs === undefined ? noop : handle.clock.after(timeoutMs, onTimeout);
    return (): void => {
      cancelAbort();
      cancelTimer();
    };
  }

  private async waitForGrant(maxWaitMs: number | undefined): Promise<number> {
    await this.listen();
    let status = await this.join();
    const cancelMaxWait = this.startMaxWaitTimer(maxWaitMs, status);
    try {
      // A session "has its lease" while its last acknowledged heartbeat is so recent that it cannot have expired.
      // A grant counts only then, because otherwise the cluster may already have given the hold to another handle.
      while (typeof status !== 'number' || !this.hasLease) {
        this.isWaitingForLease = typeof status === 'number';
        await this.waitUntilStale();
        this.isWaitingForLease = false;
        if (status !== 'absent') status = await this.readStatus();
        if (status === 'absent') status = await this.join();
      }
      return status;
    } finally {
      cancelMaxWait();
    }
  }

  private startMaxWaitTimer(maxWaitMs: number | undefined, status: HoldStatus): Cancel {
    if (maxWaitMs === undefined || typeof status === 'number') return noop;
    return this.runner.handle.clock.after(maxWaitMs, () => {
      this.hasWaitExpired = !this.signal.aborted;
      // No error is needed as the reason, because `acquire` returns null.
      this.end(null);
    });
  }

  /** Watches a granted request, and ends it if the session's lease runs out or the cluster takes the hold away. */
  private async monitorHold(token: number): Promise<void> {
    const { session, target } = this;
    const checkLease = (): void => {
      if (this.hasLease) return;
      const cause = "the cluster has not confirmed this client's session in time, and may give it to another";
      this.end(new AtomixError('SessionExpired', `${target.description} is lost: ${cause}.`));
    };
    session?.watchers.add(checkLease);
    this.cleanups.push(() => session?.watchers.delete(checkLease));
    checkLease();
    try {
      do await this.waitUntilStale();
      while ((await this.readStatus()) === token);
      const message = `${target.description} is lost: the cluster has ended this hold.`;
      this.end(new AtomixError('Conflict', message));
    } catch (error) {
      this.end(error);
    }
  }

  private async listen(): Promise<void> {
    const subscriber: Subscriber = {
      onChange: (change) => (this.target.isRelevant(change) ? this.wake() : undefined),
      onGap: () => this.wake(),
      onEnd: (error) => this.end(error),
    };
    const unsubscribe = await promiseOf(subscribeToWake(this.runner.handle, subscriber, this.untimed));
    if (this.signal.aborted) unsubscribe();
    else this.cleanups.push(unsubscribe);
  }

  /** Joins the queue. If the client's session expires meanwhile, it joins again at the back, in the new session. */
  private async join(): Promise<HoldStatus> {
    for (;;) {
      this.signal.throwIfAborted();
      const session = this.watchSession(this.runner.handle.options.partition.session());
      this.isStale = false;
      this.mayBeQueued = true;
      try {
        const status = await promiseOf(this.target.join(this.untimed, () => this.ownerName));
        this.mayBeQueued = status !== 'absent';
        return status;
      } catch (error) {
        // A conflict means that this attempt queued nothing, so `end` has nothing to cancel.
        if (hasCode(error, 'Conflict')) this.mayBeQueued = false;
        const hasExpired = hasCode(error, 'SessionExpired') || hasCode(error, 'OutcomeUnknown');
        if (!hasExpired || !session.isEnded || this.usesSharedSession) throw error;
      }
    }
  }

  private async readStatus(): Promise<HoldStatus> {
    for (;;) {
      try {
        return await promiseOf(this.target.readStatus(this.untimed, () => this.ownerName));
      } catch (error) {
        // The client has too many other calls in flight. That is no reason to give up a hold, so try again later.
        if (!hasCode(error, 'Overloaded')) throw error;
        await this.waitUntilStale(recheckEveryMs);
      }
    }
  }

  /** Wakes the request when the session ends, or when the session regains the lease that the request is waiting for. */
  private watchSession(session: Session): Session {
    if (session === this.session) return session;
    const watch = (): void => {
      if (session.isEnded || (this.isWaitingForLease && session.hasLease)) this.wake();
    };
    session.watchers.add(watch);
    this.cleanups.push(() => session.watchers.delete(watch));
    return (this.session = session);
  }

  private async waitUntilStale(
    waitMs: number | undefined = this.usesSharedSession ? recheckEveryMs : undefined,
  ): Promise<void> {
    const cancelTimer =
      waitMs === undefined ? noop : this.runner.handle.clock.after(waitMs, () => this.wake());
    if (!this.isStale && !this.signal.aborted) await new Promise<void>((resolve) => (this.onStale = resolve));
    cancelTimer();
    this.isStale = false;
    this.signal.throwIfAborted();
  }

  private wake(): void {
    this.isStale = true;
    this.onStale();
  }

  private runCleanups(): void {
    for (const cleanup of this.cleanups.splice(0)) cleanup();
  }

  /** Whether the handle acts for the session of a REST caller or a command, which this client does not renew. */
  private get usesSharedSession(): boolean {
    return this.runner.handle.options.holder.ownerSession !== '';
  }

  /** Whether the session cannot have expired yet. The user of a shared session must judge that for itself. */
  private get hasLease(): boolean {
    return this.usesSharedSession || this.session?.hasLease === true;
  }

  private get ownerName(): string {
    const { owner, ownerSession } = this.runner.handle.options.holder;
    return `${ownerSession || this.session?.id}/${owner}`;
  }
}

/** Checks that the handle is open and the options are valid. Call it before making a `HoldRequest`. */
export function checkAcquireOptions(
  runner: CallRunner<'async'>,
  options: CallOptions,
  rules: OptionRules = acquireRules,
): void {
  runner.handle.checkOpen();
  checkOptions(options, rules);
  const { timeoutMs, signal } = options;
  if (timeoutMs !== undefined) checkTimeout(timeoutMs);
  if (signal?.aborted) throw abortedError(signal);
}
