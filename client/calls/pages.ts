import type { Coroutine } from './coroutine.js';

export interface Page<Item> {
  readonly items: Iterable<Item>;
  readonly next: Pages<Item> | null;
}

/** A listing that is fetched lazily, a page at a time. Calling the function fetches the first page. */
export type Pages<Item> = () => Coroutine<Page<Item>>;

/**
 * Makes a listing that uses rows as cursors. `fetch` gets the last row of the previous page, or undefined at first.
 * `field` names the field of the answer that has the rows.
 */
export function pagesAfter<Row, Field extends string>(
  field: Field,
  fetch: (last: Row | undefined) => Coroutine<Record<NoInfer<Field>, readonly Row[]> & { hasMore: boolean }>,
  last?: Row,
): Pages<Row> {
  return function* (): Coroutine<Page<Row>> {
    const answer = yield* fetch(last);
    const rows: readonly Row[] = answer[field];
    return { items: rows, next: answer.hasMore ? pagesAfter(field, fetch, rows.at(-1)) : null };
  };
}

export function flatMapPages<From, To>(pages: Pages<From>, expand: (item: From) => Iterable<To>): Pages<To> {
  function* expandAll(items: Iterable<From>): Generator<To> {
    for (const item of items) yield* expand(item);
  }
  return function* (): Coroutine<Page<To>> {
    const { items, next } = yield* pages();
    return { items: expandAll(items), next: next && flatMapPages(next, expand) };
  };
}

export function mapPages<From, To>(pages: Pages<From>, convert: (item: From) => To): Pages<To> {
  return flatMapPages(pages, (item) => [convert(item)]);
}

export function* collect<Item>(pages: Pages<Item>): Coroutine<Item[]> {
  const all: Item[] = [];
  for (let next: Pages<Item> | null = pages; next !== null;) {
    const page: Page<Item> = yield* next();
    for (const item of page.items) all.push(item);
    next = page.next;
  }
  return all;
}

export function* repeat<Item>(item: Item, count: number): Generator<Item> {
  for (let done = 0; done < count; done++) yield item;
}
