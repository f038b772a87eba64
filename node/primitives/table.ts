import { atomicMapType, atomicValueType } from './atomic-map.js';
import { multisetType, setType } from './collection.js';
import { counterType } from './counter.js';
import { electorType } from './elector.js';
import { flowTableType } from './flow-table.js';
import { lockType } from './lock.js';
import type { PrimitiveType } from './machine.js';
import { multimapType } from './multimap.js';
import { workQueueType } from './work-queue.js';

/** The registry gives each machine only the messages of its own wire name. */
export const primitiveTypes = [
  atomicMapType,
  atomicValueType,
  counterType,
  electorType,
  flowTableType,
  lockType,
  multimapType,
  multisetType,
  setType,
  workQueueType,
] as readonly PrimitiveType[];

export function typeByKind(kind: string): PrimitiveType | undefined {
  return primitiveTypes.find((type) => type.kind === kind);
}
