import { AtomixError } from '../../protocol/errors.js';
import type { CallRunner } from '../calls/call-runner.js';
import type { BlockingIterator, Coroutine, Mode, Returns, Streams } from '../calls/coroutine.js';
import { collect, type Pages } from '../calls/pages.js';
import type { CallbackOptions, Cancellable, Executor } from '../events/callbacks.js';
import type { EventSource } from '../events/listeners.js';
import type { CallOptions } from '../options.js';
import { listOf } from '../values.js';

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
  readonly removeAll?: (elements: readonly Element[], options: Options) => Coroutine<boolean>;
  readonly events?: EventSource<CollectionEvent<Element>>;
}

/** @internal The operations that implement a `MultisetView`. */
export interface MultisetSource<Element> extends CollectionSource<Element> {
  count(element: Element, options: Options): Coroutine<number>;
  readonly elementSet: CollectionSource<Element>;
  readonly entrySet: CollectionSource<MultisetEntry<Element>>;
}

/**
 * A live view of a multimap or a multiset. A view stores nothing: each read gets the primitive's current
 * state, and each write changes the primitive. A method that a view does not support throws `Unsupported`.
 *
 * A view belongs to the handle that made the view. Any call to the cluster can fail with the general codes of
 * {@link ErrorCode}, such as `Unavailable` or `OutcomeUnknown` at its timeout, and `Closed` once the handle
 * is closed.
 *
 * @example
 * ```ts
 * const tags = await atomix.multimap<string, string>('tags');
 * const files = tags.keySet();
 * await tags.put('a.png', 'cat');
 * console.log(await files.toArray()); // [ 'a.png' ]
 * await files.remove('a.png');
 * console.log(await tags.isEmpty()); // true
 * ```
 */
export class CollectionView<Element, M extends Mode = 'async'> implements AsyncIterable<Element> {
  /** @internal */
  protected readonly runner: CallRunner<M>;
  private readonly source: CollectionSource<Element>;

  /** @internal */
  constructor(runner: CallRunner<M>, source: CollectionSource<Element>) {
    this.runner = runner;
    this.source = source;
  }

