export interface Page<Item> {
  readonly items: Item[];
  readonly hasMore: boolean;
}

/** Small enough that building a page does not block the event loop. */
export const pageBytes = 128 * 1024;

/** Splits items into pages. A page ends with the item that takes it to `bytesMax`. Always yields at least one page. */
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

/** Consumes only the items of the first page, and one more. */
export function firstPage<Item>(
  items: Iterable<Item>,
  bytesMax: number,
  bytesOf: (item: Item) => number,
): Page<Item> {
  return paginate(items, bytesMax, bytesOf).next().value ?? { items: [], hasMore: false };
}

/** An estimate of the bytes that an item takes in a page or an event, besides its content. */
export const itemOverheadBytes = 32;

/** An estimate of an item's memory besides its content: its object, its strings' headers and its place in a tree. */
export const itemMemoryBytes = 128;

/** Returns how much state on the JavaScript heap counts against the quota, with room for the garbage collector. */
export function heapCharge(heapBytes: number): number {
  return Math.ceil((heapBytes * 5) / 3);
}

/** Encodes a machine's items as the pages of a snapshot. Each page is encoded only when it is requested. */
export function* encodePages<Item>(
  items: Iterable<Item>,
  bytesOf: (item: Item) => number,
  encode: (page: Item[]) => { finish(): Uint8Array },
): Generator<Uint8Array> {
  for (const page of paginate(items, pageBytes, bytesOf)) yield encode(page.items).finish();
}

/** Converts each item only when it is requested. */
export function* mapLazily<Item, Converted>(
  items: Iterable<Item>,
  convert: (item: Item) => Converted,
): Generator<Converted, undefined> {
  for (const item of items) yield convert(item);
}
