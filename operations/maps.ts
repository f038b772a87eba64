import type { CallOptions } from '../client/options.js';
import type {
  MapOperation,
  MapRangeOptions,
  MapWriteOptions,
} from '../client/primitives/atomic-map-types.js';
import { checkArray, invalid } from '../protocol/checks.js';
import {
  defineCreate,
  mapItems,
  type OperationGroup,
  operationsOnHandle,
  withUnreadableAsNull,
} from './operation.js';
import { duration, flag, type InputOf, integer, json, optional, text, value } from './parameters.js';
import * as schema from './schema.js';
import { watchEvents, watchEventSchema } from './watch.js';

export const ttl = optional(duration('how long until it is removed, such as 30s'));
export const ifVersion = optional(integer('the version that it must have'));
const fencingToken = optional(
  integer("a lock's token or a leader's term; a lower one than the key has seen is refused"),
);
const writing = { ttl, keepTtl: flag('keep the expiry that it has'), ifVersion, fencingToken };
const range = {
  prefix: optional(text('only the keys that start with this')),
  startKey: optional(text('only this key and later ones')),
  endKey: optional(text('only the keys before this')),
};
const selection = {
  ...range,
  limit: optional(integer('only so many keys')),
  reverse: flag('start from the highest key'),
};
const onMap = operationsOnHandle((atomix, name, options) => atomix.map(name, options));
const mapKey = text('the key');

const transactionFields = {
  type: { enum: ['put', 'insert', 'update', 'remove', 'check'] },
  key: schema.string,
  value: schema.anyValue,
  ttlMs: schema.integer,
  keepTtl: schema.boolean,
  ifVersion: schema.integer,
  ifAbsent: schema.boolean,
};

function writeOptionsOf(input: InputOf<typeof writing>, options: CallOptions): MapWriteOptions {
  const { ttl: ttlMs, keepTtl } = input;
  return { ...options, ttlMs, keepTtl, ifVersion: input.ifVersion, fencingToken: input.fencingToken };
}

/** Leaves out the parameters that were not given, because `clear` refuses a bound that is undefined. */
function rangeOptionsOf(input: Partial<InputOf<typeof selection>>, options: CallOptions): MapRangeOptions {
  return {
    ...options,
    ...Object.fromEntries(Object.entries(input).filter(([, given]) => given !== undefined)),
  };
}

/** Refuses every unknown field. The client would only warn of some, and here nobody would see the warning. */
function checkOperations(operations: unknown): MapOperation<unknown>[] {
  checkArray('operations', operations);
  const known = Object.keys(transactionFields);
  const fields = (operations as object[]).flatMap((operation) => Object.keys({ ...operation }));
  const unknown = fields.find((field) => !known.includes(field));
  if (unknown === undefined) return operations as MapOperation<unknown>[];
  throw invalid(`an operation has no field ${JSON.stringify(unknown)}. It has ${known.join(', ')}.`);
}

