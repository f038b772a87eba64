import { unknownOperation } from '../checks.js';
import type { CallCommand, PrimitiveQuery } from '../messages.js';
import { checkCollectionCommand, checkCollectionQuery } from './collection.js';
import { checkCounterCommand } from './counter.js';
import { checkElectorCommand, checkElectorQuery } from './elector.js';
import { checkFlowCommand } from './flows.js';
import { checkLockCommand } from './lock.js';
import { checkMapCommand, checkMapQuery } from './map.js';
import { checkMultimapCommand, checkMultimapQuery } from './multimap.js';
import { checkQueueCommand } from './queue.js';

/** Throws an AtomixError for a command that must not reach a state machine. */
export function checkCommand(command: CallCommand | undefined): void {
  switch (command?.$case) {
    case 'map':
      return checkMapCommand(command.value);
    case 'collection':
      return checkCollectionCommand(command.value);
    case 'counter':
      return checkCounterCommand(command.value);
    case 'elector':
      return checkElectorCommand(command.value);
    case 'flows':
      return checkFlowCommand(command.value);
    case 'lock':
      return checkLockCommand(command.value);
    case 'multimap':
      return checkMultimapCommand(command.value);
    case 'queue':
      return checkQueueCommand(command.value);
    case 'skip':
    case 'disown':
      return;
    case undefined:
      throw unknownOperation();
  }
}

export function checkQuery(query: PrimitiveQuery | undefined): void {
  if (query?.value.operation === undefined) throw unknownOperation();
  if (query.$case === 'map') checkMapQuery(query.value);
  if (query.$case === 'collection') checkCollectionQuery(query.value);
  if (query.$case === 'elector') checkElectorQuery(query.value);
  if (query.$case === 'multimap') checkMultimapQuery(query.value);
}
