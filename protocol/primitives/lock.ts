import { checkId, unknownOperation } from '../checks.js';
import type { PrimitiveMessages } from '../messages.js';

export const lockMessages: PrimitiveMessages<'lock'> = {
  wireName: 'lock',

  checkCommand({ operation }): void {
    if (operation === undefined) throw unknownOperation();
    // The ticket names one request for the lock, so that the client can cancel it.
    if (operation.$case === 'acquire') checkId(operation.value.ticket);
    if (operation.$case === 'cancel') checkId(operation.value);
  },
};
