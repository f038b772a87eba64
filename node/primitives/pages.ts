export interface Page<Item> {
  readonly items: Item[];
  readonly hasMore: boolean;
}

/** Small enough that building one does not hold up the event loop. */
export const pageBytes = 128 * 1024;

/** Cuts items into pages that take no further item once they reach `bytesMax`. There is always at least one. */
export function* paginate<Item>(
  items: Iterable<Item>,
  bytesMax: number,
  bytesOf: (item: Item) => number,
): Generator<Page<Item>, undefined> {
  let page: Item[] = [];
  let bytes = 0;
  for (const item of items) {
    if (bytes >= bytesMax) {
      yield { items: page, hasMore: true };
      page = [];
      bytes = 0;
    }
    page.push(item);
    bytes += bytesOf(item);
  }
  yield { items: page, hasMore: false };
}

/** Reads no more of `items` than the page and one item. */
export function firstPage<Item>(
  items: Iterable<Item>,
  bytesMax: number,
  bytesOf: (item: Item) => number,
): Page<Item> {
  return paginate(items, bytesMax, bytesOf).next().value ?? { items: [], hasMore: false };
}

/** What a stored item costs besides its content, near enough. */
export const itemOverheadBytes = 32;

/** What one costs in memory besides its content: its object, its strings' headers and its place in a tree. */
export const itemMemoryBytes = 128;

/** A machine's snapshot: its items in pages, each encoded only when it is asked for. */
export function* encodePages<Item>(
  items: Iterable<Item>,
  bytesOf: (item: Item) => number,
  encode: (page: Item[]) => { finish(): Uint8Array },
): Generator<Uint8Array> {
  for (const page of paginate(items, pageBytes, bytesOf)) yield encode(page.items).finish();
}
