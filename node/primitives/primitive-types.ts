import { unknownOperation } from '../../protocol/checks.js';
import {
  type CallCommand,
  MapWriteKind,
  MultimapWriteKind,
  type PrimitiveMessages,
  type PrimitiveQuery,
} from '../../protocol/messages.js';
import { atomicMapType, atomicValueType } from './atomic-map.js';
import { multisetType, setType } from './collection.js';
import { counterType } from './counter.js';
import { electorType } from './elector.js';
import { flowTableType } from './flow-table.js';
import { indexedMapType } from './indexed-map.js';
import { lockType } from './lock.js';
import type { PrimitiveType } from './state-machine.js';
import { multimapType } from './multimap.js';
import { workQueueType } from './work-queue.js';

/** Every kind of primitive. The cast is safe, as the registry gives a machine only messages with its own wire name. */
export const primitiveTypes = [
  atomicMapType,
  atomicValueType,
  counterType,
  multimapType,
  multisetType,
  setType,
  workQueueType,
  electorType,
  lockType,
  flowTableType,
  indexedMapType,
] as readonly PrimitiveType[];

export function typeByKind(kind: string): PrimitiveType | undefined {
  return primitiveTypes.find((type) => type.kind === kind);
}

const messagesByWireName = new Map<string, PrimitiveMessages>(
  primitiveTypes.map((type) => [type.wireName, type]),
);

/** Throws an AtomixError for a command that must not reach a state machine. */
export function checkCommand(command: CallCommand | undefined): void {
  if (command === undefined) throw unknownOperation();
  if (!isForAnyKind(command)) messagesOf(command.$case).checkCommand(command.value);
}

/** The version of the protocol that a replica needs in order to apply the command. */
export function versionOfCommand(command: CallCommand): number {
  if (isForAnyKind(command)) return command.$case === 'delete' || command.$case === 'deny' ? 2 : 1;
  return messagesOf(command.$case).versionOfCommand?.(command.value) ?? 1;
}

/**
 * These commands have no fields to check. `skip` fills the sequence number of a call that the client gave up on,
 * `disown` releases what a handle holds, `delete` deletes a primitive, and `deny` stands for a forbidden call.
 */
function isForAnyKind(
  call: CallCommand | PrimitiveQuery,
): call is Extract<CallCommand, { $case: 'skip' | 'disown' | 'delete' | 'deny' }> {
  return call.$case === 'skip' || call.$case === 'disown' || call.$case === 'delete' || call.$case === 'deny';
}

/** Throws an AtomixError for a query that must not reach a state machine. */
export function checkQuery(query: PrimitiveQuery | undefined): void {
  if (query?.value.operation === undefined) throw unknownOperation();
  messagesOf(query.$case).checkQuery?.(query.value);
}

function messagesOf(wireName: string): PrimitiveMessages {
  const messages = messagesByWireName.get(wireName);
  if (messages === undefined) throw unknownOperation();
  return messages;
}

const mapWrites = new Map([
  [MapWriteKind.PUT, 'put'],
  [MapWriteKind.INSERT, 'insert'],
  [MapWriteKind.UPDATE, 'update'],
  [MapWriteKind.REMOVE, 'remove'],
]);

const multimapWrites = new Map([
  [MultimapWriteKind.ADD_VALUES, 'put'],
  [MultimapWriteKind.REMOVE_VALUES, 'remove'],
  [MultimapWriteKind.REMOVE_KEY, 'removeKey'],
  [MultimapWriteKind.REPLACE_VALUES, 'replace'],
  [MultimapWriteKind.READ_VALUES, 'get'],
]);

/** Names the operation for a metric's label. The names come from the protocol, so a client cannot invent new labels. */
export function operationName(call: CallCommand | PrimitiveQuery): string {
  if (isForAnyKind(call)) return call.$case;
  let name: string | undefined;
  if (call.$case === 'map' && call.value.operation?.$case === 'write')
    name = mapWrites.get(call.value.operation.value.kind);
  if (call.$case === 'multimap' && call.value.operation?.$case === 'write')
    name = multimapWrites.get(call.value.operation.value.kind);
  return name ?? call.value.operation?.$case ?? 'unknown';
}
