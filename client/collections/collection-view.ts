import { AtomixError } from '../../protocol/errors.js';
import { type CallRunner, iterate } from '../calls/call-runner.js';
import {
  type BlockingIterator,
  immediately,
  type Mode,
  type Returns,
  type Streams,
} from '../calls/coroutine.js';
import { collect } from '../calls/pages.js';
import type { CallbackOptions, Cancellable, Executor } from '../events/callbacks.js';
import type { CallOptions } from '../options.js';
import { listOf } from '../values.js';
import type {
  CollectionEvent,
  CollectionSource,
  MultisetEntry,
  MultisetSource,
} from './collection-source.js';

/** A live view: it reads the primitive's current state and writes through to it. A write it lacks is `Unsupported`. */
export class CollectionView<Element, M extends Mode = 'async'> implements AsyncIterable<Element> {
  /** @internal */
  protected readonly runner: CallRunner<M>;
  private readonly source: CollectionSource<Element>;

  /** @internal */
  constructor(runner: CallRunner<M>, source: CollectionSource<Element>) {
    this.runner = runner;
    this.source = source;
  }

  size(options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.source.size(options));
  }

  isEmpty(options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(
      () => this.source.size(options),
      (size) => size === 0,
    );
  }

  contains(element: Element, options?: CallOptions): Returns<M, boolean> {
    return this.containsAll([element], options);
  }

  containsAll(elements: Iterable<Element>, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.source.containsAll(listOf(elements), options));
  }

  add(element: Element, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => (this.source.add ?? unsupported('add'))(element, options));
  }

  remove(element: Element, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => (this.source.remove ?? unsupported('remove'))(element, options));
  }

  /** No view supports it. */
  addAll(elements: Iterable<Element>): Returns<M, boolean>;
  addAll(): Returns<M, boolean> {
    return this.runner.run<boolean>(() => unsupported('addAll'));
  }

  /** No view supports it. */
  removeAll(elements: Iterable<Element>): Returns<M, boolean>;
  removeAll(): Returns<M, boolean> {
    return this.runner.run<boolean>(() => unsupported('removeAll'));
  }

  /** No view supports it. */
  retainAll(elements: Iterable<Element>): Returns<M, boolean>;
  retainAll(): Returns<M, boolean> {
    return this.runner.run<boolean>(() => unsupported('retainAll'));
  }

  /** Empties the whole primitive. */
  clear(options?: CallOptions): Returns<M, void> {
    return this.runner.perform(() => this.source.clear(options));
  }

  /** Fetched a page at a time; the timeout is for each page. What is present throughout appears exactly once. */
  stream(options?: CallOptions): Streams<M, Element> {
    return this.runner.stream(this.source.pages(options));
  }

  /** The same as `stream`. */
  iterator(options?: CallOptions): Streams<M, Element> {
    return this.stream(options);
  }

  toArray(options?: CallOptions): Returns<M, Element[]> {
    return this.runner.run(() => collect(this.source.pages(options)));
  }

  [Symbol.asyncIterator](): AsyncGenerator<Element, void> {
    return iterate(this.source.pages(undefined));
  }

  get [Symbol.iterator](): BlockingIterator<M, Element> {
    return this.runner.blockingIterator(this.source.pages(undefined));
  }

  /** The listener gets every change from when this returns. */
  listen(
    listener: (event: CollectionEvent<Element>) => unknown,
    executor?: Executor | CallbackOptions,
  ): Returns<M, Cancellable> {
    return this.runner.run(() =>
      this.runner.listen(this.source.events ?? unsupported('listen'), listener, executor),
    );
  }

  removeListener(listener: (event: CollectionEvent<Element>) => unknown): Returns<M, void> {
    const { events } = this.source;
    return events
      ? this.runner.unlisten(events, listener)
      : this.runner.run(() => immediately<void>(undefined));
  }
}

/** A live view in which an element can occur more than once. */
export class MultisetView<Element, M extends Mode = 'async'> extends CollectionView<Element, M> {
  private readonly multiset: MultisetSource<Element>;

  /** @internal */
  constructor(runner: CallRunner<M>, source: MultisetSource<Element>) {
    super(runner, source);
    this.multiset = source;
  }

  count(element: Element, options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => this.multiset.count(element, options));
  }

  /** No view supports it. */
  setCount(element: Element, ...counts: number[]): Returns<M, number>;
  setCount(): Returns<M, number> {
    return this.runner.run<number>(() => unsupported('setCount'));
  }

  elementSet(): CollectionView<Element, M> {
    return new CollectionView(this.runner, this.multiset.elementSet);
  }

  entrySet(): CollectionView<MultisetEntry<Element>, M> {
    return new CollectionView(this.runner, this.multiset.entrySet);
  }
}

function unsupported(method: string): never {
  throw new AtomixError('Unsupported', `this view does not support ${method}. Call the primitive itself.`);
}
