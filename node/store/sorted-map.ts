import sortedBTree from 'sorted-btree';

/**
 * A copy-on-write B-tree on the heap, for state that stays small. Its `clone` takes constant time. What can grow large
 * belongs in an `OrderedStore`.
 */
export const SortedMap = sortedBTree.default;
export type SortedMap<Key, Value> = sortedBTree.default<Key, Value>;

export function compareStrings(a: string, b: string): number {
  if (a === b) return 0;
  return a < b ? -1 : 1;
}

export function stringMap<Value, Key extends string = string>(): SortedMap<Key, Value> {
  return new SortedMap<Key, Value>(undefined, compareStrings);
}

export function numberMap<Value>(): SortedMap<number, Value> {
  return new SortedMap<number, Value>(undefined, (a, b) => a - b);
}

/** Returns the lowest string that sorts after `key`. */
export function successor<Key extends string>(key: Key): Key {
  return `${key}\0` as Key;
}

/** Returns the values of the keys that sort after `key`, or all values if `key` is undefined. */
export function valuesAfter<Key extends string, Value>(
  map: SortedMap<Key, Value>,
  key: Key | undefined,
): Iterable<Value> {
  return map.values(key === undefined ? undefined : successor(key));
}

export function firstValue<Key, Value>(map: SortedMap<Key, Value>): Value | undefined {
  const key = map.minKey();
  return key === undefined ? undefined : map.get(key);
}
