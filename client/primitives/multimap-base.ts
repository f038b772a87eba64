import { invalid } from '../../protocol/checks.js';
import { type MultimapEvent as PairChange, MultimapWriteKind } from '../../protocol/messages.js';
import { type CallRunner, iterate } from '../calls/call-runner.js';
import type { BlockingIterator, Mode, Coroutine, Returns, Streams } from '../calls/coroutine.js';
import type { Codec } from '../codec.js';
import { type KeyState, MultimapCalls, type MultimapCodecs } from '../collections/multimap-calls.js';
import type { CallOptions, CodecOptions } from '../options.js';
import { isList } from '../values.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';

const { ADD_VALUES, REMOVE_VALUES, REMOVE_KEY, REPLACE_VALUES } = MultimapWriteKind;

export interface MultimapOptions<Key, Value> extends CodecOptions<Value> {
  /** Default: JSON. */
  readonly keyCodec?: Codec<Key>;
}

/** One pair that came or went. */
export type MultimapEvent<Key, Value> =
  | { readonly type: 'INSERT'; readonly key: Key; readonly newValue: Value; readonly oldValue: null }
  | { readonly type: 'REMOVE'; readonly key: Key; readonly newValue: null; readonly oldValue: Value };

/** What both faces of a multimap share. `Values` is the form in which a runner returns a key's values. */
export abstract class MultimapBase<Key, Value, Values, M extends Mode>
  extends DistributedPrimitive<M>
  implements AsyncIterable<[Key, Value]>
{
  /** @internal */
  protected readonly calls: MultimapCalls<Key, Value>;

  /** @internal */
  constructor(runner: CallRunner<M>, codecs: MultimapCodecs<Key, Value>) {
    super(runner);
    this.calls = new MultimapCalls(runner, codecs);
  }

  primitiveType(): PrimitiveType {
    return 'CONSISTENT_MULTIMAP';
  }

  /** Counts pairs, not keys. */
  size(options?: CallOptions): Returns<M, number> {
    return this.runner.run(
      () => this.calls.sizes(options),
      ({ count }) => count,
    );
  }

  isEmpty(options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(
      () => this.calls.sizes(options),
      ({ count }) => count === 0,
    );
  }

  containsKey(key: Key, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.calls.containsAll([this.calls.keyPattern(key)], options));
  }

  /** Under any key. */
  containsValue(value: Value, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.calls.containsAll([this.calls.valuePattern(value)], options));
  }

  containsEntry(key: Key, value: Value, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.calls.containsAll([this.calls.pairPattern(key, value)], options));
  }

  /** A copy, which is empty for an absent key. */
  get(key: Key, options?: CallOptions): Returns<M, Values> {
    return this.returnValues(() => this.calls.get(key, options));
  }

  /** False if the pair was there. */
  put(key: Key, value: Value, options?: CallOptions): Returns<M, boolean> {
    return this.putAll(key, [value], options);
  }

  /** True if at least one was new. */
  putAll(key: Key, values: Iterable<Value>, options?: CallOptions): Returns<M, boolean> {
    return this.runner.run(() => this.calls.change({ kind: ADD_VALUES, key, values }, options));
  }

  /** True if the pair was there. A key goes with its last value. */
  remove(key: Key, value: Value, options?: CallOptions): Returns<M, boolean> {
    return this.removeAll(key, [value], options);
  }

  /** Removes these values of the key. True if at least one was there. */
  removeAll(key: Key, values: Iterable<Value>, options?: CallOptions): Returns<M, boolean>;
  /** Deletes the key, and returns the values it had. */
  removeAll(key: Key, ...options: [] | [options: CallOptions]): Returns<M, Values>;
  removeAll(key: Key, ...rest: unknown[]): unknown {
    const [second, options] = rest as [Iterable<Value> | CallOptions, CallOptions | undefined];
    if (isList(second))
      return this.runner.run(() => this.calls.change({ kind: REMOVE_VALUES, key, values: second }, options));
    return this.returnValues(() => {
      // A lone value, or a list that is undefined by mistake, must not cost the whole key.
      if (rest.length > 0 && !isCallOptions(second)) {
        throw invalid('removeAll takes a list of values. Leave it out to delete the whole key.');
      }
      return this.calls.changeAndGet({ kind: REMOVE_KEY, key, values: [] }, second);
    });
  }

  /** Returns all the values that the key had. An empty list deletes it. */
  replaceValues(key: Key, values: Iterable<Value>, options?: CallOptions): Returns<M, Values> {
    return this.returnValues(() => this.calls.changeAndGet({ kind: REPLACE_VALUES, key, values }, options));
  }

  clear(options?: CallOptions): Returns<M, void> {
    return this.runner.perform(() => this.calls.clear(options));
  }

  destroy(options?: CallOptions): Returns<M, void> {
    return this.clear(options);
  }

  /** The pairs, a page at a time; the timeout is for each page. One that is present throughout appears once. */
  stream(options?: CallOptions): Streams<M, [Key, Value]> {
    return this.runner.stream(this.calls.pairs(options));
  }

  [Symbol.asyncIterator](): AsyncGenerator<[Key, Value], void> {
    return iterate(this.calls.pairs(undefined));
  }

  get [Symbol.iterator](): BlockingIterator<M, [Key, Value]> {
    return this.runner.blockingIterator(this.calls.pairs(undefined));
  }

  /** @internal */
  protected returnValues(makeCoroutine: () => Coroutine<KeyState>): Returns<M, Values> {
    return this.runner.run(makeCoroutine, (state) => this.present(state));
  }

  /** @internal */
  protected toEvent(change: PairChange): MultimapEvent<Key, Value> {
    const [key, value] = [this.calls.decodedKey(change), this.calls.decodedValue(change)];
    if (change.inserted) return { type: 'INSERT', key, newValue: value, oldValue: null };
    return { type: 'REMOVE', key, newValue: null, oldValue: value };
  }

  /** @internal */
  protected abstract present(state: KeyState): Values;
}

function isCallOptions(argument: unknown): boolean {
  if (typeof argument !== 'object' || argument === null) return false;
  return Object.keys(argument).every((field) => field === 'timeoutMs' || field === 'signal');
}
