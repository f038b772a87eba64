import type { Coroutine } from '../calls/coroutine.js';
import type { Pages } from '../calls/pages.js';
import type { EventSource } from '../events/listeners.js';
import type { CallOptions } from '../options.js';

export interface CollectionEvent<Element> {
  readonly type: 'ADD' | 'REMOVE';
  readonly element: Element;
}

/** One distinct element of a multiset, with its count when it was read. */
export interface MultisetEntry<Element> {
  readonly element: Element;
  readonly count: number;
}

type Options = CallOptions | undefined;

/** @internal What stands behind a view. The view refuses the calls that this leaves out. */
export interface CollectionSource<Element> {
  size(options: Options): Coroutine<number>;
  containsAll(elements: readonly Element[], options: Options): Coroutine<boolean>;
  pages(options: Options): Pages<Element>;
  clear(options: Options): Coroutine<unknown>;
  readonly add?: (element: Element, options: Options) => Coroutine<boolean>;
  readonly remove?: (element: Element, options: Options) => Coroutine<boolean>;
  readonly events?: EventSource<CollectionEvent<Element>>;
}

/** @internal */
export interface MultisetSource<Element> extends CollectionSource<Element> {
  count(element: Element, options: Options): Coroutine<number>;
  readonly elementSet: CollectionSource<Element>;
  readonly entrySet: CollectionSource<MultisetEntry<Element>>;
}
