import {
  defineClear,
  defineCreate,
  defineSize,
  mapItems,
  type OperationGroup,
  operationsOnHandle,
  withUnreadableAsNull,
} from './operation.js';
import { duration, integer, list, optional, text, value } from './parameters.js';
import * as schema from './schema.js';

const ttl = optional(duration('how long until it is removed, such as 30s'));
const ifVersion = optional(integer('the version that it must have'));
const onMap = operationsOnHandle((atomix, name, options) => atomix.map(name, options));
const mapKey = text('the key');

export const mapOperations: OperationGroup = {
  command: 'map',
  summary: 'a map from strings to versioned values',
  path: '/atomic-map/{name}',
  hasValues: true,
  operations: [
    defineCreate(onMap),
    defineSize(onMap, 'count the keys'),
    onMap({
      verb: 'keys',
      summary: 'list the keys',
      routes: ['GET /keys'],
      returns: schema.arrayOf(schema.string),
      run: (map, _, options) => map.keys(options),
    }),
    onMap({
      verb: 'entries',
      summary: 'list the entries',
      routes: ['GET /'],
      returns: schema.arrayOf(
        schema.objectOf({ key: schema.string, value: schema.anyValue, version: schema.integer }),
      ),
      run: (map, _, options) =>
        mapItems(map.entries(options), ([key, entry]) => ({ key, ...withUnreadableAsNull(entry) })),
    }),
    onMap({
      verb: 'get',
      summary: "read a key's entry; nothing if it is absent",
      routes: ['GET /{key}'],
      parameters: { key: mapKey },
      returns: schema.versioned,
      printedField: 'value',
      run: (map, { key }, options) => map.get(key, options),
    }),
    onMap({
      verb: 'put',
      summary: 'set a key, and return its previous entry',
      routes: ['PUT /{key}'],
      parameters: { key: mapKey, value: value('the value'), ttl, ifVersion },
      body: 'value',
      returns: schema.versioned,
      printedField: 'value',
      run: async (map, input, options) => {
        const { previous } = await map.put(input.key, input.value, {
          ...options,
          ttlMs: input.ttl,
          ifVersion: input.ifVersion,
        });
        return withUnreadableAsNull(previous);
      },
    }),
    onMap({
      verb: 'remove',
      summary: 'remove a key, and return its entry',
      routes: ['DELETE /{key}'],
      parameters: { key: mapKey, ifVersion },
      returns: schema.versioned,
      printedField: 'value',
      run: async (map, input, options) =>
        withUnreadableAsNull(await map.remove(input.key, { ...options, ifVersion: input.ifVersion })),
    }),
    onMap({
      verb: 'clear',
      summary: 'remove every key',
      routes: ['DELETE /', 'POST /clear 204'],
      run: (map, _, options) => map.clear(options),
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
      run: async (handle, _, options) => (await handle.get(options))?.value,
    }),
    onValue({
      verb: 'set',
      summary: 'set it',
      routes: ['PUT /', 'POST /value'],
      parameters: { value: value('the value'), ttl },
      body: 'value',
      run: (handle, input, options) => handle.set(input.value, { ...options, ttlMs: input.ttl }),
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

const onMultimap = operationsOnHandle((atomix, name, options) =>
  atomix.multimap(name, { ...options, keyCodec: options.codec }),
);
const multimapKey = value('the key');
const pair = { key: multimapKey, value: value('the value') };
const values = schema.arrayOf(schema.anyValue);

export const multimapOperations: OperationGroup = {
  command: 'multimap',
  summary: 'a map from keys to sets of values',
  path: '/multimap/{name}',
  hasValues: true,
  operations: [
    defineCreate(onMultimap),
    defineSize(onMultimap, 'count the pairs'),
    onMultimap({
      verb: 'keys',
      summary: 'list the distinct keys',
      routes: ['GET /keys'],
      returns: values,
      run: (map, _, options) => map.keySet().stream(options),
    }),
    onMultimap({
      verb: 'entries',
      summary: 'list the pairs',
      routes: ['GET /'],
      returns: schema.arrayOf(schema.objectOf({ key: schema.anyValue, value: schema.anyValue })),
      run: (map, _, options) => mapItems(map.stream(options), ([key, item]) => ({ key, value: item })),
    }),
    onMultimap({
      verb: 'get',
      summary: "list a key's values",
      routes: ['GET /{key}'],
      parameters: { key: multimapKey },
      returns: values,
      run: (map, { key }, options) => map.get(key, options),
    }),
    onMultimap({
      verb: 'contains',
      summary: 'say whether a pair is there',
      routes: ['GET /{key}/{value}'],
      parameters: pair,
      returns: schema.boolean,
      run: (map, input, options) => map.containsEntry(input.key, input.value, options),
    }),
    onMultimap({
      verb: 'put',
      summary: 'add a pair, and say whether it was new',
      routes: ['PUT /{key}', 'PUT /{key}/{value}'],
      parameters: pair,
      body: 'value',
      returns: schema.boolean,
      run: (map, input, options) => map.put(input.key, input.value, options),
    }),
    onMultimap({
      verb: 'replace',
      summary: "replace a key's values, and return those it had",
      routes: ['POST /{key}/replace'],
      parameters: { key: multimapKey, values: list(value('the new values')) },
      returns: values,
      run: (map, input, options) => map.replaceValues(input.key, input.values, options),
    }),
    onMultimap({
      verb: 'remove',
      summary: 'remove a pair, and say whether it was there',
      routes: ['DELETE /{key}/{value}'],
      parameters: pair,
      returns: schema.boolean,
      run: (map, input, options) => map.remove(input.key, input.value, options),
    }),
    onMultimap({
      verb: 'remove-all',
      summary: 'delete a key, and return the values it had',
      routes: ['DELETE /{key}'],
      parameters: { key: multimapKey },
      returns: values,
      run: (map, { key }, options) => map.removeAll(key, options),
    }),
    defineClear(onMultimap, 'remove every pair'),
  ],
};
