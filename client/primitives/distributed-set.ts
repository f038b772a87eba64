import type { CollectionEvent as CollectionChange, EventChange } from '../../protocol/messages.js';
import type { Mode, Returns } from '../calls/coroutine.js';
import { once } from '../collections/collection-calls.js';
import type { CollectionEvent } from '../collections/collection-source.js';
import { type EventStream, openStream } from '../events/event-stream.js';
import type { CallOptions } from '../options.js';
import { decodeValue, withDecoded } from '../values.js';
import type { TtlOption } from './atomic-map-types.js';
import { DistributedCollection, hasChanged } from './distributed-collection.js';
import type { PrimitiveType } from './distributed-primitive.js';

export interface SetEvent<Element> extends CollectionEvent<Element> {
  /** Its TTL ran out. */
  readonly expired: boolean;
}

/** A set, whose elements can expire. */
export class DistributedSet<Element, M extends Mode = 'async'> extends DistributedCollection<Element, M> {
  primitiveType(): PrimitiveType {
    return 'SET';
  }

  /** False if it was there, and then its TTL stays as it was. */
  add(element: Element, options?: CallOptions & TtlOption): Returns<M, boolean> {
    return this.runner.run(() => this.calls.adjust('add', [once(element)], options), hasChanged);
  }

  /** False if it was not there. */
  remove(element: Element, options?: CallOptions): Returns<M, boolean> {
    return this.removeAll([element], options);
  }

  /** Every change from when this returns. The timeout is for subscribing; the signal also ends the stream. */
  events(options: CallOptions = {}): Returns<M, EventStream<SetEvent<Element>>> {
    const convert = ({ value }: EventChange): SetEvent<Element> => {
      const { element, change, expired } = value as CollectionChange;
      const type = change > 0 ? ('ADD' as const) : ('REMOVE' as const);
      return withDecoded({ type, expired }, 'element', () => decodeValue(this.calls.codec, element));
    };
    return this.runner.run(() => openStream(this.runner, convert, options));
  }

  /** The same handle, with calls that block the thread for at most `timeoutMs` and return plain values. */
  sync(timeoutMs?: number): DistributedSet<Element, 'blocking'> {
    return new DistributedSet(this.runner.blocking(timeoutMs), this.calls.codec);
  }
}
