import { checkId, unknownOperation } from '../checks.js';
import type { LockCommand } from '../messages.js';

export function checkLockCommand({ operation }: LockCommand): void {
  if (operation === undefined) throw unknownOperation();
  if (operation.$case === 'acquire') checkId(operation.value.ticket);
  if (operation.$case === 'cancel') checkId(operation.value);
}
