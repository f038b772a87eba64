import type { IndexedMap } from '../client/primitives/indexed-map.js';
import {
  defineClear,
  defineCreate,
  defineSize,
  mapItems,
  type Operation,
  type OperationGroup,
  operationsOnHandle,
  withUnreadableAsNull,
} from './operation.js';
import { ifVersion, ttl } from './maps.js';
import { integer, type Parameter, text, value } from './parameters.js';
import * as schema from './schema.js';

const onMap = operationsOnHandle((atomix, name, options) => atomix.indexedMap(name, options));

const entry = schema.objectOf({
  key: schema.string,
  index: schema.integer,
  version: schema.integer,
  value: schema.anyValue,
});
const key = text('the key');
const index = integer('the index');
/** What the operations that read one entry have in common. */
const readsEntry = { returns: entry, ifMissing: (): null => null };

/** Defines get, update and remove for the entries that one parameter, the key or the index, chooses. */
function entryOperations(name: 'key' | 'index', parameter: Parameter<string | number>): Operation[] {
  const [suffix, path] = name === 'key' ? ['', '/keys/{key}'] : ['-index', '/indexes/{index}'];
  const choice = { [name]: parameter } as Record<typeof name, typeof parameter>;
  return [
    onMap({
      verb: `get${suffix}`,
      summary: `read the entry with this ${name}; nothing if there is none`,
      routes: [`GET ${path}`],
      parameters: choice,
      ...readsEntry,
      run: (map, input, options) => map.get(input[name], options),
    }),
    onMap({
      verb: `update${suffix}`,
      summary: `replace the value of the entry with this ${name}, and return the entry; nothing if there is none`,
      routes: [`PUT ${path}`],
      parameters: { ...choice, value: value('the value'), ttl, ifVersion },
      body: 'value',
      returns: entry,
      run: (map, input, options) =>
        map.update(input[name], input.value, { ...options, ttlMs: input.ttl, ifVersion: input.ifVersion }),
    }),
    onMap({
      verb: `remove${suffix}`,
      summary: `remove the entry with this ${name}, and return it`,
      routes: [`DELETE ${path}`],
      parameters: { ...choice, ifVersion },
      returns: entry,
      run: async (map, input, options) =>
        withUnreadableAsNull(await map.remove(input[name], { ...options, ifVersion: input.ifVersion })),
    }),
  ];
}

export const indexedMapOperations: OperationGroup = {
  command: 'indexed-map',
  summary: 'a map whose entries are numbered in the order of their appends',
  path: '/indexed-map/{name}',
  hasValues: true,
  operations: [
    defineCreate(onMap),
    defineSize<IndexedMap<unknown>>(onMap, 'count the entries'),
    onMap({
      verb: 'entries',
      summary: 'list the entries in the order of their indexes',
      routes: ['GET /'],
      returns: schema.arrayOf(entry),
      ifMissing: () => [],
      run: (map, _, options) => mapItems(map.entries(options), withUnreadableAsNull),
    }),
    onMap({
      verb: 'append',
      summary: 'add a key under the next index, and return the entry; nothing if the key is present',
      routes: ['POST /keys/{key}'],
      parameters: { key, value: value('the value'), ttl },
      body: 'value',
      returns: entry,
      run: (map, input, options) => map.append(input.key, input.value, { ...options, ttlMs: input.ttl }),
    }),
    ...entryOperations('key', key),
    ...entryOperations('index', index),
    onMap({
      verb: 'first',
      summary: 'read the entry with the lowest index',
      routes: ['GET /first'],
      ...readsEntry,
      run: (map, _, options) => map.firstEntry(options),
    }),
    onMap({
      verb: 'last',
      summary: 'read the entry with the highest index',
      routes: ['GET /last'],
      ...readsEntry,
      run: (map, _, options) => map.lastEntry(options),
    }),
    onMap({
      verb: 'next',
      summary: 'read the nearest entry above an index',
      routes: ['GET /indexes/{index}/next'],
      parameters: { index },
      ...readsEntry,
      run: (map, input, options) => map.nextEntry(input.index, options),
    }),
    onMap({
      verb: 'previous',
      summary: 'read the nearest entry below an index',
      routes: ['GET /indexes/{index}/previous'],
      parameters: { index },
      ...readsEntry,
      run: (map, input, options) => map.previousEntry(input.index, options),
    }),
    defineClear<IndexedMap<unknown>>(onMap, 'remove every entry'),
  ],
};
