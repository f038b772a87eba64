import { randomId } from '../../base/clock.js';
import { checkInteger } from '../../protocol/checks.js';
import { AtomixError } from '../../protocol/errors.js';
import type { LockResult } from '../../protocol/messages.js';
import { lockMessages } from '../../protocol/primitives/lock.js';
import { Calls } from '../calls/calls.js';
import { mapResult } from '../calls/coroutine.js';
import {
  checkAcquireOptions,
  HoldRequest,
  type HoldTarget,
  type HoldStatus,
  type AcquireOptions,
} from '../holding/hold-request.js';
import type { CallOptions } from '../options.js';
import { timeoutMsMax } from '../session/pending-call.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';

/**
 * One hold of a lock, from the grant until the lock is released or lost. With `await using`, the lock is
 * released at the end of the block.
 */
export interface LockGrant extends AsyncDisposable {
  /**
   * The fencing token, which is higher with each grant. Send the token with each write to the system that the
   * lock guards, so that the system can refuse a former holder that was paused.
   */
  readonly token: number;
  /**
   * Fires when the hold ends, with an `AtomixError` as the reason. On a running client that is cut off from
   * the cluster, the signal fires before anyone else is granted the lock.
   */
  readonly signal: AbortSignal;
  /**
   * Releases the lock. Does nothing if this hold has already ended. If the call times out, the client keeps
   * sending the release until the release arrives or the session ends.
   */
  unlock(options?: CallOptions): Promise<void>;
}

/**
 * A lock that lets one caller at a time do a piece of work. Callers get the lock in the order in which they
 * asked. The lock is not re-entrant: if the holder calls `lock()` again, that call waits too. Open a lock
 * with `Atomix.lock()`.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed.
 *
 * @example
 * ```ts
 * const lock = await atomix.lock('migration');
 * const grant = await lock.lock();
 * try {
 *   // Work here, and stop if grant.signal fires.
 *   console.log(grant.token); // 1
 * } finally {
 *   await grant.unlock();
 * }
 * ```
 */
export class AtomicLock extends DistributedPrimitive {
  private readonly calls = new Calls(this.runner, lockMessages);
  private heldRequest: HoldRequest | null = null;

  /** Returns `ATOMIC_LOCK`. */
  primitiveType(): PrimitiveType {
    return 'ATOMIC_LOCK';
  }

  /**
   * Waits for the lock, and returns the grant. The wait has no limit unless `options.timeoutMs` is given. If
   * the wait fails, the request leaves the lock's queue.
   *
   * @throws {AtomixError} `Timeout` if the lock is not granted within `options.timeoutMs`.
   * @throws {AtomixError} `LimitExceeded` if the lock already has 100,000 waiters.
   */
  async lock(options: CallOptions = {}): Promise<LockGrant> {
    return (await this.acquire({ timeoutMs: options.timeoutMs, signal: options.signal })) as LockGrant;
  }

  /**
   * Waits up to `waitMs` for the lock. Returns the grant, or null if the lock did not become free in that
   * time. By default the call does not wait. The call's timeout is added to `waitMs`, to allow for reaching
   * the cluster.
   *
   * @throws {AtomixError} `Timeout` if the cluster gives no result within `waitMs` plus the call's timeout.
   * @throws {AtomixError} `LimitExceeded` if the call would wait, and the lock already has 100,000 waiters.
   */
  async tryLock(waitMs: number = 0, options: CallOptions = {}): Promise<LockGrant | null> {
    checkInteger('waitMs', waitMs, -timeoutMsMax, timeoutMsMax);
    const maxWaitMs = Math.max(0, waitMs);
    checkAcquireOptions(this.runner, options);
    const { timeoutMs, signal } = this.runner.timedOptions(options);
    return this.acquire({ timeoutMs: Math.min(timeoutMsMax, timeoutMs + maxWaitMs), signal, maxWaitMs });
  }

  /**
   * Releases the lock that this handle holds.
   *
   * @throws {AtomixError} `Conflict` if this handle does not hold the lock, for example because the handle
   * has lost the lock.
   */
  async unlock(options?: CallOptions): Promise<void> {
    const { handle } = this.runner;
    handle.checkOpen();
    // A borrowed handle serves one REST request or command, so an earlier handle took the lock. Only the cluster knows
    // whether the caller holds it.
    if (handle.options.holder.isBorrowed) {
      return this.runner.runVoid(() => this.calls.write({ $case: 'unlock', value: {} }, options));
    }
    if (this.heldRequest && !this.heldRequest.signal.aborted) return this.heldRequest.release(options);
    const cause: unknown = this.heldRequest?.signal.reason;
    throw new AtomixError('Conflict', 'this handle does not hold the lock. It may have lost it.', { cause });
  }

  /** Returns the fencing token of the current holder, in any client. Returns null if the lock is free. */
  token(options?: CallOptions): Promise<number | null> {
    // The empty string asks about no particular request. The cluster reports the token 0 while the lock is free.
    return this.runner.run(
      () => this.calls.read({ $case: 'state', value: '' }, options),
      ({ token }) => token || null,
    );
  }

  /** Returns true if any handle of any client holds the lock. */
  async isLocked(options?: CallOptions): Promise<boolean> {
    return (await this.token(options)) !== null;
  }

  /** Takes the lock away from its holder. The waiters queue up again, and fencing tokens continue to rise. */
  destroy(options?: CallOptions): Promise<void> {
    return this.runner.runVoid(() => this.calls.write({ $case: 'destroy', value: {} }, options));
  }

  private async acquire(options: AcquireOptions): Promise<LockGrant | null> {
    checkAcquireOptions(this.runner, options);
    const request = new HoldRequest(this.runner, this.newHoldTarget(options.maxWaitMs !== 0));
    const token = await request.acquire(options);
    if (token === null) return null;
    this.heldRequest = request;
    const unlock = (callOptions?: CallOptions): Promise<void> => request.release(callOptions);
    return { token, signal: request.signal, unlock, [Symbol.asyncDispose]: () => unlock() };
  }

  private newHoldTarget(wait: boolean): HoldTarget {
    const { calls } = this;
    // The ticket is the id of this one request for the lock, by which the client can ask about it or cancel it.
    const ticket = randomId(this.runner.handle.clock);
    return {
      description: `the lock ${JSON.stringify(this.name())}`,
      cancelCommand: calls.command({ $case: 'cancel', value: ticket }),
      join: (options) =>
        mapResult(calls.write({ $case: 'acquire', value: { ticket, wait } }, options), holdStatusOf),
      readStatus: (options) =>
        mapResult(calls.read({ $case: 'state', value: ticket }, options), holdStatusOf),
      isRelevant: (change): boolean => {
        if (change.$case !== 'lock') return false;
        const { grantedTicket, endedTicket } = change.value;
        const isDestroy = grantedTicket === '' && endedTicket === '';
        return isDestroy || grantedTicket === ticket || endedTicket === ticket;
      },
    };
  }
}

function holdStatusOf({ holds, waits, token }: LockResult): HoldStatus {
  if (holds) return token;
  return waits ? 'waits' : 'absent';
}
