import { AtomicLock, type LockGrant } from '../../client/primitives/atomic-lock.js';
import { timeoutMsMax } from '../../client/session/pending-call.js';
import { AtomixError, hasCode } from '../../protocol/errors.js';
import { lockMessages } from '../../protocol/primitives/lock.js';
import { toMs } from '../fields.js';
import type { Duration } from '../generated/common.js';
import { LockDefinition } from '../generated/lock.js';
import type { PrimitiveCall } from '../primitive-call.js';
import { type Method, primitiveService } from '../primitive-service.js';
import { required } from '../statuses.js';

export const lockService: Method[] = primitiveService(
  LockDefinition,
  { kind: 'AtomicLock', messages: lockMessages },
  {
    async lock({ timeout }, call) {
      const grant = await acquire(call, timeout);
      if (grant === null) throw new AtomixError('Conflict', 'the lock was not obtained.');
      return { version: BigInt(grant.token) };
    },

    unlock: (_, call) => call.write({ $case: 'unlock', value: {} }),

    async getLock(_, call) {
      const token = await new AtomicLock(call.runner).token(call.options);
      return { version: BigInt(required(token ?? undefined, 'the lock is free.')) };
    },
  },
);

/**
 * Returns null if the wait runs out, or if the caller closes the lock meanwhile. However the wait ends without a
 * grant, the client takes the request out of the queue, and releases the lock if it has just been granted.
 */
async function acquire(
  call: PrimitiveCall<'lock'>,
  timeout: Duration | undefined,
): Promise<LockGrant | null> {
  const lock = new AtomicLock(call.runner);
  const waitMs = timeout ? Math.max(0, toMs(timeout)) : Infinity;
  const wait = new AbortController();
  const endWait = (): void => wait.abort();
  // `AbortSignal.any` would do, but in Node.js 20 a long-lived signal keeps every signal that was made from it.
  const signals = [call.options.signal, call.released];
  for (const signal of signals) signal.addEventListener('abort', endWait);
  if (signals.some(({ aborted }) => aborted)) endWait();
  try {
    const options = { signal: wait.signal };
    return await (waitMs > timeoutMsMax ? lock.lock(options) : lock.tryLock(waitMs, options));
  } catch (error) {
    if (call.released.aborted || hasCode(error, 'Timeout')) return null;
    throw error;
  } finally {
    for (const signal of signals) signal.removeEventListener('abort', endWait);
  }
}
