import { promiseOf } from '../../client/calls/coroutine.js';
import { stringCodec } from '../../client/codec.js';
import { MultimapCalls } from '../../client/collections/multimap-calls.js';
import { AtomixError } from '../../protocol/errors.js';
import { type MultimapResult, MultimapWriteKind } from '../../protocol/messages.js';
import { multimapMessages } from '../../protocol/primitives/multimap.js';
import { type Entry, type EventsResponse, MultiMapDefinition } from '../generated/multimap.js';
import type { ChangeOf, PrimitiveCall } from '../primitive-call.js';
import { type Method, primitiveService } from '../primitive-service.js';
import { decodePair, multimapEntries } from './multimap-entries.js';

type MultimapCall = PrimitiveCall<'multimap'>;

const { ADD_VALUES, REMOVE_VALUES, REMOVE_KEY, REPLACE_VALUES } = MultimapWriteKind;

export const multimapService: Method[] = primitiveService(
  MultiMapDefinition,
  { kind: 'Multimap', messages: multimapMessages },
  {
    size: async (_, call) => ({ size: (await call.read({ $case: 'size', value: {} })).keyCount }),
    putAll: (entry, call) => writeAll(call, ADD_VALUES, [entry]),
    putEntries: ({ entries }, call) => writeAll(call, ADD_VALUES, entries),
    removeEntries: ({ entries }, call) => writeAll(call, REMOVE_VALUES, entries),
    replace: async (entry, call) => ({ values: await takeValues(call, REPLACE_VALUES, entry) }),
    clear: (_, call) => call.write({ $case: 'clear', value: {} }),
    events: ({ key }, call) =>
      call.events({ event: { key, event: undefined } }, (change) => eventOf(change, key)),

    async put({ key, value }, call) {
      const { yes } = await writeAll(call, ADD_VALUES, [{ key, values: [value] }]);
      if (!yes) throw new AtomixError('AlreadyExists', `the key ${JSON.stringify(key)} has that value.`);
      return {};
    },

    contains: ({ key, value }, call) =>
      call.read({ $case: 'contains', value: { patterns: [textCalls(call).pairPattern(key, value)] } }),

    async get({ key }, call) {
      const calls = textCalls(call);
      return { values: calls.decodeValues(await promiseOf(calls.get(key, call.options))) };
    },

    async remove({ key, value }, call) {
      // Java's removeAll(key) calls this method with no value.
      if (value === '') {
        const values = await takeValues(call, REMOVE_KEY, { key, values: [] });
        if (values.length === 0) throw keyNotFound(key);
        return { values };
      }
      const { yes } = await writeAll(call, REMOVE_VALUES, [{ key, values: [value] }]);
      if (!yes) throw new AtomixError('NotFound', `the key ${JSON.stringify(key)} does not have that value.`);
      return { values: [value] };
    },

    async removeAll(entry, call) {
      const { yes, keyCount } = await writeAll(call, REMOVE_VALUES, [entry]);
      if (keyCount === 0) throw keyNotFound(entry.key);
      return { updated: yes };
    },

    async *entries({ watch }, call) {
      for await (const entry of multimapEntries(call, watch)) yield { entry };
    },
  },
);

function textCalls({ runner }: MultimapCall): MultimapCalls<string, string> {
  return new MultimapCalls(runner, { key: stringCodec, value: stringCodec });
}

function writeAll(
  call: MultimapCall,
  kind: MultimapWriteKind,
  entries: readonly Entry[],
): Promise<MultimapResult> {
  const writes = entries.map(({ key, values }) => ({
    kind,
    key: stringCodec.encode(key),
    values: values.map((value) => stringCodec.encode(value)),
    returnValues: false,
  }));
  return call.write({ $case: 'writeAll', value: { writes } });
}

/** Removes or replaces a key's values, and returns those that it had. */
async function takeValues(
  call: MultimapCall,
  kind: MultimapWriteKind,
  { key, values }: Entry,
): Promise<string[]> {
  const previous = await promiseOf(textCalls(call).changeAndGet({ kind, key, values }, call.options));
  // The write has taken effect, so the call must not fail for a value that another program stored as other than UTF-8.
  return previous.values.map((value) => Buffer.from(value).toString());
}

function keyNotFound(key: string): AtomixError {
  return new AtomixError('NotFound', `the key ${JSON.stringify(key)} is not in the multimap.`);
}

function eventOf(change: ChangeOf<'multimap'>, wantedKey: string): EventsResponse | null {
  if (wantedKey !== '' && Buffer.compare(change.key, stringCodec.encode(wantedKey)) !== 0) return null;
  const { key, value } = decodePair(change);
  return { event: { key, event: { $case: change.inserted ? 'added' : 'removed', value: { value } } } };
}
