import {
  type MultimapEvent as PairChange,
  type MultimapQuery,
  MultimapScanKind,
  type MultimapWrite,
  MultimapWriteKind,
  type PairPattern,
} from '../../protocol/messages.js';
import { multimapMessages } from '../../protocol/primitives/multimap.js';
import type { CallRunner } from '../calls/call-runner.js';
import { Calls } from '../calls/calls.js';
import { type Mode, type Coroutine, pick, waitFor } from '../calls/coroutine.js';
import { mapPages, type Pages, pagesAfter } from '../calls/pages.js';
import type { Codec } from '../codec.js';
import type { EventSource } from '../events/listeners.js';
import type { CallOptions } from '../options.js';
import { decodeValue, encodeAll, encodeValue, withDecoded } from '../values.js';

type Options = CallOptions | undefined;

export interface MultimapCodecs<Key, Value> {
  readonly key: Codec<Key>;
  readonly value: Codec<Value>;
}

/** A key's values, still encoded. The version is 0 for an absent key. */
export interface KeyState {
  readonly values: readonly Uint8Array[];
  readonly version: number;
}

export interface KeyWrite<Key, Value> {
  readonly kind: MultimapWriteKind;
  readonly key: Key;
  readonly values: Iterable<Value>;
}

/** The reads and writes that both multimap classes and their views share. */
export class MultimapCalls<Key, Value> extends Calls<'multimap'> {
  readonly codecs: MultimapCodecs<Key, Value>;

  constructor(runner: CallRunner<Mode>, codecs: MultimapCodecs<Key, Value>) {
    super(runner, multimapMessages);
    this.codecs = codecs;
  }

  /** Writes to one key, and returns true if any pair was added or removed. */
  change(write: KeyWrite<Key, Value>, options: Options): Coroutine<boolean> {
    return pick('yes', this.write({ $case: 'write', value: this.encode(write, false) }, options));
  }

  /**
   * Writes to one key, and returns the key's values. `REMOVE_KEY` and `REPLACE_VALUES` return the values from
   * before the write, and the other kinds return the values after the write.
   */
  *changeAndGet(write: KeyWrite<Key, Value>, options: Options): Coroutine<KeyState> {
    const value = this.encode(write, true);
    const pages = yield* this.writePaged({ $case: 'write', value }, options);
    return { values: pages.flatMap((page) => page.values), version: pages[0]?.version ?? 0 };
  }

  *get(key: Key, options: Options): Coroutine<KeyState> {
    const budget = this.runner.timeBudget(options);
    const operation = { $case: 'get', value: encodeValue(this.codecs.key, key) } as const;
    const result = yield* this.read(operation, budget());
    if (!result.hasMore) return result;

    // The key is too large for one reply. Paged reads take turns, because each holds memory here and at the leader.
    const { partition } = this.runner.handle.options;
    yield* waitFor(partition.enterPagedReads(this.runner.timedOptions(budget())));
    try {
      const paged = yield* this.getInPages(operation, budget);
      if (paged) return paged;
      // During an upgrade, an older node may not support paged reads. Fall back on a write command that
      // changes nothing, which is that node's only way to return a large key's values from a single moment.
      return yield* this.changeAndGet({ kind: MultimapWriteKind.READ_VALUES, key, values: [] }, budget());
    } finally {
      partition.pagedReads.leave();
    }
  }

  /** Returns the number of pairs (`count`), of distinct keys or of distinct values. */
  size(measure: 'count' | 'keyCount' | 'valueCount', options: Options): Coroutine<number> {
    return pick(measure, this.read({ $case: 'size', value: {} }, options));
  }

  count(pattern: PairPattern, options: Options): Coroutine<number> {
    return pick('count', this.read({ $case: 'count', value: pattern }, options));
  }

  containsAll(patterns: PairPattern[], options: Options): Coroutine<boolean> {
    return pick('yes', this.read({ $case: 'contains', value: { patterns } }, options));
  }

  clear(options: Options): Coroutine<unknown> {
    return this.write({ $case: 'clear', value: {} }, options);
  }

  /** A pattern matches pairs. Its `count` is how many pairs must match for `containsAll` to be true. */
  keyPattern(key: Key): PairPattern {
    return { key: encodeValue(this.codecs.key, key), count: 1 };
  }

  valuePattern(value: Value): PairPattern {
    return { value: encodeValue(this.codecs.value, value), count: 1 };
  }

  pairPattern(key: Key, value: Value): PairPattern {
    return { ...this.keyPattern(key), ...this.valuePattern(value) };
  }

  /** Lists the pairs, the distinct keys or the distinct values, in the order of their encoded bytes. */
  scan(kind: MultimapScanKind, options: Options): Pages<PairPattern> {
    return pagesAfter('scan', (after: PairPattern | undefined) =>
      this.read({ $case: 'scan', value: { kind, after } }, options),
    );
  }

  pairs(options: Options): Pages<[Key, Value]> {
    return mapPages(this.scan(MultimapScanKind.PAIRS, options), (row) => this.decodePair(row));
  }

  decodePair(row: { key?: Uint8Array; value?: Uint8Array }): [Key, Value] {
    return [this.decodeKey(row), this.decodeValue(row)];
  }

  decodeKey({ key = new Uint8Array() }: { key?: Uint8Array }): Key {
    return decodeValue(this.codecs.key, key);
  }

  decodeValue({ value = new Uint8Array() }: { value?: Uint8Array }): Value {
    return decodeValue(this.codecs.value, value);
  }

  decodeValues({ values }: KeyState): Value[] {
    return values.map((value) => this.decodeValue({ value }));
  }

  /** The write has taken effect, so a value that cannot be decoded throws only when the caller accesses it. */
  decodePreviousValues({ values }: KeyState): Value[] {
    const decoded: Value[] = [];
    values.forEach((value, index) => withDecoded(decoded, index, () => this.decodeValue({ value })));
    return decoded;
  }

  events<Event>(name: string, convert: (change: PairChange) => Event): EventSource<Event> {
    return { name, eventsOf: (change) => (change.$case === 'multimap' ? [convert(change.value)] : []) };
  }

  /**
   * Reads a large key in pages that all come from one version of the key. Returns null if a node that handles
   * the request is too old to support paged reads.
   */
  private *getInPages(
    operation: MultimapQuery['operation'],
    budget: () => CallOptions,
  ): Coroutine<KeyState | null> {
    const values: Uint8Array[] = [];
    // No key has version 0, so the first request starts on the key's current version.
    for (let version = 0; ;) {
      const position = { version, offset: values.length };
      const page = yield* this.query({ $case: 'multimap', value: { operation, position } }, budget());
      // An older node sets no `offset`. It returns either the whole key, or `hasMore` with no values.
      if (page.offset === undefined) return page.hasMore ? null : page;
      // If the leader no longer has the version that was being read, the leader restarts at offset 0 with the
      // current version. Discard the values that were read so far.
      if (page.offset === 0) values.length = 0;
      version = page.version;
      for (const value of page.values) values.push(value);
      if (!page.hasMore) return { values, version };
    }
  }

  private encode({ kind, key, values }: KeyWrite<Key, Value>, returnValues: boolean): MultimapWrite {
    const { codecs } = this;
    return { kind, key: encodeValue(codecs.key, key), values: encodeAll(codecs.value, values), returnValues };
  }
}
