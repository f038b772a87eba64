import { checkId, unknownOperation } from '../checks.js';
import type { LockCommand, PrimitiveMessages } from '../messages.js';

export const lockMessages: PrimitiveMessages<'lock'> = { wireName: 'lock', checkCommand: checkLockCommand };

function checkLockCommand({ operation }: LockCommand): void {
  if (operation === undefined) throw unknownOperation();
  if (operation.$case === 'acquire') checkId(operation.value.ticket);
  if (operation.$case === 'cancel') checkId(operation.value);
}