  /** Returns the number of elements in the view. In a `MultisetView`, every occurrence counts. */
  size(options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.source.size(options));
  }

  /** Returns true if the view has no elements. */
  isEmpty(options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(
      () => this.source.size(options),
      (size) => size === 0,
    );
  }

  /**
   * Returns true if the view has the element. In an `entrySet()` view, returns true if the entry's element
   * occurs at least `count` times.
   */
  contains(element: Element, options?: CallOptions): Returns<M, boolean> {
    return this.containsAll([element], options);
  }

  /**
   * Returns true if the view contains each of the given elements. The elements are checked in one atomic
   * step.
   */
  containsAll(elements: Iterable<Element>, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.source.containsAll(listOf(elements), options));
  }

  /**
   * Adds an element to the multiset behind the view. The `elementSet()` view adds only an absent element, and
   * returns true if the element was absent. The `entrySet()` view adds `count` occurrences, and always
   * returns true.
   *
   * @throws {AtomixError} `Unsupported` on any view of a multimap.
   * @throws {AtomixError} `Overflow` if the element's count would pass 2,147,483,647.
   */
  add(element: Element, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => (this.source.add ?? unsupported('add'))(element, options));
  }

  /**
   * Removes an element from the primitive behind the view, and returns true if the element was present.
   *
   * - A view of a multimap's keys removes the key with all its values.
   * - A multimap's `entries()` view removes one pair.
   * - A multiset's `elementSet()` view removes every occurrence of the element.
   * - A multiset's `entrySet()` view removes up to `count` occurrences.
   *
   * @throws {AtomixError} `Unsupported` on a view of a multimap's values, and on the `entrySet()` of a
   * multimap's keys.
   */
  remove(element: Element, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => (this.source.remove ?? unsupported('remove'))(element, options));
  }

  /**
   * Always fails, because no view supports it. Add the elements through the primitive's handle.
   *
   * @throws {AtomixError} `Unsupported` on every view.
   */
  addAll(elements: Iterable<Element>): Returns<M, boolean>;
  addAll(): Returns<M, boolean> {
    return this.runner.run<boolean>(() => unsupported('addAll'));
  }

  /**
   * Removes each of the elements as `remove` does, and returns true if any was present. A multiset's
   * `elementSet()` view does this in one atomic step. A view of a multimap's keys removes one key after another.
   *
   * @throws {AtomixError} `Unsupported` on any other view.
   */
  removeAll(elements: Iterable<Element>, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() =>
      (this.source.removeAll ?? unsupported('removeAll'))(listOf(elements), options),
    );
  }

  /**
   * Always fails, because no view supports it. Remove the elements through the primitive's handle.
   *
   * @throws {AtomixError} `Unsupported` on every view.
   */
  retainAll(elements: Iterable<Element>): Returns<M, boolean>;
  retainAll(): Returns<M, boolean> {
    return this.runner.run<boolean>(() => unsupported('retainAll'));
  }

  /** Empties the whole multimap or multiset behind the view. */
  clear(options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() => this.source.clear(options));
  }

  /**
   * Iterates over the view's elements, fetching a page at a time. The timeout applies to each page. An
   * element that is present throughout the iteration is neither skipped nor listed more often than it occurs.
   *
   * @throws {AtomixError} `InvalidValue` from the loop, if a codec cannot decode an element.
   */
  stream(options?: CallOptions): Streams<M, Element> {
    return this.runner.stream(this.source.pages(options));
  }

  /** Iterates over the view's elements a page at a time. This method is an alias of `stream`. */
  iterator(options?: CallOptions): Streams<M, Element> {
    return this.stream(options);
  }

  /**
   * Returns the view's elements as an array. The elements are fetched a page at a time, so the array is not a
   * snapshot. The timeout applies to each page.
   *
   * @throws {AtomixError} `InvalidValue` if a codec cannot decode an element.
   */
  toArray(options?: CallOptions): Returns<M, Element[]> {
    return this.runner.run(() => collect(this.source.pages(options)));
  }

  /** Lets `for await` iterate over the view's elements, as `stream()` does. */
  [Symbol.asyncIterator](): AsyncGenerator<Element, void> {
    return this.runner.iterate(this.source.pages(undefined));
  }

  /** Lets `for...of` iterate over the view of a blocking handle. On other views, use `for await`. */
  get [Symbol.iterator](): BlockingIterator<M, Element> {
    return this.runner.blockingIterator(this.source.pages(undefined));
  }

  /**
   * Registers a listener on a view of a multimap, and returns an object whose `cancel()` removes the
   * listener. Once the call has finished, the listener gets an event for each pair that is added or removed.
   * A view of distinct keys or values also reports every pair, so an element can be reported more than once.
   *
   * @param executor A function that schedules each run of the listener, or options that include `onError`.
   * @throws {AtomixError} `Unsupported` on a view of a multiset, and on any `entrySet()` view.
   */
  listen(
    listener: (event: CollectionEvent<Element>) => unknown,
    executor?: Executor | CallbackOptions,
  ): Returns<M, Cancellable> {
    const { runner, source } = this;
    return runner.run(() => runner.listen(source.events ?? unsupported('listen'), listener, executor));
  }

  /** Removes a listener that `listen` registered. Does nothing if the listener is not registered. */
  removeListener(listener: (event: CollectionEvent<Element>) => unknown): Returns<M, void> {
    return this.runner.unlisten(this.source.events, listener);
  }
}

/**
 * A live view of a multimap's keys or values, in which an element occurs once for each pair that has the
 * element. Get a view from `AsyncDistributedMultimap.keys()` or `values()`.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed.
 *
 * @example
 * ```ts
 * const tags = await atomix.multimap<string, string>('tags');
 * await tags.put('a.png', 'cat');
 * await tags.put('b.png', 'cat');
 * const values = tags.values();
 * console.log(await values.count('cat')); // 2
 * console.log(await values.elementSet().toArray()); // [ 'cat' ]
 * ```
 */
export class MultisetView<Element, M extends Mode = 'async'> extends CollectionView<Element, M> {
  private readonly multiset: MultisetSource<Element>;

  /** @internal */
  constructor(runner: CallRunner<M>, source: MultisetSource<Element>) {
    super(runner, source);
    this.multiset = source;
  }

  /** Returns how many of the multimap's pairs have the element. Returns 0 if the element is absent. */
  count(element: Element, options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.multiset.count(element, options));
  }

  /**
   * Always fails, because the counts follow from the multimap's pairs. Add or remove pairs instead.
   *
   * @throws {AtomixError} `Unsupported` on every view.
   */
  setCount(element: Element, ...counts: number[]): Returns<M, number>;
  setCount(): Returns<M, number> {
    return this.runner.run<number>(() => unsupported('setCount'));
  }

  /** Returns a live view that has each distinct element once. */
  elementSet(): CollectionView<Element, M> {
    return new CollectionView(this.runner, this.multiset.elementSet);
  }

  /**
   * Returns a live view that has an `{ element, count }` entry for each distinct element. The only write that
   * the view supports is `clear`.
   */
  entrySet(): CollectionView<MultisetEntry<Element>, M> {
    return new CollectionView(this.runner, this.multiset.entrySet);
  }
}

function unsupported(method: string): never {
  throw new AtomixError('Unsupported', `this view does not support ${method}. Call the primitive itself.`);
}
