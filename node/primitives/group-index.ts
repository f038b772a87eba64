/** An index of items by group, such as by owner. It is derived from a machine's state, so snapshots omit it. */
export class GroupIndex<Item> {
  private readonly groups = new Map<string, Set<Item>>();

  add(group: string, item: Item): void {
    const items = this.groups.get(group) ?? new Set<Item>();
    this.groups.set(group, items.add(item));
  }

  delete(group: string, item: Item): void {
    const items = this.groups.get(group);
    items?.delete(item);
    if (items?.size === 0) this.groups.delete(group);
  }

  sizeOf(group: string): number {
    return this.groups.get(group)?.size ?? 0;
  }

  /** Returns a sorted copy, because the order of insertion differs on a replica that started from a snapshot. */
  list(group: string, compare: (a: Item, b: Item) => number): Item[] {
    return [...(this.groups.get(group) ?? [])].sort(compare);
  }

  clear(): void {
    this.groups.clear();
  }
}