export const mapOperations: OperationGroup = {
  command: 'map',
  summary: 'a map from strings to versioned values',
  path: '/atomic-map/{name}',
  hasValues: true,
  operations: [
    defineCreate(onMap),
    onMap({
      verb: 'size',
      summary: 'count the keys',
      routes: ['GET /size'],
      parameters: selection,
      returns: schema.integer,
      ifMissing: () => 0,
      run: (map, input, options) => map.size(rangeOptionsOf(input, options)),
    }),
    onMap({
      verb: 'keys',
      summary: 'list the keys',
      routes: ['GET /keys'],
      parameters: selection,
      returns: schema.arrayOf(schema.string),
      ifMissing: () => [],
      run: (map, input, options) => map.keys(rangeOptionsOf(input, options)),
    }),
    onMap({
      verb: 'entries',
      summary: 'list the entries',
      routes: ['GET /'],
      parameters: selection,
      returns: schema.arrayOf(
        schema.objectOf({ key: schema.string, value: schema.anyValue, version: schema.integer }),
      ),
      ifMissing: () => [],
      run: (map, input, options) =>
        mapItems(map.entries(rangeOptionsOf(input, options)), ([key, entry]) => ({
          key,
          ...withUnreadableAsNull(entry),
        })),
    }),
    onMap({
      verb: 'get',
      summary: "read a key's entry; nothing if it is absent",
      routes: ['GET /{key}'],
      parameters: { key: mapKey },
      returns: schema.versioned,
      printedField: 'value',
      ifMissing: () => null,
      run: (map, { key }, options) => map.get(key, options),
    }),
    onMap({
      verb: 'put',
      summary: 'set a key, and return its previous entry',
      routes: ['PUT /{key}'],
      parameters: { key: mapKey, value: value('the value'), ...writing },
      body: 'value',
      returns: schema.versioned,
      printedField: 'value',
      run: async (map, input, options, { onVersion }) => {
        const { previous, version } = await map.put(input.key, input.value, writeOptionsOf(input, options));
        onVersion(version);
        return withUnreadableAsNull(previous);
      },
    }),
    onMap({
      verb: 'register',
      summary: 'set a key that vanishes with the session',
      routes: ['PUT /{key}/ephemeral'],
      parameters: { key: mapKey, value: value('the value') },
      body: 'value',
      session: 'needed',
      holdsUntilStopped: true,
      run: async (map, input, options, { hasSession, onHold, onVersion }) => {
        if (hasSession)
          onVersion((await map.put(input.key, input.value, { ...options, ephemeral: true })).version);
        else onHold((await map.register(input.key, input.value, options)).signal);
      },
    }),
    onMap({
      verb: 'increment',
      summary: "add to a key's number, and return the sum",
      routes: ['POST /{key}/increment'],
      parameters: {
        key: mapKey,
        delta: optional(integer('what to add (default: 1)')),
        ttl: optional(duration('how long a key that was absent lasts, such as 1m')),
      },
      returns: schema.objectOf({ count: schema.integer, expiresInMs: { type: ['integer', 'null'] } }),
      printedField: 'count',
      run: (map, { key, delta = 1, ttl: ttlMs }, options) => map.increment(key, delta, { ...options, ttlMs }),
    }),
    onMap({
      verb: 'transaction',
      summary: 'apply several writes and checks, all or none',
      routes: ['POST /transaction'],
      parameters: {
        operations: json(
          'a JSON array of operations, such as [{"type":"put","key":"a","value":1}]',
          schema.arrayOf({ type: 'object', properties: transactionFields, required: ['type', 'key'] }),
        ),
        fencingToken,
      },
      body: 'operations',
      returns: schema.arrayOf(
        schema.objectOf({
          version: { type: ['integer', 'null'] },
          previous: { anyOf: [schema.versioned, { type: 'null' }] },
        }),
      ),
      run: async (map, input, options) => {
        const results = await map.transaction(checkOperations(input.operations), {
          ...options,
          fencingToken: input.fencingToken,
        });
        return results.map(({ version, previous }) => ({
          version,
          previous: withUnreadableAsNull(previous),
        }));
      },
    }),
    onMap({
      verb: 'watch',
      summary: 'give the present entries, and then every change',
      // The path has two segments, because `GET /watch` would clash with reading a key that is named "watch".
      routes: ['GET /-/watch'],
      parameters: { key: optional(text('only this key')), ...range },
      returns: watchEventSchema,
      isWatch: true,
      run: async (map, input, options) => watchEvents(await map.watch({ ...options, ...input })),
    }),
    onMap({
      verb: 'remove',
      summary: 'remove a key, and return its entry',
      routes: ['DELETE /{key}'],
      parameters: { key: mapKey, ifVersion, fencingToken },
      returns: schema.versioned,
      printedField: 'value',
      run: async (map, { key, ...conditions }, options) =>
        withUnreadableAsNull(await map.remove(key, { ...options, ...conditions })),
    }),
    onMap({
      verb: 'clear',
      summary: 'remove every key, or a range of keys',
      routes: ['DELETE /', 'POST /clear 204'],
      parameters: selection,
      run: (map, input, options) => map.clear(rangeOptionsOf(input, options)),
    }),
  ],
};

const onValue = operationsOnHandle((atomix, name, options) => atomix.value(name, options));

export const valueOperations: OperationGroup = {
  command: 'value',
  summary: 'one value',
  path: '/atomic-value/{name}',
  hasValues: true,
  operations: [
    defineCreate(onValue),
    onValue({
      verb: 'get',
      summary: 'read it; nothing if it is unset',
      routes: ['GET /', 'GET /value'],
      returns: schema.anyValue,
      isText: true,
      ifMissing: () => null,
      run: async (handle, _, options) => (await handle.get(options))?.value,
    }),
    onValue({
      verb: 'set',
      summary: 'set it',
      routes: ['PUT /', 'POST /value'],
      parameters: { value: value('the value'), ...writing },
      body: 'value',
      run: async (handle, input, options, { onVersion }) =>
        onVersion((await handle.set(input.value, writeOptionsOf(input, options))).version),
    }),
    onValue({
      verb: 'cas',
      summary: 'set it only if it is as expected, and say whether it was',
      routes: ['POST /cas'],
      parameters: {
        expect: value('the expected value; JSON null for unset'),
        update: value('the new value'),
      },
      returns: schema.boolean,
      run: (handle, { expect, update }, options) => handle.compareAndSet(expect, update, options),
    }),
    onValue({
      verb: 'delete',
      summary: 'unset it',
      routes: ['DELETE /'],
      run: (handle, _, options) => handle.delete(options),
    }),
  ],
};
