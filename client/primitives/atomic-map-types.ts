import type { CallOptions } from '../options.js';
import type { Versioned } from '../values.js';

export interface TtlOption {
  /** Removes the entry this long after the write. Absent or 0: never, even if the key had a TTL before. */
  readonly ttlMs?: number;
}

export interface VersionOption {
  /** Goes ahead only if the key has this version. */
  readonly ifVersion?: number;
}

export interface MapWriteResult<Value> {
  readonly version: number;
  readonly previous: Versioned<Value> | null;
}

export type MapOperation<Value> =
  | ({ readonly type: 'put' | 'update'; readonly key: string; readonly value: Value } & TtlOption &
      VersionOption)
  | ({ readonly type: 'insert'; readonly key: string; readonly value: Value } & TtlOption)
  | ({ readonly type: 'remove'; readonly key: string } & VersionOption);

export interface MapOperationResult<Value> {
  /** Null for a removal. */
  readonly version: number | null;
  readonly previous: Versioned<Value> | null;
}

export interface MapEventOptions extends CallOptions {
  /** Only this key's changes. */
  readonly key?: string;
}

interface Change<Type, NewValue, OldValue> {
  readonly type: Type;
  readonly key: string;
  readonly newValue: NewValue;
  readonly oldValue: OldValue;
}

export type MapEvent<Value> =
  | Change<'INSERT', Versioned<Value>, null>
  | Change<'UPDATE', Versioned<Value>, Versioned<Value>>
  | (Change<'REMOVE', null, Versioned<Value>> & { /** Its TTL ran out. */ readonly expired: boolean });
