import { randomId } from '../../base/clock.js';
import { checkInteger } from '../../protocol/checks.js';
import { AtomixError } from '../../protocol/errors.js';
import type { LockResult } from '../../protocol/messages.js';
import { lockMessages } from '../../protocol/primitives/lock.js';
import { Calls } from '../calls/calls.js';
import { mapResult } from '../calls/coroutine.js';
import { checkWait, Claim, type Contest, type Standing, type WinOptions } from '../holding/claim.js';
import type { CallOptions } from '../options.js';
import { timeoutMsMax } from '../session/pending-call.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';

/** One hold of a lock. */
export interface LockGrant extends AsyncDisposable {
  /** Higher with each grant. Give it to whatever the lock guards, so that a holder who was paused can be refused. */
  readonly token: number;
  /** Fires when the hold ends. On a client that is cut off, it fires before anyone else is granted the lock. */
  readonly signal: AbortSignal;
  /** Does nothing if the hold has ended. */
  unlock(options?: CallOptions): Promise<void>;
}

/** A lock that is granted in order of arrival. It is not re-entrant: a holder's second `lock()` waits too. */
export class AtomicLock extends DistributedPrimitive {
  private readonly calls = new Calls(this.runner, lockMessages);
  private held: Claim | null = null;

  primitiveType(): PrimitiveType {
    return 'ATOMIC_LOCK';
  }

  /** Waits without limit, unless `timeoutMs` is given: then it throws `Timeout`. A wait that fails leaves the line. */
  async lock(options: CallOptions = {}): Promise<LockGrant> {
    return (await this.acquire({ timeoutMs: options.timeoutMs, signal: options.signal })) as LockGrant;
  }

  /** Null if the lock is not granted within `waitMs`. The timeout is on top of that, for reaching the cluster. */
  async tryLock(waitMs: number = 0, options: CallOptions = {}): Promise<LockGrant | null> {
    checkInteger('waitMs', waitMs, -timeoutMsMax, timeoutMsMax);
    const patienceMs = Math.max(0, waitMs);
    checkWait(this.runner, options);
    const { timeoutMs, signal } = this.runner.timed(options);
    return this.acquire({ timeoutMs: Math.min(timeoutMsMax, timeoutMs + patienceMs), signal, patienceMs });
  }

  /** Throws `Conflict` if this handle does not hold the lock. */
  async unlock(options?: CallOptions): Promise<void> {
    const { handle } = this.runner;
    handle.checkOpen();
    if (handle.options.holder.isBorrowed) {
      return this.runner.perform(() => this.calls.write({ $case: 'unlock', value: {} }, options));
    }
    if (this.held && !this.held.signal.aborted) return this.held.release(options);
    const cause: unknown = this.held?.signal.reason;
    throw new AtomixError('Conflict', 'this handle does not hold the lock. It may have lost it.', { cause });
  }

  /** The fencing token of the holder, whoever that is. Null if the lock is free. */
  token(options?: CallOptions): Promise<number | null> {
    return this.runner.run(
      () => this.calls.read({ $case: 'state', value: '' }, options),
      ({ token }) => token || null,
    );
  }

  async isLocked(options?: CallOptions): Promise<boolean> {
    return (await this.token(options)) !== null;
  }

  /** Takes the lock from its holder. Waiters line up anew, and tokens go on rising. */
  destroy(options?: CallOptions): Promise<void> {
    return this.runner.perform(() => this.calls.write({ $case: 'destroy', value: {} }, options));
  }

  private async acquire(options: WinOptions): Promise<LockGrant | null> {
    checkWait(this.runner, options);
    const claim = new Claim(this.runner, this.contest(options.patienceMs !== 0));
    const token = await claim.win(options);
    if (token === null) return null;
    this.held = claim;
    const unlock = (callOptions?: CallOptions): Promise<void> => claim.release(callOptions);
    return { token, signal: claim.signal, unlock, [Symbol.asyncDispose]: () => unlock() };
  }

  private contest(wait: boolean): Contest {
    const { calls } = this;
    const ticket = randomId(this.runner.handle.clock);
    return {
      subject: `the lock ${JSON.stringify(this.name())}`,
      leave: calls.command({ $case: 'cancel', value: ticket }),
      enter: (options) =>
        mapResult(calls.write({ $case: 'acquire', value: { ticket, wait } }, options), standingOf),
      look: (options) => mapResult(calls.read({ $case: 'state', value: ticket }, options), standingOf),
      concerns: (change): boolean => {
        if (change.$case !== 'lock') return false;
        const { grantedTicket, endedTicket } = change.value;
        const isDestroy = grantedTicket === '' && endedTicket === '';
        return isDestroy || grantedTicket === ticket || endedTicket === ticket;
      },
    };
  }
}

function standingOf({ holds, waits, token }: LockResult): Standing {
  if (holds) return token;
  return waits ? 'waits' : 'absent';
}
