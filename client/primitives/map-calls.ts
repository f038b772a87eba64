import { checkInteger, checkOptionalType, invalid } from '../../protocol/checks.js';
import { allKeys, checkKeyRange, rangeBeyond } from '../../protocol/key-range.js';
import {
  type EventChange,
  type KeyRange,
  type MapEntry,
  type MapEvent as MapEventMessage,
  type MapResult,
  type MapSelection,
  type MapWrite,
  MapWriteKind,
  type VersionedValue,
} from '../../protocol/messages.js';
import { mapMessages } from '../../protocol/primitives/map.js';
import type { CallRunner } from '../calls/call-runner.js';
import { Calls, type WriteOf } from '../calls/calls.js';
import { mapResult, type Mode, nullOnError, type Coroutine, pick } from '../calls/coroutine.js';
import { type Page, type Pages, pagesAfter } from '../calls/pages.js';
import { checkOptions, type OptionRules } from '../check-options.js';
import type { Codec } from '../codec.js';
import { mapClearRules, mapListRules, refuse, rulesWith } from '../option-rules.js';
import type { CallOptions } from '../options.js';
import { decodeValue, decodeVersioned, encodeValue, type Versioned } from '../values.js';
import type {
  KeyRangeOptions,
  MapCheck,
  MapEvent,
  MapOperation,
  MapRangeOptions,
  MapWriteOptions,
  MapWriteResult,
} from './atomic-map-types.js';

const { PUT, INSERT, UPDATE, REMOVE, CHECK_PRESENT, CHECK_ABSENT } = MapWriteKind;
const noBytes = new Uint8Array();
const writeKinds = new Map<string, MapWriteKind>([
  ['put', PUT],
  ['insert', INSERT],
  ['update', UPDATE],
  ['remove', REMOVE],
  ['check', CHECK_PRESENT],
]);

const noValueCondition = 'A transaction compares versions, and not values. Use ifVersion.';
const writeOptionNames = ['ttlMs', 'keepTtl', 'ephemeral', 'ifVersion'];
const writeRules: OptionRules = {
  ...rulesWith(...writeOptionNames, 'fencingToken'),
  refused: refuse(['ifAbsent', 'nx', 'NX'], 'Use insert.'),
};
const operationRules: OptionRules = {
  names: ['type', 'key', 'value', 'ifAbsent', ...writeOptionNames],
  refused: { fencingToken: "Give it among the transaction's options.", ifValue: noValueCondition },
};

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

  put(key: string, value: Value, options?: MapWriteOptions): Coroutine<MapWriteResult<Value>> {
    return this.apply(writeOf(PUT, key, encodeValue(this.codec, value), options), options);
  }

  insert(key: string, value: Value, options?: MapWriteOptions): Coroutine<MapWriteResult<Value> | null> {
    const write = writeOf(INSERT, key, encodeValue(this.codec, value), options);
    return nullOnError('AlreadyExists', this.apply(write, options));
  }

  update(key: string, value: Value, options?: MapWriteOptions): Coroutine<MapWriteResult<Value> | null> {
    const write = writeOf(UPDATE, key, encodeValue(this.codec, value), options);
    return nullOnError('NotFound', this.apply(write, options));
  }

  *remove(key: string, options?: MapWriteOptions): Coroutine<Versioned<Value> | null> {
    const result = yield* nullOnError(
      'NotFound',
      this.apply(writeOf(REMOVE, key, noBytes, options), options),
    );
    return result?.previous ?? null;
  }

  *apply(value: MapWrite, options?: CallOptions): Coroutine<MapWriteResult<Value>> {
    const { write } = yield* this.write({ $case: 'write', value }, options, writeRules);
    return { version: write?.version ?? 0, previous: this.decode(write?.previous) };
  }

  /** Encodes one operation of a transaction. */
  encode(operation: MapOperation<Value> | MapCheck, fencingToken?: number): MapWrite {
    const kind = writeKinds.get((operation as { type?: string } | null)?.type ?? '');
    if (kind === undefined)
      throw invalid("an operation's type must be put, insert, update, remove or check.");
    checkOptions(operation, operationRules);
    const { key, ifAbsent, ifVersion } = operation as MapCheck;
    checkOptionalType('ifAbsent', ifAbsent, 'boolean');
    if (ifAbsent && (kind !== CHECK_PRESENT || ifVersion !== undefined))
      throw invalid('ifAbsent is for a check without ifVersion. To write a key that is absent, use insert.');
    if (kind === CHECK_PRESENT && 'value' in operation)
      throw invalid(`a check has no value. ${noValueCondition}`);
    const hasValue = operation.type !== 'remove' && operation.type !== 'check';
    const value = hasValue ? encodeValue(this.codec, operation.value) : noBytes;
    return writeOf(ifAbsent ? CHECK_ABSENT : kind, key, value, { ...operation, fencingToken });
  }

  list(keysOnly: boolean, options: MapRangeOptions | undefined): Pages<MapEntry> {
    return () => {
      const timed = this.runner.timedOptions(options, mapListRules);
      const selection = selectionOf(options);
      return (
        selection ? this.selectedPages({ ...selection, keysOnly }, timed) : this.allPages(keysOnly, timed)
      )();
    };
  }

  *count(options: MapRangeOptions | undefined): Coroutine<number> {
    const timed = this.runner.timedOptions(options, mapListRules);
    const { range, limit } = selectionOf(options) ?? {};
    const count = yield* pick(
      'size',
      this.read(range ? { $case: 'count', value: range } : { $case: 'size', value: {} }, timed),
    );
    return Math.min(count, limit || Infinity);
  }

  *clear(options: MapRangeOptions | undefined): Coroutine<void> {
    const timed = this.runner.timedOptions(options, mapClearRules);
    refuseMissingBounds(options);
    const first = selectionOf(options);
    if (first === null) return void (yield* this.write({ $case: 'clear', value: {} }, timed));
    let value = first;
    const next = ({ lastRemovedKey, size }: MapResult): WriteOf<'map'> | null => {
      if (lastRemovedKey === undefined) return null;
      value = selectionBeyond(value, lastRemovedKey, size);
      return { $case: 'clearRange', value };
    };
    yield* this.writeInSteps({ $case: 'clearRange', value }, next, timed);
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

  /** Lists the whole map with `scan`, which a cluster of any release serves, unlike the newer `list`. */
  private allPages(keysOnly: boolean, options: CallOptions): Pages<MapEntry> {
    return pagesAfter('scan', (last: MapEntry | undefined) => {
      const read = this.read({ $case: 'scan', value: { afterKey: last?.key, keysOnly } }, options);
      return mapResult(read, ({ scan, scanHasMore }) => ({ scan, hasMore: scanHasMore }));
    });
  }

  private selectedPages(value: MapSelection, options: CallOptions): Pages<MapEntry> {
    return () =>
      mapResult(this.read({ $case: 'list', value }, options), ({ scan, scanHasMore }): Page<MapEntry> => {
        const rest = scanHasMore ? selectionBeyond(value, scan.at(-1)?.key ?? '', scan.length) : null;
        return { items: scan, next: rest && this.selectedPages(rest, options) };
      });
  }
}

