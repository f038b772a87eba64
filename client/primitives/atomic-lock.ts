import { randomId } from '../../base/clock.js';
import { checkInteger } from '../../protocol/checks.js';
import { AtomixError } from '../../protocol/errors.js';
import type { LockAcquire, LockResult } from '../../protocol/messages.js';
import { checkLockKey, checkPermits, lockMessages } from '../../protocol/primitives/lock.js';
import { Calls } from '../calls/calls.js';
import { mapResult } from '../calls/coroutine.js';
import {
  checkAcquireOptions,
  HoldRequest,
  type HoldTarget,
  type HoldStatus,
  type AcquireOptions,
} from '../holding/hold-request.js';
import { rulesWith, unlockRules } from '../option-rules.js';
import { checkOptions } from '../check-options.js';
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

/** The options of `AtomicLock.lockKey()` and `AtomicLock.tryLockKey()`. */
export interface LockKeyOptions extends CallOptions {
  /** How many callers may hold the key at once. All callers of one key must give the same number. Default: 1. */
  readonly permits?: number;
}

/** Which key a request is for. Both fields are absent for the lock itself. */
type KeyChoice = Pick<LockAcquire, 'key' | 'permits'>;

const keyRules = {
  ...rulesWith('permits'),
  refused: { waitMs: 'Use timeoutMs, or tryLockKey(key, waitMs).' },
};

/**
 * A lock that lets one caller at a time do a piece of work. Callers get the lock in the order in which they
 * asked. The lock is not re-entrant: if the holder calls `lock()` again, that call waits too. Open a lock
 * with `Atomix.lock()`.
 *
 * The same handle also locks any number of keys, such as order ids, with `lockKey()`. Each key is a lock or a
 * semaphore of its own, and takes no room while it is free.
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
    checkAcquireOptions(this.runner, options);
    return (await this.acquire({}, { timeoutMs: options.timeoutMs, signal: options.signal })) as LockGrant;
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
    checkAcquireOptions(this.runner, options);
    return await this.acquire({}, this.limitedWait(waitMs, options));
  }

  /**
   * Waits for one key, as `lock()` waits for the lock, and returns the grant. Keys are independent of each other
   * and of the lock itself. Release the key with the grant's `unlock()`.
   *
   * @throws {AtomixError} `Timeout` if the key is not granted within `options.timeoutMs`.
   * @throws {AtomixError} `Conflict` if the key is held with another number of permits.
   * @throws {AtomixError} `LimitExceeded` if the key is over 512 bytes, or all keys together already have
   * 100,000 holders and waiters.
   * @example
   * ```ts
   * const orders = await atomix.lock('orders');
   * const grant = await orders.lockKey('order-17');
   * console.log(await orders.tryLockKey('order-17')); // null
   * await grant.unlock();
   * ```
   */
  async lockKey(key: string, options: LockKeyOptions = {}): Promise<LockGrant> {
    const choice = this.chooseKey(key, options);
    return (await this.acquire(choice, {
      timeoutMs: options.timeoutMs,
      signal: options.signal,
    })) as LockGrant;
  }

  /**
   * Waits up to `waitMs` for one key, as `tryLock()` waits for the lock. Returns the grant, or null if no permit
   * became free in that time. It fails as `lockKey()` and `tryLock()` do.
   */
  async tryLockKey(key: string, waitMs: number = 0, options: LockKeyOptions = {}): Promise<LockGrant | null> {
    return await this.acquire(this.chooseKey(key, options), this.limitedWait(waitMs, options));
  }

  /** Returns how many callers of any client hold the key. */
  holderCount(key: string, options?: CallOptions): Promise<number> {
    return this.runner.run(
      () => this.calls.read({ $case: 'holders', value: key }, options),
      ({ holderCount = 0 }) => holderCount,
    );
  }

  /** @internal Releases a key that an earlier REST request or command of the same session took. */
  unlockKey(key: string, options?: CallOptions): Promise<void> {
    return this.runner.runVoid(() => this.calls.write({ $case: 'unlockKey', value: key }, options));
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
    checkOptions(options, unlockRules);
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

  /** Takes the lock and every key away from their holders. The waiters queue up again, and tokens continue to rise. */
  destroy(options?: CallOptions): Promise<void> {
    return this.runner.runVoid(() => this.calls.write({ $case: 'destroy', value: {} }, options));
  }

  private chooseKey(key: string, options: LockKeyOptions): KeyChoice {
    checkAcquireOptions(this.runner, options, keyRules);
    const { permits = 1 } = options;
    checkLockKey(key);
    checkPermits(permits);
    return { key, permits };
  }

  private limitedWait(waitMs: number, options: CallOptions): AcquireOptions {
    checkInteger('waitMs', waitMs, -timeoutMsMax, timeoutMsMax);
    const maxWaitMs = Math.max(0, waitMs);
    const { timeoutMs, signal } = this.runner.timedOptions({
      timeoutMs: options.timeoutMs,
      signal: options.signal,
    });
    return { timeoutMs: Math.min(timeoutMsMax, timeoutMs + maxWaitMs), signal, maxWaitMs };
  }

  private async acquire(choice: KeyChoice, options: AcquireOptions): Promise<LockGrant | null> {
    const request = new HoldRequest(this.runner, this.newHoldTarget(choice, options.maxWaitMs !== 0));
    const token = await request.acquire(options);
    if (token === null) return null;
    if (choice.key === undefined) this.heldRequest = request;
    const unlock = (callOptions?: CallOptions): Promise<void> => request.release(callOptions);
    return { token, signal: request.signal, unlock, [Symbol.asyncDispose]: () => unlock() };
  }

  private newHoldTarget(choice: KeyChoice, wait: boolean): HoldTarget {
    const { calls } = this;
    // The ticket is the id of this one request for the lock, by which the client can ask about it or cancel it.
    const ticket = randomId(this.runner.handle.clock);
    const lock = `the lock ${JSON.stringify(this.name())}`;
    return {
      description: choice.key === undefined ? lock : `the key ${JSON.stringify(choice.key)} of ${lock}`,
      cancelCommand: calls.command({ $case: 'cancel', value: ticket }),
      join: (options) =>
        mapResult(
          calls.write({ $case: 'acquire', value: { ticket, wait, ...choice } }, options),
          holdStatusOf,
        ),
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
