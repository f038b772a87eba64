// The Map and Value services. An AtomicValue is a map that has only the empty key.
import { invalid } from '../../protocol/checks.js';
import { type MapEntry, type MapWrite, MapWriteKind, type MapWritten } from '../../protocol/messages.js';
import { mapMessages } from '../../protocol/primitives/map.js';
import { noBytes } from '../../protocol/wire/binary-reader.js';
import { toMs, toSafeNumber, toValueEvent, toVersioned } from '../fields.js';
import type { ValueResponse, WriteResponse } from '../generated/common.js';
import {
  type CommitWrite,
  type EventsResponse as MapEventResponse,
  MapDefinition,
  type Operation,
  type Result,
} from '../generated/map.js';
import { type EventsResponse as ValueEventResponse, ValueDefinition } from '../generated/value.js';
import { Listing } from '../listing.js';
import type { ChangeOf, PrimitiveCall } from '../primitive-call.js';
import { type Method, primitiveService } from '../primitive-service.js';
import { required } from '../statuses.js';

type MapCall = PrimitiveCall<'map'>;
type WriteFields = Partial<CommitWrite>;

const { PUT, INSERT, UPDATE, REMOVE } = MapWriteKind;
const writeKinds = { put: PUT, insert: INSERT, update: UPDATE, remove: REMOVE };

export const mapService: Method[] = primitiveService(
  MapDefinition,
  { kind: 'AtomicMap', messages: mapMessages },
  {
    size: (_, call) => call.read({ $case: 'size', value: {} }),
    put: (request, call) => store(call, PUT, request),
    insert: (request, call) => store(call, INSERT, request),
    update: (request, call) => store(call, UPDATE, request),
    get: ({ key }, call) => get(call, key, `the key ${JSON.stringify(key)} is not in the map.`),
    remove: (request, call) => remove(call, request),
    clear: (_, call) => call.write({ $case: 'clear', value: {} }),

    async commit(request, call) {
      const operations = request.operations.map(operationOf);
      const writes = operations.map(({ $case, value }) => writeOf(writeKinds[$case], value));
      const { transaction } = await call.write({ $case: 'transaction', value: { writes } });
      return { results: operations.map(({ $case }, position) => resultOf($case, transaction[position])) };
    },

    events: ({ key }, call) => call.events({ event: { key, event: undefined } }, mapEventOf, key),

    async *entries({ watch }, call) {
      for await (const entry of entriesOf(call, watch))
        yield { entry: { key: entry.key, value: toVersioned(entry) } };
    },
  },
);

export const valueService: Method[] = primitiveService(
  ValueDefinition,
  { kind: 'AtomicValue', messages: mapMessages },
  {
    set: (request, call) => store(call, PUT, request),
    insert: (request, call) => store(call, INSERT, request),
    update: (request, call) => store(call, UPDATE, request),
    get: (_, call) => get(call, '', 'the value is not set.'),
    delete: (request, call) => remove(call, request),
    events: (_, call) => call.events({ event: { event: undefined } }, valueEventOf),

    async *watch(_, call) {
      for await (const entry of entriesOf(call, true)) yield { value: toVersioned(entry) };
    },
  },
);

async function get(call: MapCall, key: string, absence: string): Promise<ValueResponse> {
  const { found } = await call.read({ $case: 'get', value: key });
  return { value: toVersioned(required(found, absence)) };
}

async function store(call: MapCall, kind: MapWriteKind, fields: WriteFields): Promise<WriteResponse> {
  const { write } = await call.write({ $case: 'write', value: writeOf(kind, fields) });
  return writeResponseOf(write);
}

async function remove(call: MapCall, fields: WriteFields): Promise<ValueResponse> {
  const { write } = await call.write({ $case: 'write', value: writeOf(REMOVE, fields) });
  return { value: toVersioned(write?.previous) };
}

function writeOf(
  kind: MapWriteKind,
  { key = '', value = noBytes, ttl, prevVersion = 0n }: WriteFields,
): MapWrite {
  return { kind, key, value, ttlMs: toMs(ttl), ifVersion: toSafeNumber(prevVersion) };
}

function writeResponseOf(written: MapWritten | undefined): WriteResponse {
  return { version: BigInt(written?.version ?? 0), prevValue: toVersioned(written?.previous) };
}

function operationOf({ operation }: Operation): NonNullable<Operation['operation']> {
  if (operation === undefined)
    throw invalid('an operation is empty. Give it a put, insert, update or remove.');
  return operation;
}

function resultOf($case: keyof typeof writeKinds, written: MapWritten | undefined): Result {
  if ($case === 'remove') return { result: { $case, value: { value: toVersioned(written?.previous) } } };
  return { result: { $case, value: writeResponseOf(written) } };
}

function mapEventOf(change: ChangeOf<'map'>): MapEventResponse {
  return { event: { key: change.key, event: toValueEvent(change) } };
}

function valueEventOf(change: ChangeOf<'map'>): ValueEventResponse {
  return { event: { event: toValueEvent(change) } };
}

async function* entriesOf(call: MapCall, watch: boolean): AsyncGenerator<MapEntry> {
  if (watch) await call.checkCanWatch();
  const listing = new Listing<MapEntry, ChangeOf<'map'>, string>({
    async readPage(afterKey) {
      const page = await call.readPage({ $case: 'scan', value: { afterKey, keysOnly: false } });
      return { ...page, hasMore: page.scanHasMore };
    },
    positionOf: ({ key }) => key,
    changesAfter: (sequence) => call.changesAfter(sequence),
    isBeyond: (change, key) => change.key > key,
  });
  yield* listing.items(
    watch,
    ({ key, current, previous }) => ({ key, ...(current ?? previous) }) as MapEntry,
  );
}