/** Only the options that suit the kind of write are used, because a program may pass one object to several calls. */
export function writeOf(
  kind: MapWriteKind,
  key: string,
  value: Uint8Array,
  options?: MapWriteOptions,
): MapWrite {
  const write: MapWrite = { kind, key, value, ttlMs: 0, ifVersion: 0 };
  if (options === undefined || options === null) return write;
  const { ttlMs, ifVersion, keepTtl, ephemeral, fencingToken } = options;
  if (ifVersion !== undefined && kind !== INSERT) {
    // Refuse an `ifVersion` of 0. On the wire, 0 means "any version", so the write would be unconditional.
    checkInteger('ifVersion', ifVersion, 1, Number.MAX_SAFE_INTEGER);
    write.ifVersion = ifVersion;
  }
  if (fencingToken !== undefined) write.fencingToken = fencingToken;
  if (kind !== PUT && kind !== INSERT && kind !== UPDATE) return write;
  checkOptionalType('keepTtl', keepTtl, 'boolean');
  checkOptionalType('ephemeral', ephemeral, 'boolean');
  write.ttlMs = ttlMs ?? 0;
  if (keepTtl) write.keepTtl = true;
  if (ephemeral) write.ephemeral = true;
  return write;
}

/** Returns undefined if the options leave out no key. */
export function rangeOf(options: KeyRangeOptions): KeyRange | undefined {
  const { prefix = '', startKey = '', endKey } = options;
  if (options.prefix === undefined && options.startKey === undefined && endKey === undefined)
    return undefined;
  const range = { prefix, startKey, endKey };
  checkKeyRange(range);
  return range;
}

/** Returns null if the options choose the whole map, in its usual order. */
function selectionOf(options: MapRangeOptions | undefined): MapSelection | null {
  const { limit, reverse = false } = options ?? {};
  const range = rangeOf(options ?? {});
  if (limit !== undefined) checkInteger('limit', limit, 1, Number.MAX_SAFE_INTEGER);
  checkOptionalType('reverse', reverse, 'boolean');
  if (range === undefined && limit === undefined && !reverse) return null;
  return { range: range ?? allKeys, limit: limit ?? 0, reverse, keysOnly: false };
}

/** Returns what is left of a selection after its first `count` keys, of which `lastKey` is the last. */
function selectionBeyond(selection: MapSelection, lastKey: string, count: number): MapSelection {
  const { range = allKeys, limit, reverse } = selection;
  return { ...selection, range: rangeBeyond(range, lastKey, reverse), limit: limit && limit - count };
}

/** In `clear({ prefix })`, a variable that is undefined or empty by mistake must not empty the whole map. */
function refuseMissingBounds(options: MapRangeOptions | undefined): void {
  const remedy = 'Give it a value, or leave it out to clear more.';
  for (const name of ['prefix', 'startKey'] as const) {
    if (options?.[name] === '') throw invalid(`${name} is empty. ${remedy}`);
  }
  for (const name of ['prefix', 'startKey', 'endKey', 'limit'] as const) {
    if (options && name in options && options[name] === undefined)
      throw invalid(`${name} is undefined. ${remedy}`);
  }
}
