import type { CallOptions } from '../options.js';
import type { Versioned } from '../values.js';

/** The option that makes written data expire. */
export interface TtlOption {
  /**
   * How many milliseconds after the write the data expires. Data can expire late, but never early. If `ttlMs`
   * is absent or 0, the written data never expires, even if the entry that it replaces had a TTL.
   */
  readonly ttlMs?: number;
}

/** The option that makes a write conditional on a version. */
export interface VersionOption {
  /**
   * The version that the stored value must have, which is 1 or higher. If the value has another version, the
   * write throws `Conflict` and changes nothing.
   */
  readonly ifVersion?: number;
}

/** The option that shuts out a former holder of a lock or a leadership. */
export interface FencingOption {
  /**
   * The token of the lock, or the term of the leadership, under which the write is made. If an earlier write to the
   * key carried a higher token, the write throws `Conflict` and changes nothing. The map remembers a key's highest
   * token while the key is present, and for at least an hour after the last write that carried a token.
   */
  readonly fencingToken?: number;
}

/** The options that say how long a map's entry or an `AtomicValue` lasts. */
export interface LifetimeOptions extends TtlOption {
  /**
   * If true, an entry that is replaced expires when it would have. `ttlMs` then applies only if the key is absent.
   * Default: false.
   */
  readonly keepTtl?: boolean;
  /**
   * If true, the entry is removed when this handle closes or its session ends, unless another write has replaced it.
   * Default: false.
   */
  readonly ephemeral?: boolean;
}

/** The options of a call that stores a value in a map or an `AtomicValue`. */
export interface MapWriteOptions extends CallOptions, LifetimeOptions, VersionOption, FencingOption {}

/** Chooses the keys that meet all the given conditions. Keys are ordered as JavaScript compares strings. */
export interface KeyRangeOptions {
  /** Only the keys that start with this text. */
  readonly prefix?: string;
  /** Only this key and the keys after it. */
  readonly startKey?: string;
  /** Only the keys before this key. */
  readonly endKey?: string;
}

/** Chooses the keys that a map lists, counts or clears. Default: every key. */
export interface MapRangeOptions extends CallOptions, KeyRangeOptions {
  /** Only the first so many keys of the range. */
  readonly limit?: number;
  /** If true, the range is taken from its highest key down. Default: false. */
  readonly reverse?: boolean;
}

/** The result of `AtomicMap.increment()`. */
export interface MapIncrementResult {
  /** The key's number after the call. */
  readonly count: number;
  /** How many milliseconds are left until the key expires. Null if it has no TTL. */
  readonly expiresInMs: number | null;
}

/** The result of a write to a map's key or to an `AtomicValue`. */
export interface MapWriteResult<Value> {
  /** The version of the value that was written. */
  readonly version: number;
  /** The value that the write replaced, with its version. Null if there was no value. */
  readonly previous: Versioned<Value> | null;
}

/**
 * One write in `AtomicMap.transaction()`.
 *
 * - `put` sets the key, whether or not the key is present.
 * - `insert` adds the key, which must be absent.
 * - `update` replaces the value of the key, which must be present.
 * - `remove` removes the key, which must be present.
 */
export type MapOperation<Value> =
  | ({ readonly type: 'put' | 'update'; readonly key: string; readonly value: Value } & LifetimeOptions &
      VersionOption)
  | ({ readonly type: 'insert'; readonly key: string; readonly value: Value } & LifetimeOptions)
  | ({ readonly type: 'remove'; readonly key: string } & VersionOption);

/** A condition of `AtomicMap.transaction()` that writes nothing. By default the key must be present. */
export interface MapCheck extends VersionOption {
  /** Marks the operation as a check. */
  readonly type: 'check';
  /** The key to check. The transaction may also write it. */
  readonly key: string;
  /** If true, the key must be absent. Default: false. */
  readonly ifAbsent?: boolean;
}

/** The result of one operation in `AtomicMap.transaction()`. */
export interface MapOperationResult<Value> {
  /** The version of the value that was written. Null for a `remove` or a `check`. */
  readonly version: number | null;
  /** The value that the operation replaced, removed or checked, with its version. Null if the key was absent. */
  readonly previous: Versioned<Value> | null;
}

/** The options of `AtomicMap.events()` and `AtomicMap.watch()`. */
export interface MapEventOptions extends CallOptions, KeyRangeOptions {
  /** Limits the stream to the changes of this key. Default: the changes of every key. */
  readonly key?: string;
}

/** The fields that every kind of map event has. */
interface Change<Type, NewValue, OldValue> {
  /** The kind of change: `INSERT`, `UPDATE` or `REMOVE`. */
  readonly type: Type;
  /** The key that changed. */
  readonly key: string;
  /** The value and version after the change. Null for a `REMOVE`. */
  readonly newValue: NewValue;
  /** The value and version before the change. Null for an `INSERT`. */
  readonly oldValue: OldValue;
}

/** A change to one key of an `AtomicMap`. Clearing the map produces a `REMOVE` event for each entry. */
export type MapEvent<Value> =
  | Change<'INSERT', Versioned<Value>, null>
  | Change<'UPDATE', Versioned<Value>, Versioned<Value>>
  | (Change<'REMOVE', null, Versioned<Value>> & {
      /** True if the entry was removed because its TTL ran out, or was ephemeral and its owner is gone. */
      readonly expired: boolean;
    });
