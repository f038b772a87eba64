import {
  defineClear,
  defineCreate,
  defineSize,
  mapItems,
  type OperationGroup,
  operationsOnHandle,
} from './operation.js';
import { list, value } from './parameters.js';
import * as schema from './schema.js';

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
      ifMissing: () => [],
      run: (map, _, options) => map.keySet().stream(options),
    }),
    onMultimap({
      verb: 'entries',
      summary: 'list the pairs',
      routes: ['GET /'],
      returns: schema.arrayOf(schema.objectOf({ key: schema.anyValue, value: schema.anyValue })),
      ifMissing: () => [],
      run: (map, _, options) => mapItems(map.stream(options), ([key, item]) => ({ key, value: item })),
    }),
    onMultimap({
      verb: 'get',
      summary: "list a key's values",
      routes: ['GET /{key}'],
      parameters: { key: multimapKey },
      returns: values,
      ifMissing: () => [],
      run: (map, { key }, options) => map.get(key, options),
    }),
    onMultimap({
      verb: 'contains',
      summary: 'say whether a pair is there',
      routes: ['GET /{key}/{value}'],
      parameters: pair,
      returns: schema.boolean,
      ifMissing: () => false,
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
