import { checkInteger } from '../../protocol/checks.js';
import type {
  EntrySelector,
  EventChange,
  IndexedEntry as StoredEntry,
  IndexedMapEvent as EntryChange,
  IndexedMapResult,
  IndexedWrite,
} from '../../protocol/messages.js';
import { indexedMapMessages } from '../../protocol/primitives/indexed-map.js';
import { noBytes } from '../../protocol/wire/binary-reader.js';
import type { CallRunner } from '../calls/call-runner.js';
import { Calls, type ReadOf } from '../calls/calls.js';
import {
  type Coroutine,
  type Mode,
  nullOnError,
  pick,
  type Returns,
  type Streams,
} from '../calls/coroutine.js';
import { mapPages, pagesAfter } from '../calls/pages.js';
import type { Codec } from '../codec.js';
import { type EventStream, openStream } from '../events/event-stream.js';
import { refuse, rulesWith } from '../option-rules.js';
import type { CallOptions } from '../options.js';
import { decodeValue, encodeValue, type Versioned, withDecoded } from '../values.js';
import type { TtlOption, VersionOption } from './atomic-map-types.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';

/** An entry of an `IndexedMap`. */
export interface IndexedEntry<Value> extends Versioned<Value> {
  /** The entry's key, which no other entry has. */
  readonly key: string;
  /** The entry's place in the order of appends, from 1 on. An update does not change it. */
  readonly index: number;
}

/** A change to one entry of an `IndexedMap`. Clearing the map produces a `REMOVE` event for each entry. */
export interface IndexedMapEvent<Value> {
  /** The kind of change. */
  readonly type: 'INSERT' | 'UPDATE' | 'REMOVE';
  /** The entry after the change. Null for a `REMOVE`. */
  readonly newValue: IndexedEntry<Value> | null;
  /** The entry before the change. Null for an `INSERT`. */
  readonly oldValue: IndexedEntry<Value> | null;
  /** True if the entry was removed because its TTL ran out. */
  readonly expired: boolean;
}

type WriteOptions = CallOptions & TtlOption & VersionOption;

const writeRules = {
  ...rulesWith('ttlMs', 'ifVersion'),
  refused: refuse(['fencingToken', 'ephemeral', 'keepTtl'], 'Only an AtomicMap has this option.'),
};

/**
 * A map that numbers its entries in the order in which they were appended, so that it also serves as a log whose
 * entries can be updated. Wherever a call takes `keyOrIndex`, a string is a key and a number is an index. Each call is
 * atomic and linearizable, except for the listing. Open an indexed map with `Atomix.indexedMap()`.
 *
 * Any call to the cluster can fail with the general codes of {@link ErrorCode}, such as `Unavailable` or
 * `OutcomeUnknown` at its timeout, and `Closed` once the handle is closed. A key over 4 KiB or an encoded
 * value over 1 MiB fails with `LimitExceeded`.
 *
 * @example
 * ```ts
 * const changes = await atomix.indexedMap<string>('changes');
 * await changes.append('add-port', 'pending');
 * await changes.update(1, 'applied');
 * console.log((await changes.get('add-port'))?.value); // applied
 * ```
 */
export class IndexedMap<Value, M extends Mode = 'async'> extends DistributedPrimitive<M> {
  private readonly calls = new Calls(this.runner, indexedMapMessages);
  private readonly codec: Codec<Value>;

  /** @internal */
  constructor(runner: CallRunner<M>, codec: Codec<Value>) {
    super(runner);
    this.codec = codec;
  }

  /** Returns `INDEXED_MAP`. */
  primitiveType(): PrimitiveType {
    return 'INDEXED_MAP';
  }

  /**
   * Adds a key that is absent under the next index, and returns the new entry. If the key is present, changes nothing
   * and returns null.
   */
  append(
    key: string,
    value: Value,
    options?: CallOptions & TtlOption,
  ): Returns<M, IndexedEntry<Value> | null> {
    return this.runner.run(() =>
      nullOnError('AlreadyExists', this.store('append', { key, index: 0 }, value, options)),
    );
  }

  /**
   * Replaces an entry's value and TTL, and returns the new entry, which keeps its key and index. If there is no such
   * entry, changes nothing and returns null.
   *
   * @throws {AtomixError} `Conflict` if `ifVersion` is given, and the entry has another version.
   */
  update(
    keyOrIndex: string | number,
    value: Value,
    options?: CallOptions & TtlOption & VersionOption,
  ): Returns<M, IndexedEntry<Value> | null> {
    return this.runner.run(() =>
      nullOnError('NotFound', this.store('update', selectorOf(keyOrIndex), value, options)),
    );
  }

  /**
   * Removes an entry, and returns it. Returns null if there is no such entry. The index is not used again.
   *
   * @throws {AtomixError} `Conflict` if `ifVersion` is given, and the entry has another version.
   */
  remove(
    keyOrIndex: string | number,
    options?: CallOptions & VersionOption,
  ): Returns<M, IndexedEntry<Value> | null> {
    const remove = (): Coroutine<IndexedMapResult | null> => {
      const value = writeOf(selectorOf(keyOrIndex), noBytes, options);
      return nullOnError('NotFound', this.calls.write({ $case: 'remove', value }, options, writeRules));
    };
    return this.runner.run(remove, (result) => this.decode(result?.entry));
  }

  /** Returns the entry with this key or index, or null if there is none. */
  get(keyOrIndex: string | number, options?: CallOptions): Returns<M, IndexedEntry<Value> | null> {
    return this.runner.run(() => this.find({ $case: 'get', value: selectorOf(keyOrIndex) }, options));
  }

