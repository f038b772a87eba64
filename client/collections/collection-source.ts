import type { Coroutine } from '../calls/coroutine.js';
import type { Pages } from '../calls/pages.js';
import type { EventSource } from '../events/listeners.js';
import type { CallOptions } from '../options.js';

/** One occurrence of an element that was added to or removed from a collection or a view. */
export interface CollectionEvent<Element> {
  /** Whether the occurrence was added or removed. */
  readonly type: 'ADD' | 'REMOVE';
  /** The element that was added or removed. */
  readonly element: Element;
}

/** One distinct element of a multiset, with a number of occurrences. */
export interface MultisetEntry<Element> {
  /** The element that is counted. */
  readonly element: Element;
  /** The number of occurrences. In a listing, this is the element's count at the time of the read. */
  readonly count: number;
}

type Options = CallOptions | undefined;

/**
 * @internal The operations that implement a `CollectionView`. If a source lacks an optional member, the
 * view's matching method throws `Unsupported`.
 */
export interface CollectionSource<Element> {
  size(options: Options): Coroutine<number>;
  containsAll(elements: readonly Element[], options: Options): Coroutine<boolean>;
  pages(options: Options): Pages<Element>;
  clear(options: Options): Coroutine<unknown>;
  readonly add?: (element: Element, options: Options) => Coroutine<boolean>;
  readonly remove?: (element: Element, options: Options) => Coroutine<boolean>;
  readonly events?: EventSource<CollectionEvent<Element>>;
}

/** @internal The operations that implement a `MultisetView`. */
export interface MultisetSource<Element> extends CollectionSource<Element> {
  count(element: Element, options: Options): Coroutine<number>;
  readonly elementSet: CollectionSource<Element>;
  readonly entrySet: CollectionSource<MultisetEntry<Element>>;
}
