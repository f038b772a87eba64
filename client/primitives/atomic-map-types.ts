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
  | ({ readonly type: 'put' | 'update'; readonly key: string; readonly value: Value } & TtlOption &
      VersionOption)
  | ({ readonly type: 'insert'; readonly key: string; readonly value: Value } & TtlOption)
  | ({ readonly type: 'remove'; readonly key: string } & VersionOption);

/** The result of one operation in `AtomicMap.transaction()`. */
export interface MapOperationResult<Value> {
  /** The version of the value that was written. Null for a `remove`. */
  readonly version: number | null;
  /** The value that the operation replaced or removed, with its version. Null if the key was absent. */
  readonly previous: Versioned<Value> | null;
}

/** The options of `AtomicMap.events()`. */
export interface MapEventOptions extends CallOptions {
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
      /** True if the entry was removed because its TTL ran out. */
      readonly expired: boolean;
    });
