import type { CollectionResult } from '../../protocol/messages.js';
import { checkCount } from '../../protocol/primitives/collection.js';
import type { Mode, Returns } from '../calls/coroutine.js';
import type { MultisetEntry } from '../collections/collection-source.js';
import { CollectionView } from '../collections/collection-view.js';
import type { CallOptions } from '../options.js';
import { encodeValue } from '../values.js';
import { DistributedCollection, hasChanged } from './distributed-collection.js';
import type { PrimitiveType } from './distributed-primitive.js';

/** The blocking runner of a multiset. */
export type DistributedMultiset<Element> = AsyncDistributedMultiset<Element, 'blocking'>;

/** Elements with counts, each from 0 to 2147483647. A call that would pass that throws, and changes nothing. */
export class AsyncDistributedMultiset<Element, M extends Mode = 'async'> extends DistributedCollection<
  Element,
  M
> {
  primitiveType(): PrimitiveType {
    return 'MULTISET';
  }

  count(element: Element, options?: CallOptions): Returns<M, number> {
    return this.runner.run(
      () => this.calls.read({ $case: 'count', value: encodeValue(this.calls.codec, element) }, options),
      countBefore,
    );
  }

  /** Adds one occurrence. Always true. */
  add(element: Element, options?: CallOptions): Returns<M, boolean>;
  /** Returns the count before. */
  add(element: Element, occurrences: number, options?: CallOptions): Returns<M, number>;
  add(element: Element, second?: number | CallOptions, options?: CallOptions): unknown {
    if (isOptions(second)) return this.addAll([element], second);
    return this.runner.run(
      () => this.calls.adjust('add', [{ element, count: second }], options),
      countBefore,
    );
  }

  /** Removes one occurrence. False if there was none. */
  remove(element: Element, options?: CallOptions): Returns<M, boolean>;
  /** Stops at 0, and returns the count before. */
  remove(element: Element, occurrences: number, options?: CallOptions): Returns<M, number>;
  remove(element: Element, second?: number | CallOptions, options?: CallOptions): unknown {
    if (isOptions(second)) return this.removeAll([element], second);
    return this.runner.run(
      () => this.calls.adjust('remove', [{ element, count: second }], options),
      countBefore,
    );
  }

  /** Returns the count before. */
  setCount(element: Element, count: number, options?: CallOptions): Returns<M, number>;
  /** Sets the count only if it is `oldCount`, and says whether it was. */
  setCount(element: Element, oldCount: number, newCount: number, options?: CallOptions): Returns<M, boolean>;
  setCount(element: Element, first: number, second?: number | CallOptions, options?: CallOptions): unknown {
    if (isOptions(second))
      return this.runner.run(() => this.calls.setCount(element, { count: first }, second), countBefore);
    return this.runner.run(() => {
      checkCount(first);
      return this.calls.setCount(element, { expected: first, count: second }, options);
    }, hasChanged);
  }

  /** The distinct elements, live. Its `remove` zeroes a count, and its `add` turns a 0 into 1. */
  elementSet(): CollectionView<Element, M> {
    return new CollectionView(this.runner, this.calls.elementSet());
  }

  /** The elements with their counts, live. Its `add`, `remove` and `contains` go by that many occurrences. */
  entrySet(): CollectionView<MultisetEntry<Element>, M> {
    return new CollectionView(this.runner, this.calls.entrySet());
  }

  /** The same handle, with calls that block the thread for at most `timeoutMs` and return plain values. */
  sync(timeoutMs?: number): DistributedMultiset<Element> {
    return new AsyncDistributedMultiset(this.runner.blocking(timeoutMs), this.calls.codec);
  }
}

/** Anything else is taken for a count, and refused if it is not one. */
function isOptions(argument: number | CallOptions | undefined): argument is CallOptions | undefined {
  return argument === undefined || (typeof argument === 'object' && argument !== null);
}

function countBefore({ count }: CollectionResult): number {
  return count;
}
