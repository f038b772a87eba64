import { atomicMapType } from './atomic-map.js';
import type { PrimitiveType, WireName } from './machine.js';

const types: { readonly [Name in WireName]: PrimitiveType<Name> } = {
  map: atomicMapType,
};

export function typeByWireName(wireName: WireName): PrimitiveType {
  return types[wireName];
}

export function typeByKind(kind: string): PrimitiveType | undefined {
  return Object.values<PrimitiveType>(types).find((type) => type.kind === kind);
}
