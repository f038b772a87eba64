import { FreezeScope, OrderedStore, type StoreRecord } from '../../node/store/ordered-store.js';
import { Page } from '../../node/store/page.js';
import { PageIndex } from '../../node/store/page-index.js';
import {
  FieldReader,
  noStoredBytes,
  packBytes,
  packNumber,
  packText,
  type StoredBytes,
  type StoredValue,
  toStored,
  unpackText,
} from '../../node/store/stored-bytes.js';
import { Random, seed } from '../support/random.js';

const stored = (text: string) => text as StoredBytes;
const lineOf = ({ key, value }: StoreRecord) => `${key}=${toStored(value)}`;
const linesOf = (model: Map<string, string>, fromKey = '') =>
  [...model.keys()]
    .filter((key) => key >= fromKey)
    .sort()
    .map((key) => `${key}=${model.get(key)}`);

/** jest's own comparison is too slow for thousands of long strings. */
function expectSame(actual: unknown[], expected: unknown[]) {
  const position = expected.findIndex((item, index) => item !== actual[index]);
  if (position >= 0 || actual.length !== expected.length) expect(actual).toEqual(expected);
}

function fill(store: OrderedStore, count: number, valueOf = () => 'v'.repeat(256)) {
  for (let index = 0; index < count; index++)
    store.set(stored(`key-${(index * 7919) % count}`), stored(valueOf()));
}

describe(`an ordered store (SEED=${seed})`, () => {
  test.each([
    { name: 'small records', keyCount: 3_000, valueLengths: [0, 1, 40], keyPrefixLengths: [0] },
    {
      name: 'a few records in a page',
      keyCount: 300,
      valueLengths: [0, 300, 5_000],
      keyPrefixLengths: [0, 2],
    },
    {
      name: 'records larger than a page',
      keyCount: 30,
      valueLengths: [0, 9_000, 70_000],
      keyPrefixLengths: [0, 20_000],
    },
  ])(
    'behaves as a plain map does, also while frozen, with $name',
    ({ keyCount, valueLengths, keyPrefixLengths }) => {
      const random = new Random(seed);
      const [store, model] = [new OrderedStore(), new Map<string, string>()];
      const freezes: { records: Iterator<StoreRecord>; lines: string[] }[] = [];
      let handedOut: { value: StoredValue; text: string } | undefined;
      const randomKey = () => {
        const number = random.int(0, keyCount);
        return stored(
          '\xff'.repeat(random.pick(keyPrefixLengths)) +
            (number ? String.fromCharCode(number % 256, number >> 8) : ''),
        );
      };
      for (let step = 0; step < 20_000; step++) {
        const key = randomKey();
        // The store grows and shrinks in turn, so that pages are both split and merged.
        if (random.chance(step % 8_000 < 4_000 ? 0.1 : 0.95)) {
          expectSame([store.delete(key)], [model.delete(key)]);
        } else {
          const [head, body] = [`${step}`, 'é'.repeat(random.pick(valueLengths))];
          store.set(key, stored(head), random.chance(0.5) ? stored(body) : Buffer.from(body, 'latin1'));
          model.set(key, head + body);
        }
        const other = random.pick([key, randomKey()]);
        const found = store.get(other);
        expectSame([store.size, found && toStored(found)], [model.size, model.get(other)]);
        // A value that has been handed out never changes, although a large value is not copied.
        if (handedOut) expectSame([toStored(handedOut.value)], [handedOut.text]);
        if (found && random.chance(0.02)) handedOut = { value: found, text: toStored(found) };
        if (random.chance(0.002)) expectSame([...store.records(other)].map(lineOf), linesOf(model, other));
        if (random.chance(0.002))
          freezes.push({
            records: store.freeze(new FreezeScope())[Symbol.iterator](),
            lines: linesOf(model),
          });
        if (random.chance(0.0001)) for (const part of [store, model]) part.clear();
        for (const { records, lines } of freezes.filter(() => random.chance(keyCount / 5_000))) {
          const next = records.next();
          expectSame([next.done ? undefined : lineOf(next.value)], [lines.shift()]);
        }
      }
      for (const { records, lines } of freezes)
        expectSame([...{ [Symbol.iterator]: () => records }].map(lineOf), lines);
      for (const key of model.keys()) store.delete(stored(key));
      expect(store.size).toBe(0);
      expect(store.bytes).toBeLessThan(100);
    },
  );

  test('keys that come in rising order fill their pages, and can be removed from either end', () => {
    const store = new OrderedStore();
    const keys = Array.from({ length: 5_000 }, (_, number) => packNumber(number));
    for (const key of keys) store.set(key, stored('v'.repeat(256)));
    expect(store.bytes / (keys.length * 259)).toBeLessThan(1.1);
    for (const key of [...keys.splice(4_000).reverse(), ...keys.splice(0, 1_000)]) store.delete(key);
    keys.push(packNumber(4_500));
    store.set(packNumber(4_500), noStoredBytes);
    expectSame(
      [...store.records()].map(({ key }) => key),
      keys,
    );
    expect(keys.every((key) => store.has(key))).toBe(true);
  });

  test('takes little more memory than its content, after any mix of writes and removals', () => {
    const random = new Random(seed);
    const store = new OrderedStore();
    const overhead = () =>
      store.bytes /
      [...store.records()].reduce((bytes, { key, value }) => bytes + key.length + value.length, 0);
    fill(store, 10_000);
    expect(overhead()).toBeLessThan(1.2);
    for (let round = 0; round < 3; round++)
      fill(store, 10_000, () => 'v'.repeat(random.pick([10, 300, 3_000])));
    expect(overhead()).toBeLessThan(1.5);
    for (const { key } of [...store.records()]) if (random.chance(0.9)) store.delete(key);
    expect(overhead()).toBeLessThan(1.6);
    expect(overhead()).toBeGreaterThan(1);
  });

  test.each([1, -1])(
    'a freeze keeps nothing for each of many adjacent new keys (direction %d)',
    (direction) => {
      const [store, scope] = [new OrderedStore(), new FreezeScope()];
      const ends = [-1e6, 1e6].map(packNumber);
      for (const key of ends) store.set(key, key);
      const records = store.freeze(scope);
      for (let number = 0; number < 10_000; number++)
        store.set(packNumber(direction * number), noStoredBytes);
      expect(scope.bytes).toBeLessThan(200);
      expect([...records].map(({ key }) => key)).toEqual(ends);
    },
  );

  test('a freeze that has been released cannot be read, rather than give a mix of old and new records', () => {
    const [store, scope] = [new OrderedStore(), new FreezeScope()];
    fill(store, 10);
    const records = store.freeze(scope);
    scope.release();
    expect(() => [...records]).toThrow(/released/);
  });
});

