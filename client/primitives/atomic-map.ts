import { checkArray, checkInteger, checkKey, invalid } from '../../protocol/checks.js';
import { checkMapCommand } from '../../protocol/map-checks.js';
import {
  type EventChange,
  type MapCommand,
  type MapEntry,
  type MapQuery,
  type MapResult,
  type MapWrite,
  MapWriteKind,
  type MapWritten,
  type Outcome,
  type VersionedValue,
} from '../../protocol/messages.js';
import type { Codec } from '../codec.js';
import { expectCase } from '../expect-case.js';
import type { CallOptions } from '../options.js';
import type {
  MapEvent,
  MapEventOptions,
  MapOperation,
  MapOperationResult,
  MapWriteResult,
  TtlOption,
  VersionOption,
} from './atomic-map-types.js';
import type { Binding } from './binding.js';
import { DistributedPrimitive, type PrimitiveType } from './distributed-primitive.js';
import type { EventStream } from './event-stream.js';
import { decodeValue, decodeVersioned, encodeValue, type Versioned } from './values.js';

const noBytes = new Uint8Array();
const writeKinds = new Map<string, MapWriteKind>([
  ['put', MapWriteKind.PUT],
  ['insert', MapWriteKind.INSERT],
  ['update', MapWriteKind.UPDATE],
  ['remove', MapWriteKind.REMOVE],
]);

