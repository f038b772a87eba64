import {
  type CallCommand,
  MapWriteKind,
  MultimapWriteKind,
  type PrimitiveQuery,
} from '../../protocol/messages.js';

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

/** For a metric's label. It comes from the protocol's own names, so no client can add to the set. */
export function operationName(call: CallCommand | PrimitiveQuery): string {
  if (call.$case === 'skip' || call.$case === 'disown') return call.$case;
  let name: string | undefined;
  if (call.$case === 'map' && call.value.operation?.$case === 'write')
    name = mapWrites.get(call.value.operation.value.kind);
  if (call.$case === 'multimap' && call.value.operation?.$case === 'write')
    name = multimapWrites.get(call.value.operation.value.kind);
  return name ?? call.value.operation?.$case ?? 'unknown';
}
