import { checkId, checkInteger, checkText, invalid, unknownOperation } from '../checks.js';
import { limits } from '../limits.js';
import type { LockAcquire, PrimitiveMessages } from '../messages.js';

export const lockMessages: PrimitiveMessages<'lock'> = {
  wireName: 'lock',

  checkCommand({ operation }): void {
    if (operation === undefined) throw unknownOperation();
    // The ticket names one request for the lock, so that the client can cancel it.
    if (operation.$case === 'acquire') checkAcquire(operation.value);
    if (operation.$case === 'cancel') checkId(operation.value);
    if (operation.$case === 'unlockKey') checkLockKey(operation.value);
  },

  checkQuery({ operation }): void {
    if (operation?.$case === 'holders') checkLockKey(operation.value);
  },

  versionOfCommand({ operation }): number {
    const isByKey = operation?.$case === 'acquire' && operation.value.key !== undefined;
    return isByKey || operation?.$case === 'unlockKey' ? 2 : 1;
  },

  versionOfQuery: ({ operation }) => (operation?.$case === 'holders' ? 2 : 1),
};

export function checkLockKey(key: unknown): void {
  checkText("a lock's key", key, limits.lockKeyBytes);
  if (key === '') throw invalid("a lock's key cannot be empty. Give a key, or take the lock without one.");
}

export function checkPermits(permits: unknown): void {
  checkInteger('permits', permits, 1, limits.lockWaiters);
}

function checkAcquire({ ticket, key, permits }: LockAcquire): void {
  checkId(ticket);
  if (key === undefined && permits === undefined) return;
  checkLockKey(key);
  checkPermits(permits ?? 1);
}
