/** One page of a primitive's contents, with the sequence number of the latest event that the page reflects. */
export interface ListingPage<Item> {
  readonly scan: readonly Item[];
  readonly hasMore: boolean;
  readonly eventSequence?: number;
}

export interface ListingSource<Item, Change, Position> {
  /** Reads the page that follows the position, or the first page. */
  readPage(after: Position | undefined): Promise<ListingPage<Item>>;
  /** Returns where the item is in the order of the listing. It must not refer to the bytes of the item's page. */
  positionOf(item: Item): Position;
  /** Gives every change after the event with this sequence number. */
  changesAfter(sequence: number): AsyncIterable<Change>;
  /** Whether the change is to something that is listed later than the position. */
  isBeyond(change: Change, position: Position): boolean;
}

/**
 * Lists a primitive's contents and then its changes, with no change missed or repeated between the two, and without
 * keeping a copy of the contents. Each page is read at a later moment than the one before. So the changes are followed
 * from the moment of the first page, and a change is left out if the page that covers it was read after the change.
 */
export class Listing<Item extends object, Change, Position> {
  /** For each page, the position of its last item, and the sequence number at which it was read. */
  private readonly pages: { readonly end: Position | undefined; readonly sequence: number }[] = [];
  private readonly source: ListingSource<Item, Change, Position>;

  constructor(source: ListingSource<Item, Change, Position>) {
    this.source = source;
  }

  async *contents(): AsyncGenerator<Item> {
    for (let hasMore = true; hasMore;) {
      const page = await this.source.readPage(this.pages.at(-1)?.end);
      const last = page.scan.at(-1);
      this.pages.push({ end: last && this.source.positionOf(last), sequence: page.eventSequence ?? 0 });
      yield* page.scan;
      hasMore = page.hasMore;
    }
  }

  /** Gives every change since the first page, and says whether `contents` has already shown its effect. */
  async *allChanges(): AsyncGenerator<{ change: Change; isListed: boolean }> {
    const { pages, source } = this;
    let sequence = pages[0]?.sequence ?? 0;
    // The first so many pages were read before the current change was made, and so do not show it.
    let stalePageCount = 0;
    for await (const change of source.changesAfter(sequence)) {
      sequence++;
      while ((pages[stalePageCount]?.sequence ?? Infinity) < sequence) stalePageCount++;
      const stalePagesEnd = stalePageCount < pages.length ? pages[stalePageCount - 1]?.end : undefined;
      yield { change, isListed: stalePagesEnd !== undefined && source.isBeyond(change, stalePagesEnd) };
    }
  }

  /** Gives the contents, and with `watch` goes on with the item that each later change has written or removed. */
  async *items(watch: boolean, itemOf: (change: Change) => Item): AsyncGenerator<Item> {
    yield* this.contents();
    if (!watch) return;
    for await (const { change, isListed } of this.allChanges()) {
      if (!isListed) yield itemOf(change);
    }
  }
}
