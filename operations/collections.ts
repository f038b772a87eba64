import {
  defineClear,
  defineCreate,
  defineSize,
  type OperationGroup,
  operationsOnHandle,
} from './operation.js';
import { duration, integer, optional, value } from './parameters.js';
import * as schema from './schema.js';

const element = value('the element');
const onSet = operationsOnHandle((atomix, name, options) => atomix.set(name, options));

export const setOperations: OperationGroup = {
  command: 'set',
  summary: 'a set',
  path: '/set/{name}',
  hasValues: true,
  operations: [
    defineCreate(onSet),
    defineSize(onSet, 'count the elements'),
    onSet({
      verb: 'elements',
      summary: 'list the elements',
      routes: ['GET /'],
      returns: schema.arrayOf(schema.anyValue),
      ifMissing: () => [],
      run: (set, _, options) => set.stream(options),
    }),
    onSet({
      verb: 'contains',
      summary: 'say whether an element is there',
      routes: ['GET /{element}'],
      parameters: { element },
      returns: schema.boolean,
      ifMissing: () => false,
      run: (set, input, options) => set.contains(input.element, options),
    }),
    onSet({
      verb: 'add',
      summary: 'add an element, and say whether it was new',
      routes: ['PUT /{element}'],
      parameters: { element, ttl: optional(duration('how long until it is removed, such as 30s')) },
      returns: schema.boolean,
      run: (set, input, options) => set.add(input.element, { ...options, ttlMs: input.ttl }),
    }),
    onSet({
      verb: 'remove',
      summary: 'remove an element, and say whether it was there',
      routes: ['DELETE /{element}'],
      parameters: { element },
      returns: schema.boolean,
      run: (set, input, options) => set.remove(input.element, options),
    }),
    defineClear(onSet, 'remove every element'),
  ],
};

const onMultiset = operationsOnHandle((atomix, name, options) => atomix.multiset(name, options));
const occurrences = { element, count: optional(integer('how many occurrences (default: 1)')) };

export const multisetOperations: OperationGroup = {
  command: 'multiset',
  summary: 'elements with counts',
  path: '/multiset/{name}',
  hasValues: true,
  operations: [
    defineCreate(onMultiset),
    defineSize(onMultiset, 'add up the counts'),
    onMultiset({
      verb: 'entries',
      summary: 'list the elements with their counts',
      routes: ['GET /'],
      returns: schema.arrayOf(schema.objectOf({ element: schema.anyValue, count: schema.integer })),
      ifMissing: () => [],
      run: (set, _, options) => set.entrySet().stream(options),
    }),
    onMultiset({
      verb: 'count',
      summary: "read an element's count",
      routes: ['GET /{element}'],
      parameters: { element },
      returns: schema.integer,
      ifMissing: () => 0,
      run: (set, input, options) => set.count(input.element, options),
    }),
    onMultiset({
      verb: 'add',
      summary: 'add occurrences, and return the count before',
      routes: ['PUT /{element}'],
      parameters: occurrences,
      returns: schema.integer,
      run: (set, input, options) => set.add(input.element, input.count ?? 1, options),
    }),
    onMultiset({
      verb: 'remove',
      summary: 'remove occurrences, and return the count before',
      routes: ['DELETE /{element}'],
      parameters: occurrences,
      returns: schema.integer,
      run: (set, input, options) => set.remove(input.element, input.count ?? 1, options),
    }),
    onMultiset({
      verb: 'set-count',
      summary: 'set a count, and return the count before',
      routes: ['PUT /{element}/count'],
      parameters: { element, count: integer('the new count') },
      body: 'count',
      returns: schema.integer,
      run: (set, input, options) => set.setCount(input.element, input.count, options),
    }),
    onMultiset({
      verb: 'cas',
      summary: 'set a count only if it is as expected, and say whether it was',
      routes: ['POST /{element}/cas'],
      parameters: { element, expect: integer('the expected count'), update: integer('the new count') },
      returns: schema.boolean,
      run: (set, input, options) => set.setCount(input.element, input.expect, input.update, options),
    }),
    defineClear(onMultiset, 'remove every element'),
  ],
};

const onCounter = operationsOnHandle((atomix, name, options) => atomix.counter(name, options));
const step = { by: optional(integer('how much (default: 1)')) };

export const counterOperations: OperationGroup = {
  command: 'counter',
  summary: 'a whole number',
  path: '/atomic-counter/{name}',
  hasValues: false,
  operations: [
    defineCreate(onCounter),
    onCounter({
      verb: 'get',
      summary: 'read it',
      routes: ['GET /'],
      returns: schema.integer,
      ifMissing: () => 0,
      run: (counter, _, options) => counter.get(options),
    }),
    onCounter({
      verb: 'set',
      summary: 'set it',
      routes: ['PUT /'],
      parameters: { value: integer('the number') },
      body: 'value',
      run: (counter, input, options) => counter.set(input.value, options),
    }),
    onCounter({
      verb: 'increment',
      summary: 'add to it, and return the new number',
      routes: ['POST /inc'],
      parameters: step,
      returns: schema.integer,
      run: (counter, { by }, options) => counter.increment(by, options),
    }),
    onCounter({
      verb: 'decrement',
      summary: 'subtract from it, and return the new number',
      routes: ['POST /dec'],
      parameters: step,
      returns: schema.integer,
      run: (counter, { by }, options) => counter.decrement(by, options),
    }),
    onCounter({
      verb: 'cas',
      summary: 'set it only if it is as expected, and say whether it was',
      routes: ['POST /cas'],
      parameters: { expect: integer('the expected number'), update: integer('the new number') },
      returns: schema.boolean,
      run: (counter, { expect, update }, options) => counter.compareAndSet(expect, update, options),
    }),
  ],
};