  /** Returns the entry with the lowest index, or null if the map is empty. */
  firstEntry(options?: CallOptions): Returns<M, IndexedEntry<Value> | null> {
    return this.nextEntry(0, options);
  }

  /** Returns the entry with the highest index, or null if the map is empty. */
  lastEntry(options?: CallOptions): Returns<M, IndexedEntry<Value> | null> {
    return this.previousEntry(Number.MAX_SAFE_INTEGER, options);
  }

  /** Returns the nearest entry above `index`, or null if there is none. No entry needs to have `index` itself. */
  nextEntry(index: number, options?: CallOptions): Returns<M, IndexedEntry<Value> | null> {
    return this.runner.run(() => this.find({ $case: 'next', value: index }, options));
  }

  /** Returns the nearest entry below `index`, or null if there is none. No entry needs to have `index` itself. */
  previousEntry(index: number, options?: CallOptions): Returns<M, IndexedEntry<Value> | null> {
    return this.runner.run(() => this.find({ $case: 'previous', value: index }, options));
  }

  /** Returns the number of entries. */
  size(options?: CallOptions): Returns<M, number> {
    return this.runner.run(() => pick('size', this.calls.read({ $case: 'size', value: {} }, options)));
  }

  /**
   * Iterates over the entries in the order of their indexes, fetching a page at a time. The timeout applies to each
   * page. An entry that is present throughout the iteration appears exactly once.
   */
  entries(options?: CallOptions): Streams<M, IndexedEntry<Value>> {
    const pages = pagesAfter('scan', (last: StoredEntry | undefined) =>
      this.calls.read({ $case: 'scan', value: last?.index ?? 0 }, options),
    );
    return this.runner.stream(mapPages(pages, (entry) => this.decode(entry) as IndexedEntry<Value>));
  }

  /**
   * Subscribes to the map, and returns a stream of every later change in commit order. The timeout applies only to
   * subscribing, but the signal also ends the stream. See {@link EventStream} for the errors that the stream can throw.
   */
  events(options: CallOptions = {}): Returns<M, EventStream<IndexedMapEvent<Value>>> {
    const convert = ({ value }: EventChange): IndexedMapEvent<Value> => {
      const { current, previous, expired } = value as EntryChange;
      const writeType = previous ? 'UPDATE' : 'INSERT';
      const type = current ? writeType : 'REMOVE';
      return { type, newValue: this.decode(current), oldValue: this.decode(previous), expired };
    };
    return this.runner.run(() => openStream(this.runner, convert, options));
  }

  /** Removes every entry in one atomic step. The next append goes on from the last index. */
  clear(options?: CallOptions): Returns<M, void> {
    return this.runner.runVoid(() => this.calls.write({ $case: 'clear', value: {} }, options));
  }

  /** Removes every entry, as `clear` does. The map's handles stay open. */
  destroy(options?: CallOptions): Returns<M, void> {
    return this.clear(options);
  }

  /**
   * Returns a blocking version of this handle, whose calls block the thread and return plain values. Both
   * versions share their state, so closing either closes both.
   *
   * @param timeoutMs The default timeout of each blocking call. Default: this handle's default timeout.
   */
  sync(timeoutMs?: number): IndexedMap<Value, 'blocking'> {
    return new IndexedMap(this.runner.blocking(timeoutMs), this.codec);
  }

  private *store(
    $case: 'append' | 'update',
    selector: EntrySelector,
    value: Value,
    options: WriteOptions | undefined,
  ): Coroutine<IndexedEntry<Value>> {
    const write = writeOf(selector, encodeValue(this.codec, value), options);
    const { entry } = yield* this.calls.write({ $case, value: write }, options, writeRules);
    const { key, index, version } = entry as StoredEntry;
    return { key, index, version, value };
  }

  private *find(query: ReadOf<'indexedMap'>, options?: CallOptions): Coroutine<IndexedEntry<Value> | null> {
    const { entry } = yield* this.calls.read(query, options);
    if (entry === undefined) return null;
    const { key, index, version } = entry;
    return { key, index, version, value: decodeValue(this.codec, entry.value) };
  }

  /** Unlike in `find`, a value that the codec cannot decode throws only when the caller accesses it. */
  private decode(entry: StoredEntry | undefined): IndexedEntry<Value> | null {
    if (entry === undefined) return null;
    const { key, index, version } = entry;
    return withDecoded({ key, index, version }, 'value', () => decodeValue(this.codec, entry.value));
  }
}

function selectorOf(keyOrIndex: string | number): EntrySelector {
  if (typeof keyOrIndex !== 'number') return { key: keyOrIndex, index: 0 };
  // On the wire, the index 0 means that the key chooses the entry.
  checkInteger('an index', keyOrIndex, 1, Number.MAX_SAFE_INTEGER);
  return { key: '', index: keyOrIndex };
}

function writeOf(
  selector: EntrySelector,
  value: Uint8Array,
  options: WriteOptions | undefined,
): IndexedWrite {
  const { ttlMs = 0, ifVersion } = options ?? {};
  // On the wire, 0 means "any version", so an `ifVersion` of 0 would make the write unconditional.
  if (ifVersion !== undefined) checkInteger('ifVersion', ifVersion, 1, Number.MAX_SAFE_INTEGER);
  return { ...selector, value, ttlMs, ifVersion: ifVersion ?? 0 };
}
