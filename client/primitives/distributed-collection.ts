import type { CallRunner } from '../calls/call-runner.js';
import { type BlockingIterator, type Mode, pick, type Returns, type Streams } from '../calls/coroutine.js';
import { collect } from '../calls/pages.js';
import type { Codec } from '../codec.js';
import { CollectionCalls } from '../collections/collection-calls.js';
import type { CollectionEvent } from '../collections/collection-view.js';
import type { CallbackOptions, Cancellable, Executor } from '../events/callbacks.js';
import type { CallOptions } from '../options.js';
import { encodeAll } from '../values.js';
import { DistributedPrimitive } from './distributed-primitive.js';

/**
 * The base class of a set and a multiset. Elements are compared by their encoded bytes. Each call is atomic
 * and linearizable, except for the listings. In a set, an element has at most one occurrence.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed. An encoded element over 1 MiB or a
 * list over 2 MiB fails with `LimitExceeded`.
 */
export abstract class DistributedCollection<Element, M extends Mode>
  extends DistributedPrimitive<M>
  implements AsyncIterable<Element>
{
  /** The timeout of a call in milliseconds, if neither the call nor `connect` gives a timeout: 5,000. */
  static override readonly DEFAULT_OPERATION_TIMEOUT_MILLIS: number = 5_000;

  /** @internal */
  protected readonly calls: CollectionCalls<Element>;

  /** @internal */
  constructor(runner: CallRunner<M>, codec: Codec<Element>) {
    super(runner);
    this.calls = new CollectionCalls(runner, codec);
  }

  /** Returns the number of elements. In a multiset, every occurrence counts. */
  size(options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.calls.size('total', options));
  }

  /** Returns true if the collection has no elements. */
  isEmpty(options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(
      () => this.calls.size('total', options),
      (size) => size === 0,
    );
  }

  /** Returns true if the element occurs at least once. */
  contains(element: Element, options?: CallOptions): Returns<M, boolean> {
    return this.containsAll([element], options);
  }

  /**
   * Returns true if each of the given elements occurs at least once. Repeats in the list make no difference.
   */
  containsAll(elements: Iterable<Element>, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.calls.containsAll(elements, options));
  }

  /**
   * Adds one occurrence for each item in the list, and returns true if the collection changed. A set skips
   * the elements that are already present.
   *
   * @throws {AtomixError} `Overflow` if a count in a multiset would pass 2,147,483,647. Nothing is added.
   */
  addAll(elements: Iterable<Element>, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.calls.adjustEach('add', elements, options));
  }

  /** Removes one occurrence for each item in the list, and returns true if the collection changed. */
  removeAll(elements: Iterable<Element>, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.calls.adjustEach('remove', elements, options));
  }

  /**
   * Removes all occurrences of every element that is not in the list. Returns true if the collection changed.
   */
  retainAll(elements: Iterable<Element>, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => {
      const items = encodeAll(this.calls.codec, elements);
      return pick('yes', this.calls.write({ $case: 'retain', value: { items } }, options));
    });
  }

  /** Removes every element in one atomic step. */
  clear(options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() => this.calls.clear(options));
  }

  /** Removes every element, as `clear` does. The collection's handles stay open. */
  destroy(options?: CallOptions): Returns<M, void> {
    return this.clear(options);
  }

  /**
   * Iterates over the elements, and gives each element as often as it occurs. The elements are fetched a page
   * at a time, and the timeout applies to each page. An element that is added or removed meanwhile may or may
   * not appear.
   *
   * @throws {AtomixError} `InvalidValue` from the loop, if the codec cannot decode an element.
   */
  stream(options?: CallOptions): Streams<M, Element> {
    return this.runner.stream(this.calls.occurrences(options));
  }

  /** Iterates over the elements a page at a time. This method is an alias of `stream`. */
  iterator(options?: CallOptions): Streams<M, Element> {
    return this.stream(options);
  }

  /**
   * Returns an array that has each element as often as it occurs. The elements are fetched a page at a time,
   * so the array is not a snapshot. The timeout applies to each page.
   *
   * @throws {AtomixError} `InvalidValue` if the codec cannot decode an element.
   */
  toArray(options?: CallOptions): Returns<M, Element[]> {
    return this.runner.run(() => collect(this.calls.occurrences(options)));
  }

  /** Lets `for await` iterate over the elements, as `stream()` does. */
  [Symbol.asyncIterator](): AsyncGenerator<Element, void> {
    return this.runner.iterate(this.calls.occurrences(undefined));
  }

  /**
   * Lets `for...of` iterate over the elements. Only a blocking handle has this iterator. On an asynchronous
   * handle, use `for await`.
   */
  get [Symbol.iterator](): BlockingIterator<M, Element> {
    return this.runner.blockingIterator(this.calls.occurrences(undefined));
  }

  /**
   * Registers a listener, and returns an object whose `cancel()` removes the listener. Once the call has
   * finished, the listener gets an event for each occurrence that is added or removed, in commit order.
   *
   * @param executor A function that schedules each run of the listener, or options that include `onError`.
   */
  listen(
    listener: (event: CollectionEvent<Element>) => unknown,
    executor?: Executor | CallbackOptions,
  ): Returns<M, Cancellable> {
    return this.runner.run(() => this.runner.listen(this.calls.events(), listener, executor));
  }

  /** Removes a listener that `listen` registered. Does nothing if the listener is not registered. */
  removeListener(listener: (event: CollectionEvent<Element>) => unknown): Returns<M, void> {
    return this.runner.unlisten(this.calls.events(), listener);
  }
}
