import { invalid } from '../../protocol/checks.js';
import { AtomixError } from '../../protocol/errors.js';
import type { IndexedEntry, IndexedWrite } from '../../protocol/messages.js';
import { indexedMapMessages } from '../../protocol/primitives/indexed-map.js';
import { noBytes } from '../../protocol/wire/binary-reader.js';
import type { ReadOf } from '../../client/calls/calls.js';
import { toMs, toSafeNumber, toValueEvent, toVersioned } from '../fields.js';
import {
  type EntryResponse,
  type EventsResponse,
  type GetRequest,
  IndexedMapDefinition,
  type UpdateRequest,
} from '../generated/indexedmap.js';
import { Listing } from '../listing.js';
import type { ChangeOf, PrimitiveCall } from '../primitive-call.js';
import { type Method, primitiveService } from '../primitive-service.js';
import { required } from '../statuses.js';

type MapCall = PrimitiveCall<'indexedMap'>;

const noSelector = 'the request has neither a key nor an index. Give one of them.';

export const indexedMapService: Method[] = primitiveService(
  IndexedMapDefinition,
  { kind: 'IndexedMap', messages: indexedMapMessages },
  {
    size: (_, call) => call.read({ $case: 'size', value: {} }),
    append: (request, call) => store(call, 'append', request),
    firstEntry: (_, call) => find(call, { $case: 'next', value: 0 }),
    lastEntry: (_, call) => find(call, { $case: 'previous', value: Number.MAX_SAFE_INTEGER }),
    prevEntry: ({ index }, call) => find(call, { $case: 'previous', value: toSafeNumber(index) }),
    nextEntry: ({ index }, call) => find(call, { $case: 'next', value: toSafeNumber(index) }),
    clear: (_, call) => call.write({ $case: 'clear', value: {} }),
    events: ({ key }, call) => call.events({ event: { key, index: 0n, event: undefined } }, eventOf, key),

    update(request, call) {
      if (selectsNothing(request)) throw invalid(noSelector);
      return store(call, 'update', request);
    },

    get(request, call) {
      if (selectsNothing(request)) throw new AtomixError('NotFound', noSelector);
      return find(call, { $case: 'get', value: { key: request.key, index: toSafeNumber(request.index) } });
    },

    async remove(request, call) {
      if (selectsNothing(request)) throw new AtomixError('NotFound', noSelector);
      const { entry } = await call.write({ $case: 'remove', value: writeOf(request) });
      return responseOf(entry as IndexedEntry);
    },

    async *entries({ watch }, call) {
      const listing = new Listing<IndexedEntry, ChangeOf<'indexedMap'>, number>({
        readPage: (afterIndex = 0) => call.readPage({ $case: 'scan', value: afterIndex }),
        positionOf: ({ index }) => index,
        changesAfter: (sequence) => call.changesAfter(sequence),
        isBeyond: (change, index) => changedEntry(change).index > index,
      });
      for await (const entry of listing.items(watch, changedEntry)) yield responseOf(entry);
    },
  },
);

function selectsNothing({ key, index }: GetRequest): boolean {
  return key === '' && index === 0n;
}

async function find(call: MapCall, query: ReadOf<'indexedMap'>): Promise<EntryResponse> {
  const { entry } = await call.read(query);
  return responseOf(required(entry, 'the map has no such entry.'));
}

async function store(
  call: MapCall,
  $case: 'append' | 'update',
  fields: Partial<UpdateRequest>,
): Promise<EntryResponse> {
  const write = writeOf(fields);
  const { entry } = await call.write({ $case, value: write });
  return responseOf({ ...(entry as IndexedEntry), value: write.value });
}

function writeOf(fields: Partial<UpdateRequest>): IndexedWrite {
  const { key = '', index = 0n, value = noBytes, ttl, prevVersion = 0n } = fields;
  return { key, index: toSafeNumber(index), value, ttlMs: toMs(ttl), ifVersion: toSafeNumber(prevVersion) };
}

function responseOf(entry: IndexedEntry): EntryResponse {
  return { entry: { key: entry.key, index: BigInt(entry.index), value: toVersioned(entry) } };
}

function eventOf(change: ChangeOf<'indexedMap'>): EventsResponse {
  return {
    event: { key: change.key, index: BigInt(changedEntry(change).index), event: toValueEvent(change) },
  };
}

/** The entry that the change has written or removed. */
function changedEntry({ current, previous }: ChangeOf<'indexedMap'>): IndexedEntry {
  return (current ?? previous) as IndexedEntry;
}