test(`the index of pages finds what a scan of the pages finds (SEED=${seed})`, () => {
  const random = new Random(seed);
  const pages = [new Page(noStoredBytes)];
  const index = new PageIndex(pages[0]!);
  // These parts give keys with long shared starts, keys with equal heads, and keys that end in zeros.
  const randomKey = () =>
    stored(
      Array.from({ length: random.int(0, 9) }, () => random.pick(['\0', 'a', 'bbbbbbb', '\xff'])).join(''),
    );
  for (let step = 0; step < 12_000; step++) {
    const key = randomKey();
    const position = pages.findLastIndex(({ lowKey }) => lowKey <= key);
    const page = pages[position]!;
    expectSame([index.find(key), index.pageBefore(page)], [page, pages[position - 1]]);
    if (step % 8_000 >= 4_000) {
      if (pages.length > 1) index.remove(pages.splice(random.int(1, pages.length - 1), 1)[0]!);
    } else if (page.lowKey !== key) {
      pages.splice(position + 1, 0, new Page(key));
      index.add(pages[position + 1]!);
    }
  }
  expect(pages.length).toBeGreaterThan(600);
});

describe('packed fields', () => {
  test('numbers come back, and sort as numbers do', () => {
    const positive = [1, 255, 256, 65_535, 65_536, 2 ** 32, 2 ** 48 + 1, Number.MAX_SAFE_INTEGER];
    const numbers = [...positive.map((number) => -number).reverse(), 0, ...positive];
    const unpacked = numbers.toReversed().map(packNumber).sort();
    expect(unpacked.map((packed) => new FieldReader(packed).number())).toEqual(numbers);
  });

  test('texts come back, and sort as JavaScript sorts them', () => {
    const texts = [
      '',
      '\0',
      'a',
      'a\0',
      'aé',
      '\x7f',
      '\x80',
      '\x80\x80',
      'é',
      '\u0100',
      '\u8080',
      '😀',
      '\uffff',
    ];
    expect(texts.toReversed().map(packText).sort().map(unpackText)).toEqual(texts);
  });

  test('fields can follow one another', () => {
    const reader = new FieldReader(stored(packBytes(stored('ab')) + packNumber(7) + 'rest'));
    expect([reader.bytes(), reader.number(), reader.rest()]).toEqual(['ab', 7, 'rest']);
  });
});
