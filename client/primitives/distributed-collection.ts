import type { CollectionResult } from '../../protocol/messages.js';
import { type CallRunner, iterate } from '../calls/call-runner.js';
import type { BlockingIterator, Mode, Returns, Streams } from '../calls/coroutine.js';
import { collect } from '../calls/pages.js';
import type { Codec } from '../codec.js';
import { CollectionCalls, once } from '../collections/collection-calls.js';
import type { CollectionEvent } from '../collections/collection-source.js';
import type { CallbackOptions, Cancellable, Executor } from '../events/callbacks.js';
import type { CallOptions } from '../options.js';
import { encodeAll, listOf } from '../values.js';
import { DistributedPrimitive } from './distributed-primitive.js';

/** What a set and a multiset share. Elements are compared by their encoded bytes. Each call is atomic. */
export abstract class DistributedCollection<Element, M extends Mode>
  extends DistributedPrimitive<M>
  implements AsyncIterable<Element>
{
  static override readonly DEFAULT_OPERATION_TIMEOUT_MILLIS: number = 5_000;

  /** @internal */
  protected readonly calls: CollectionCalls<Element>;

  /** @internal */
  constructor(runner: CallRunner<M>, codec: Codec<Element>) {
    super(runner);
    this.calls = new CollectionCalls(runner, codec);
  }

  /** Counts every occurrence. */
  size(options?: CallOptions): Returns<M, number> {
    return this.runner.run(
      () => this.calls.sizes(options),
      ({ total }) => total,
    );
  }

  isEmpty(options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(
      () => this.calls.sizes(options),
      ({ total }) => total === 0,
    );
  }

  contains(element: Element, options?: CallOptions): Returns<M, boolean> {
    return this.containsAll([element], options);
  }

  /** Repeats in the list do not matter. */
  containsAll(elements: Iterable<Element>, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.calls.containsAll(listOf(elements).map(once), options));
  }

  /** Adds one occurrence for each item of the list, and says whether anything changed. */
  addAll(elements: Iterable<Element>, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.calls.adjust('add', listOf(elements).map(once), options), hasChanged);
  }

  /** Removes one occurrence for each item of the list, and says whether anything changed. */
  removeAll(elements: Iterable<Element>, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(
      () => this.calls.adjust('remove', listOf(elements).map(once), options),
      hasChanged,
    );
  }

  /** Removes every element that is not in the list, and says whether there was any. */
  retainAll(elements: Iterable<Element>, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(
      () =>
        this.calls.write(
          { $case: 'retain', value: { items: encodeAll(this.calls.codec, elements) } },
          options,
        ),
      hasChanged,
    );
  }

  clear(options?: CallOptions): Returns<M, void> {
    return this.runner.perform(() => this.calls.clear(options));
  }

  destroy(options?: CallOptions): Returns<M, void> {
    return this.clear(options);
  }

  /** Each element as often as it occurs, fetched a page at a time. The timeout is for each page. */
  stream(options?: CallOptions): Streams<M, Element> {
    return this.runner.stream(this.calls.occurrences(options));
  }

  /** The same as `stream`. */
  iterator(options?: CallOptions): Streams<M, Element> {
    return this.stream(options);
  }

  toArray(options?: CallOptions): Returns<M, Element[]> {
    return this.runner.run(() => collect(this.calls.occurrences(options)));
  }

  [Symbol.asyncIterator](): AsyncGenerator<Element, void> {
    return iterate(this.calls.occurrences(undefined));
  }

  get [Symbol.iterator](): BlockingIterator<M, Element> {
    return this.runner.blockingIterator(this.calls.occurrences(undefined));
  }

  /** The listener is called once for each occurrence that is gained or lost, from when this returns. */
  listen(
    listener: (event: CollectionEvent<Element>) => unknown,
    executor?: Executor | CallbackOptions,
  ): Returns<M, Cancellable> {
    return this.runner.run(() => this.runner.listen(this.calls.events(), listener, executor));
  }

  removeListener(listener: (event: CollectionEvent<Element>) => unknown): Returns<M, void> {
    return this.runner.unlisten(this.calls.events(), listener);
  }
}

/** @internal */
export function hasChanged({ yes }: CollectionResult): boolean {
  return yes;
}
