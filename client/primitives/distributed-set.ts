import type { CollectionEvent as CollectionChange, EventChange } from '../../protocol/messages.js';
import type { Mode, Returns } from '../calls/coroutine.js';
import type { CollectionEvent } from '../collections/collection-view.js';
import { type EventStream, openStream } from '../events/event-stream.js';
import type { CallOptions } from '../options.js';
import { decodeValue, withDecoded } from '../values.js';
import type { TtlOption } from './atomic-map-types.js';
import { DistributedCollection } from './distributed-collection.js';
import type { PrimitiveType } from './distributed-primitive.js';

/** An element that was added to or removed from a `DistributedSet`, as `events()` reports the change. */
export interface SetEvent<Element> extends CollectionEvent<Element> {
  /** True if the element was removed because its TTL ran out. */
  readonly expired: boolean;
}

/**
 * A set whose elements can expire. Elements are compared by their encoded bytes. Each call is atomic and
 * linearizable, except for the listings. Open a set with `Atomix.set()`.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed.
 *
 * @example
 * ```ts
 * const online = await atomix.set<string>('online');
 * console.log(await online.add('ada', { ttlMs: 60_000 })); // true
 * console.log(await online.contains('ada'), await online.size()); // true 1
 * ```
 */
export class DistributedSet<Element, M extends Mode = 'async'> extends DistributedCollection<Element, M> {
  /** Returns `SET`. */
  primitiveType(): PrimitiveType {
    return 'SET';
  }

  /**
   * Adds an element, and returns true if the element is new. If the element is already present, returns false
   * and leaves the element's TTL unchanged.
   */
  add(element: Element, options?: CallOptions & TtlOption): Returns<M, boolean> {
    return this.runner.run(() => this.calls.adjustEach('add', [element], options));
  }

  /** Removes an element. Returns true if the element was present. */
  remove(element: Element, options?: CallOptions): Returns<M, boolean> {
    return this.removeAll([element], options);
  }

  /**
   * Subscribes to the set, and returns a stream of every later change in commit order. The timeout applies
   * only to subscribing, but the signal also ends the stream. See {@link EventStream} for the errors that the
   * stream can throw.
   */
  events(options: CallOptions = {}): Returns<M, EventStream<SetEvent<Element>>> {
    const convert = ({ value }: EventChange): SetEvent<Element> => {
      const { element, change, expired } = value as CollectionChange;
      const type = change > 0 ? ('ADD' as const) : ('REMOVE' as const);
      return withDecoded({ type, expired }, 'element', () => decodeValue(this.calls.codec, element));
    };
    return this.runner.run(() => openStream(this.runner, convert, options));
  }

  /**
   * Returns a blocking version of this handle, whose calls block the thread and return plain values. Both
   * versions share their state, so closing either closes both.
   *
   * @param timeoutMs The default timeout of each blocking call. Default: this handle's default timeout.
   */
  sync(timeoutMs?: number): DistributedSet<Element, 'blocking'> {
    return new DistributedSet(this.runner.blocking(timeoutMs), this.calls.codec);
  }
}
