import sortedBTree from 'sorted-btree';

/** A B-tree whose `clone` takes constant time, which is how a machine freezes. */
export const SortedMap = sortedBTree.default;
export type SortedMap<Key, Value> = sortedBTree.default<Key, Value>;

export function compareStrings(a: string, b: string): number {
  if (a === b) return 0;
  return a < b ? -1 : 1;
}
