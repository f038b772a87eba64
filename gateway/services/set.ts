import { stringCodec } from '../../client/codec.js';
import { decodeValue } from '../../client/values.js';
import { AtomixError } from '../../protocol/errors.js';
import type { Counted, CountedList } from '../../protocol/messages.js';
import { collectionMessages } from '../../protocol/primitives/collection.js';
import { toMs } from '../fields.js';
import { type Element, type ElementRequest, type EventsResponse, SetDefinition } from '../generated/set.js';
import { Listing } from '../listing.js';
import type { ChangeOf } from '../primitive-call.js';
import { type Method, primitiveService } from '../primitive-service.js';

export const setService: Method[] = primitiveService(
  SetDefinition,
  { kind: 'DistributedSet', messages: collectionMessages },
  {
    size: async (_, call) => ({ size: (await call.read({ $case: 'size', value: {} })).distinct }),
    clear: (_, call) => call.write({ $case: 'clear', value: {} }),
    events: (_, call) => call.events({ event: { event: undefined } }, eventOf),

    async contains(request, call) {
      const { yes } = await call.read({ $case: 'contains', value: listOf(request) });
      return { contains: yes };
    },

    // The SDKs take success to mean that the set has changed, so a write that changes nothing must fail.
    async add(request, call) {
      const { yes } = await call.write({ $case: 'add', value: listOf(request) });
      if (!yes) throw new AtomixError('AlreadyExists', 'the element is in the set.');
      return { changed: true };
    },

    async remove(request, call) {
      const { yes } = await call.write({ $case: 'remove', value: listOf(request) });
      if (!yes) throw new AtomixError('NotFound', 'the element is not in the set.');
      return { changed: true };
    },

    async *elements({ watch }, call) {
      if (watch) await call.checkCanWatch();
      const listing = new Listing<Pick<Counted, 'element'>, ChangeOf<'collection'>, Uint8Array>({
        readPage: (after) => call.readPage({ $case: 'scan', value: { after } }),
        positionOf: ({ element }) => Uint8Array.from(element),
        changesAfter: (sequence) => call.changesAfter(sequence),
        isBeyond: ({ element }, position) => Buffer.compare(element, position) > 0,
      });
      for await (const item of listing.items(watch, (change) => change))
        yield { element: elementOf(item.element) };
    },
  },
);

function listOf({ element, ttl }: ElementRequest): CountedList {
  return { items: [{ element: stringCodec.encode(element?.value ?? ''), count: 1 }], ttlMs: toMs(ttl) };
}

function elementOf(bytes: Uint8Array): Element {
  return { value: decodeValue(stringCodec, bytes) };
}

function eventOf({ element, change, expired }: ChangeOf<'collection'>): EventsResponse {
  const value = { element: elementOf(element), expired };
  return { event: { event: { $case: change > 0 ? 'added' : 'removed', value } } };
}
