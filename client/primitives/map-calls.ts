import { checkInteger, invalid } from '../../protocol/checks.js';
import {
  type EventChange,
  type MapEntry,
  type MapEvent as MapEventMessage,
  type MapWrite,
  MapWriteKind,
  type VersionedValue,
} from '../../protocol/messages.js';
import { mapMessages } from '../../protocol/primitives/map.js';
import type { CallRunner } from '../calls/call-runner.js';
import { Calls } from '../calls/calls.js';
import { mapResult, type Mode, nullOnError, type Coroutine } from '../calls/coroutine.js';
import { type Pages, pagesAfter } from '../calls/pages.js';
import type { Codec } from '../codec.js';
import type { CallOptions } from '../options.js';
import { decodeValue, decodeVersioned, encodeValue, type Versioned } from '../values.js';
import type { MapEvent, MapOperation, MapWriteResult, TtlOption, VersionOption } from './atomic-map-types.js';

type WriteOptions = CallOptions & TtlOption & VersionOption;

const noBytes = new Uint8Array();
const writeKinds = new Map<string, MapWriteKind>([
  ['put', MapWriteKind.PUT],
  ['insert', MapWriteKind.INSERT],
  ['update', MapWriteKind.UPDATE],
  ['remove', MapWriteKind.REMOVE],
]);

/** The reads and writes that `AtomicMap` and `AtomicValue` share. */
export class MapCalls<Value> extends Calls<'map'> {
  readonly codec: Codec<Value>;

  constructor(runner: CallRunner<Mode>, codec: Codec<Value>) {
    super(runner, mapMessages);
    this.codec = codec;
  }

  *get(key: string, options?: CallOptions): Coroutine<Versioned<Value> | null> {
    const { found } = yield* this.read({ $case: 'get', value: key }, options);
    return found ? { value: decodeValue(this.codec, found.value), version: found.version } : null;
  }

  put(key: string, value: Value, options?: WriteOptions): Coroutine<MapWriteResult<Value>> {
    const { ttlMs, ifVersion } = options ?? {};
    return this.apply(this.encode({ type: 'put', key, value, ttlMs, ifVersion }), options);
  }

  insert(key: string, value: Value, options?: WriteOptions): Coroutine<MapWriteResult<Value> | null> {
    const write = this.encode({ type: 'insert', key, value, ttlMs: options?.ttlMs });
    return nullOnError('AlreadyExists', this.apply(write, options));
  }

  update(key: string, value: Value, options?: WriteOptions): Coroutine<MapWriteResult<Value> | null> {
    const { ttlMs, ifVersion } = options ?? {};
    const write = this.encode({ type: 'update', key, value, ttlMs, ifVersion });
    return nullOnError('NotFound', this.apply(write, options));
  }

  *remove(key: string, options?: WriteOptions): Coroutine<Versioned<Value> | null> {
    const write = this.encode({ type: 'remove', key, ifVersion: options?.ifVersion });
    const result = yield* nullOnError('NotFound', this.apply(write, options));
    return result?.previous ?? null;
  }

  scan(keysOnly: boolean, options?: CallOptions): Pages<MapEntry> {
    return pagesAfter('scan', (last: MapEntry | undefined) => {
      const read = this.read({ $case: 'scan', value: { afterKey: last?.key, keysOnly } }, options);
      return mapResult(read, ({ scan, scanHasMore }) => ({ scan, hasMore: scanHasMore }));
    });
  }

  *apply(value: MapWrite, options?: CallOptions): Coroutine<MapWriteResult<Value>> {
    const { write } = yield* this.write({ $case: 'write', value }, options);
    return { version: write?.version ?? 0, previous: this.decode(write?.previous) };
  }

  encode(operation: MapOperation<Value>): MapWrite {
    const kind = writeKinds.get(operation.type);
    if (kind === undefined) throw invalid("an operation's type must be put, insert, update or remove.");
    const ifVersion = operation.type === 'insert' ? undefined : operation.ifVersion;
    // Refuse an `ifVersion` of 0. On the wire, 0 means "any version", so the write would be unconditional.
    if (ifVersion !== undefined) checkInteger('ifVersion', ifVersion, 1, Number.MAX_SAFE_INTEGER);
    const value = operation.type === 'remove' ? noBytes : encodeValue(this.codec, operation.value);
    const ttlMs = operation.type === 'remove' ? undefined : operation.ttlMs;
    return { kind, key: operation.key, value, ttlMs: ttlMs ?? 0, ifVersion: ifVersion ?? 0 };
  }

  decode(stored: VersionedValue | undefined): Versioned<Value> | null {
    return stored ? decodeVersioned(this.codec, stored) : null;
  }

  toEvent(change: EventChange): MapEvent<Value> {
    const { key, expired, current, previous } = change.value as MapEventMessage;
    const [newValue, oldValue] = [this.decode(current), this.decode(previous)];
    if (newValue && oldValue) return { type: 'UPDATE', key, newValue, oldValue };
    if (newValue) return { type: 'INSERT', key, newValue, oldValue: null };
    return { type: 'REMOVE', key, newValue: null, oldValue: oldValue as Versioned<Value>, expired };
  }
}
