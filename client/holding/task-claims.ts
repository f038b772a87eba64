import { type Cancel, noop } from '../../base/clock.js';
import { checkInteger } from '../../protocol/checks.js';
import { AtomixError, isTransient } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import type { QueueResult, QueueTask, TaskClaim } from '../../protocol/messages.js';
import type { Calls } from '../calls/calls.js';
import { type Coroutine, promiseOf } from '../calls/coroutine.js';
import type { CallOptions } from '../options.js';
import type { TaskContext } from '../primitives/work-queue-types.js';
import { timeoutMsMax } from '../session/pending-call.js';
import type { Session } from '../session/session.js';

/**
 * How often the queue is read while tasks are held. Polling is needed because no event reports that held tasks were
 * lost when the queue was destroyed, or that the task timeout has changed.
 */
const checkEveryMs = 1_000;
/**
 * The client treats its claim (its hold on a task) as lost after this fraction of the claim's timeout, because the
 * cluster's clock may run faster than the client's.
 */
const claimFraction = 0.9;

/** What the client knows about one "take", which is a request that fetches tasks from the queue. */
export interface Take {
  readonly session: Session;
  /** How many times the queue had been destroyed before the take. Unrelated to an epoch bump. */
  readonly epoch: number;
  /** When the take was sent. The cluster's timer for the claims cannot have started any earlier. */
  readonly sentAtMs: number;
}

export function extendClaim(
  calls: Calls<'queue'>,
  { claim, durationMs }: { claim: TaskClaim | undefined; durationMs: number | undefined },
  options: CallOptions | undefined,
): Coroutine<QueueResult> {
  if (durationMs !== undefined) checkInteger('durationMs', durationMs, 1, limits.durationMs);
  return calls.write({ $case: 'extend', value: { claim, durationMs: durationMs ?? 0 } }, options);
}

/** A processor's hold on one task. Its signal is made only once it is needed, as few callbacks ask for it. */
export class Claim {
  readonly task: QueueTask;
  readonly take: Take;
  private extendedUntilMs: number | null = null;
  private isFinished = false;
  private controller: AbortController | null = null;
  private cancelTimer: Cancel = noop;
  private readonly monitor: ClaimMonitor;

  constructor(task: QueueTask, take: Take, monitor: ClaimMonitor) {
    this.task = task;
    this.take = take;
    this.monitor = monitor;
    monitor.add(this);
  }

  context(): TaskContext {
    const signal = (): AbortSignal => this.watch().signal;
    return {
      taskId: String(this.task.taskId),
      attempts: this.task.attempts,
      get signal(): AbortSignal {
        return signal();
      },
      extend: (durationMs, options) => this.extend(durationMs, options),
    };
  }

  finish(): void {
    this.isFinished = true;
    this.unwatch();
  }

  lose(code: 'Conflict' | 'SessionExpired' | 'Closed', cause: string): void {
    if (this.isFinished) return;
    this.unwatch();
    (this.controller ??= new AbortController()).abort(
      new AtomixError(code, `the task ${this.task.taskId} is lost: ${cause}`),
    );
  }

  /** Fires the signal if the claim may be lost, and otherwise sets a timer for when it times out. */
  readonly check = (): void => {
    const { handle } = this.monitor.calls.runner;
    const { taskTimeoutMs } = this.monitor;
    const leftMs =
      (this.extendedUntilMs ?? this.take.sentAtMs + taskTimeoutMs * claimFraction) - handle.clock.nowMs();
    this.cancelTimer();
    if (handle.isClosed) this.lose('Closed', 'its handle was closed.');
    else if (!this.take.session.hasLease)
      this.lose('SessionExpired', "the cluster has not confirmed this client's session in time.");
    else if (taskTimeoutMs > 0 && leftMs <= 0) this.lose('Conflict', 'it timed out. Extend it sooner.');
    else if (taskTimeoutMs > 0)
      this.cancelTimer = handle.clock.after(Math.min(leftMs, timeoutMsMax), this.check);
  };

  private watch(): AbortController {
    if (this.controller) return this.controller;
    this.controller = new AbortController();
    if (this.isFinished) return this.controller;
    this.take.session.watchers.add(this.check);
    this.check();
    return this.controller;
  }

  private unwatch(): void {
    this.cancelTimer();
    this.take.session.watchers.delete(this.check);
    this.monitor.delete(this);
  }

  private async extend(durationMs: number | undefined, options: CallOptions | undefined): Promise<boolean> {
    const { calls } = this.monitor;
    const sentAtMs = calls.runner.handle.clock.nowMs();
    const { count, claimMs } = await promiseOf(extendClaim(calls, { claim: this.task, durationMs }, options));
    if (count === 0) this.lose('Conflict', 'the queue has taken it back.');
    // The timer need not be moved. It finds the new deadline when it fires.
    if (claimMs !== undefined)
      this.extendedUntilMs = Math.max(this.extendedUntilMs ?? 0, sentAtMs + claimMs * claimFraction);
    return count > 0;
  }
}

/**
 * Polls the queue while a handle holds tasks, and tells the claims if the queue is destroyed or its timeout changes.
 */
export class ClaimMonitor {
  /** The queue's task timeout, as last seen. 0 means none. */
  taskTimeoutMs = 0;
  readonly calls: Calls<'queue'>;
  private readonly claims = new Set<Claim>();
  /** Stops the next read, or the read in flight. Null while there is neither. */
  private cancelRead: Cancel | null = null;

  constructor(calls: Calls<'queue'>) {
    this.calls = calls;
    calls.runner.handle.closeListeners.add(() => {
      for (const claim of this.claims) claim.check();
      this.cancelRead?.();
    });
  }

  add(claim: Claim): void {
    this.claims.add(claim);
    this.cancelRead ??= this.scheduleRead();
  }

  delete(claim: Claim): void {
    this.claims.delete(claim);
  }

  private scheduleRead(): Cancel {
    return this.calls.runner.handle.clock.after(checkEveryMs, () => {
      // The timer is left running between tasks, so that a short task does not pay for a timer of its own.
      if (this.claims.size === 0) return void (this.cancelRead = null);
      const controller = new AbortController();
      this.cancelRead = (): void => controller.abort();
      void this.read(controller.signal);
    });
  }

  private async read(signal: AbortSignal): Promise<void> {
    // Only the claims that exist before the read are checked. If the queue is destroyed during the read, a newer claim
    // has a later `epoch` than the answer, and would wrongly count as lost.
    const claims = [...this.claims];
    try {
      const { epoch, settings } = await promiseOf(this.calls.read({ $case: 'stats', value: {} }, { signal }));
      this.taskTimeoutMs = settings?.values.taskTimeoutMs ?? 0;
      for (const claim of claims.filter((held) => this.claims.has(held))) {
        if (claim.take.epoch === epoch) claim.check();
        else claim.lose('Conflict', 'the queue was destroyed.');
      }
    } catch (error) {
      if (error instanceof AtomixError && !isTransient(error) && !signal.aborted)
        for (const claim of claims) claim.lose('Conflict', error.message);
    }
    if (!signal.aborted) this.cancelRead = this.scheduleRead();
  }
}
