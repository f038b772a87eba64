import { checkCount } from '../../protocol/primitives/collection.js';
import { type Mode, pick, type Returns } from '../calls/coroutine.js';
import { CollectionView, type MultisetEntry } from '../collections/collection-view.js';
import type { CallOptions } from '../options.js';
import { encodeValue } from '../values.js';
import { DistributedCollection } from './distributed-collection.js';
import type { PrimitiveType } from './distributed-primitive.js';

/** A multiset whose calls block the thread. Get one from `AsyncDistributedMultiset.sync()`. */
export type DistributedMultiset<Element> = AsyncDistributedMultiset<Element, 'blocking'>;

/**
 * A collection that keeps a count for each element, from 0 to 2,147,483,647. Elements are compared by their
 * encoded bytes. Each call is atomic and linearizable, except for the listings. Open a multiset with
 * `Atomix.multiset()`.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed.
 *
 * @example
 * ```ts
 * const votes = await atomix.multiset<string>('votes');
 * await votes.addAll(['yes', 'no', 'yes']);
 * console.log(await votes.count('yes'), await votes.size()); // 2 3
 * ```
 */
export class AsyncDistributedMultiset<Element, M extends Mode = 'async'> extends DistributedCollection<
  Element,
  M
> {
  /** Returns `MULTISET`. */
  primitiveType(): PrimitiveType {
    return 'MULTISET';
  }

  /** Returns how many times the element occurs. Returns 0 if the element is absent. */
  count(element: Element, options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => {
      const value = encodeValue(this.calls.codec, element);
      return pick('count', this.calls.read({ $case: 'count', value }, options));
    });
  }

  /**
   * Adds one occurrence of the element, and returns true.
   *
   * @throws {AtomixError} `Overflow` if the element's count would pass 2,147,483,647.
   */
  add(element: Element, options?: CallOptions): Returns<M, boolean>;
  /**
   * Adds the given number of occurrences of the element, and returns the element's previous count.
   *
   * @throws {AtomixError} `Overflow` if the element's count would pass 2,147,483,647. Nothing is added.
   * @throws {AtomixError} `InvalidArgument` if `occurrences` is not an integer from 0 to 2,147,483,647.
   */
  add(element: Element, occurrences: number, options?: CallOptions): Returns<M, number>;
  add(element: Element, second?: number | CallOptions, options?: CallOptions): unknown {
    if (isOptions(second)) return this.addAll([element], second);
    const entries = [{ element, count: second }];
    return this.runner.run(() => pick('count', this.calls.adjust('add', entries, options)));
  }

  /** Removes one occurrence of the element. Returns true if the element was present. */
  remove(element: Element, options?: CallOptions): Returns<M, boolean>;
  /**
   * Removes the given number of occurrences, stopping at 0, and returns the element's previous count.
   *
   * @throws {AtomixError} `InvalidArgument` if `occurrences` is not an integer from 0 to 2,147,483,647.
   */
  remove(element: Element, occurrences: number, options?: CallOptions): Returns<M, number>;
  remove(element: Element, second?: number | CallOptions, options?: CallOptions): unknown {
    if (isOptions(second)) return this.removeAll([element], second);
    const entries = [{ element, count: second }];
    return this.runner.run(() => pick('count', this.calls.adjust('remove', entries, options)));
  }

  /**
   * Sets the element's count, and returns the previous count. A count of 0 removes the element.
   *
   * @throws {AtomixError} `InvalidArgument` if `count` is not an integer from 0 to 2,147,483,647.
   */
  setCount(element: Element, count: number, options?: CallOptions): Returns<M, number>;
  /**
   * Sets the element's count to `newCount` only if the count equals `oldCount`. Returns true if the count was
   * `oldCount`.
   *
   * @throws {AtomixError} `InvalidArgument` if either count is not an integer from 0 to 2,147,483,647.
   */
  setCount(element: Element, oldCount: number, newCount: number, options?: CallOptions): Returns<M, boolean>;
  setCount(element: Element, first: number, second?: number | CallOptions, options?: CallOptions): unknown {
    if (isOptions(second))
      return this.runner.run(() => pick('count', this.calls.setCount(element, { count: first }, second)));
    return this.runner.run(() => {
      checkCount(first);
      return pick('yes', this.calls.setCount(element, { expected: first, count: second }, options));
    });
  }

  /**
   * Returns a live view of the distinct elements. The view's `remove` sets an element's count to 0. The
   * view's `add` sets the count to 1 if the element was absent.
   */
  elementSet(): CollectionView<Element, M> {
    return new CollectionView(this.runner, this.calls.elementSet());
  }

  /**
   * Returns a live view of `{ element, count }` entries. The view's `add` and `remove` change the element's
   * count by `count`. The view's `contains` returns true if the element occurs at least `count` times.
   */
  entrySet(): CollectionView<MultisetEntry<Element>, M> {
    return new CollectionView(this.runner, this.calls.entrySet());
  }

  /**
   * Returns a blocking version of this handle, whose calls block the thread and return plain values. Both
   * versions share their state, so closing either closes both.
   *
   * @param timeoutMs The default timeout of each blocking call. Default: this handle's default timeout.
   */
  sync(timeoutMs?: number): DistributedMultiset<Element> {
    return new AsyncDistributedMultiset(this.runner.blocking(timeoutMs), this.calls.codec);
  }
}

/** Tells call options from a count. Any other argument is treated as a count, and is validated later. */
function isOptions(argument: number | CallOptions | undefined): argument is CallOptions | undefined {
  return argument === undefined || (typeof argument === 'object' && argument !== null);
}