/** A map from strings to versioned values. Each call is atomic and linearizable. */
export class AtomicMap<Value>
  extends DistributedPrimitive
  implements AsyncIterable<[string, Versioned<Value>]>
{
  private readonly codec: Codec<Value>;

  /** @internal */
  constructor(binding: Binding, codec: Codec<Value>) {
    super(binding);
    this.codec = codec;
  }

  primitiveType(): PrimitiveType {
    return 'ATOMIC_MAP';
  }

  /** Null if the key is absent. */
  async get(key: string, options?: CallOptions): Promise<Versioned<Value> | null> {
    checkKey(key);
    const { found } = expectCase(await this.query({ $case: 'get', value: key }, options), 'map');
    return found ? { value: decodeValue(this.codec, found.value), version: found.version } : null;
  }

  /** Creates or replaces. With `ifVersion`, an absent key or another version throws `Conflict`. */
  async put(
    key: string,
    value: Value,
    options?: CallOptions & TtlOption & VersionOption,
  ): Promise<MapWriteResult<Value>> {
    const { ttlMs, ifVersion } = options ?? {};
    return this.written(await this.write({ type: 'put', key, value, ttlMs, ifVersion }, options));
  }

  /** Creates. Null if the key is present, and then nothing changes. */
  async insert(
    key: string,
    value: Value,
    options?: CallOptions & TtlOption,
  ): Promise<MapWriteResult<Value> | null> {
    const outcome = await this.write({ type: 'insert', key, value, ttlMs: options?.ttlMs }, options);
    return hasFailed(outcome, 'AlreadyExists') ? null : this.written(outcome);
  }

  /** Replaces. Null if the key is absent. With `ifVersion`, another version throws `Conflict`. */
  async update(
    key: string,
    value: Value,
    options?: CallOptions & TtlOption & VersionOption,
  ): Promise<MapWriteResult<Value> | null> {
    const { ttlMs, ifVersion } = options ?? {};
    const outcome = await this.write({ type: 'update', key, value, ttlMs, ifVersion }, options);
    return hasFailed(outcome, 'NotFound') ? null : this.written(outcome);
  }

  /** Returns what it removed, or null if the key is absent. With `ifVersion`, another version throws `Conflict`. */
  async remove(key: string, options?: CallOptions & VersionOption): Promise<Versioned<Value> | null> {
    const outcome = await this.write({ type: 'remove', key, ifVersion: options?.ifVersion }, options);
    return hasFailed(outcome, 'NotFound') ? null : this.written(outcome).previous;
  }

  /**
   * Applies all of the operations or none. Each is checked against the map as it was before any of them, and the
   * first that fails throws `NotFound`, `AlreadyExists` or `Conflict`. A key may appear once.
   */
  async transaction(
    operations: readonly MapOperation<Value>[],
    options?: CallOptions,
  ): Promise<MapOperationResult<Value>[]> {
    checkArray("a transaction's operations", operations);
    const writes = operations.map((operation) => this.encode(operation));
    const outcome = await this.command({ $case: 'transaction', value: { writes } }, options);
    return expectCase(outcome, 'map').transaction.map(({ version, previous }) => ({
      version: version === 0 ? null : version,
      previous: this.decode(previous),
    }));
  }

  async size(options?: CallOptions): Promise<number> {
    return expectCase(await this.query({ $case: 'size', value: {} }, options), 'map').size;
  }

  async clear(options?: CallOptions): Promise<void> {
    expectCase(await this.command({ $case: 'clear', value: {} }, options), 'map');
  }

  destroy(options?: CallOptions): Promise<void> {
    return this.clear(options);
  }

  /**
   * In key order, fetched a page at a time; the timeout is for each page. A key that is present throughout
   * appears exactly once. One that comes or goes meanwhile may or may not.
   */
  async *entries(options?: CallOptions): AsyncGenerator<[string, Versioned<Value>], void> {
    for await (const entry of this.scan(false, options))
      yield [entry.key, decodeVersioned(this.codec, entry)];
  }

  /** As `entries`, without fetching the values. */
  async *keys(options?: CallOptions): AsyncGenerator<string, void> {
    for await (const { key } of this.scan(true, options)) yield key;
  }

  [Symbol.asyncIterator](): AsyncGenerator<[string, Versioned<Value>], void> {
    return this.entries();
  }

  /** Every change from when this resolves. The timeout is for subscribing; the signal also ends the stream. */
  async events(options: MapEventOptions = {}): Promise<EventStream<MapEvent<Value>>> {
    if (options.key !== undefined) checkKey(options.key);
    return this.binding.subscribe((change) => this.toEvent(change), options);
  }

  private async *scan(keysOnly: boolean, options: CallOptions | undefined): AsyncGenerator<MapEntry, void> {
    let afterKey: string | undefined;
    do {
      const page: MapResult = expectCase(
        await this.query({ $case: 'scan', value: { afterKey, keysOnly } }, options),
        'map',
      );
      yield* page.scan;
      afterKey = page.scanHasMore ? page.scan.at(-1)?.key : undefined;
    } while (afterKey !== undefined);
  }

  private query(
    operation: MapQuery['operation'],
    options: CallOptions | undefined,
  ): Promise<Outcome | undefined> {
    return this.binding.read({ $case: 'map', value: { operation } }, options);
  }

  private command(
    operation: MapCommand['operation'],
    options: CallOptions | undefined,
  ): Promise<Outcome | undefined> {
    const value = { operation };
    checkMapCommand(value);
    return this.binding.write({ $case: 'map', value }, options);
  }

  private write(
    operation: MapOperation<Value>,
    options: CallOptions | undefined,
  ): Promise<Outcome | undefined> {
    return this.command({ $case: 'write', value: this.encode(operation) }, options);
  }

  private encode(operation: MapOperation<Value>): MapWrite {
    const kind = writeKinds.get(operation.type);
    if (kind === undefined) throw invalid("an operation's type must be put, insert, update or remove.");
    const ifVersion = operation.type === 'insert' ? undefined : operation.ifVersion;
    // On the wire 0 means "any version", which is the opposite of what a caller who passes it expects.
    if (ifVersion !== undefined) checkInteger('ifVersion', ifVersion, 1, Number.MAX_SAFE_INTEGER);
    const value = operation.type === 'remove' ? noBytes : encodeValue(this.codec, operation.value);
    const ttlMs = operation.type === 'remove' ? undefined : operation.ttlMs;
    return { kind, key: operation.key, value, ttlMs: ttlMs ?? 0, ifVersion: ifVersion ?? 0 };
  }

  private written(outcome: Outcome | undefined): MapWriteResult<Value> {
    const write: MapWritten | undefined = expectCase(outcome, 'map').write;
    return { version: write?.version ?? 0, previous: this.decode(write?.previous) };
  }

  private decode(stored: VersionedValue | undefined): Versioned<Value> | null {
    return stored ? decodeVersioned(this.codec, stored) : null;
  }

  private toEvent({ value: change }: EventChange): MapEvent<Value> {
    const { key, expired } = change;
    const [newValue, oldValue] = [this.decode(change.current), this.decode(change.previous)];
    if (newValue && oldValue) return { type: 'UPDATE', key, newValue, oldValue };
    if (newValue) return { type: 'INSERT', key, newValue, oldValue: null };
    return { type: 'REMOVE', key, newValue: null, oldValue: oldValue as Versioned<Value>, expired };
  }
}

function hasFailed(outcome: Outcome | undefined, code: string): boolean {
  return outcome?.$case === 'failure' && outcome.value.code === code;
}
