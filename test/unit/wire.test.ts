// Our protobuf reader and writer, beside those of the library that they stand in for.
import * as library from '@bufbuild/protobuf/wire';
import { LeaderClaim } from '../../protocol/messages.js';
import { BinaryReader } from '../../protocol/wire/binary-reader.js';
import { BinaryWriter } from '../../protocol/wire/binary-writer.js';
import { Random, seed } from '../support/random.js';

const random = new Random(seed);
const nearPowersOfTwo = (bits: number) =>
  Array.from({ length: bits + 1 }, (_, bit) => [2 ** bit - 1, Math.floor(random.next() * 2 ** bit)]).flat();
const signed = (bits: number) => nearPowersOfTwo(bits).flatMap((value) => [value, 0 - value]);

const samples = {
  uint32: nearPowersOfTwo(32),
  int32: [...signed(31), -(2 ** 31)],
  sint32: [...signed(31), -(2 ** 31)],
  uint64: nearPowersOfTwo(53),
  sint64: signed(53),
  double: [0, -1.5, Infinity, NaN, 1e-300],
  bool: [true, false],
  string: ['', 'a', 'é', 'ab😀', 'x'.repeat(48), 'x'.repeat(49), `${'x'.repeat(47)}é`, '€'.repeat(9_000)],
};

test.each(Object.keys(samples) as (keyof typeof samples)[])(
  `%s has the library's bytes (SEED=${seed})`,
  (type) => {
    for (const value of samples[type]) {
      const bytes = new library.BinaryWriter()[type](value as never).finish();
      expect([...new BinaryWriter()[type](value as never).finish()]).toEqual([...bytes]);
      const reader = new BinaryReader(bytes);
      expect([reader[type](), reader.pos]).toEqual([value, bytes.length]);
      expect(() => new BinaryReader(bytes.subarray(0, -1))[type]()).toThrow('ends in the middle');
    }
  },
);

test.each([0, 1, 126, 127, 4_095, 4_096, 16_379, 16_380, 16_381, 16_382, 2 ** 21 - 4, 2 ** 21])(
  'the library reads a message of %d bytes that is nested twice',
  (size) => {
    const content = Buffer.alloc(size, 'abc');
    const writer = new BinaryWriter().uint32(1).fork().fork().bytes(content).join().join().uint32(2);
    const outer = new library.BinaryReader(writer.finish());
    const [before, middle, after] = [outer.uint32(), outer.bytes(), outer.uint32()];
    const inner = new library.BinaryReader(new library.BinaryReader(middle).bytes()).bytes();
    expect([before, content.equals(inner), after, outer.pos]).toEqual([1, true, 2, outer.len]);
  },
);

test(`large and small messages in a row keep their places (SEED=${seed})`, () => {
  const contents = Array.from({ length: 40 }, (_, fill) =>
    Buffer.alloc(random.pick([0, 9, 5_000, 20_000]), fill),
  );
  const writer = new BinaryWriter().fork();
  for (const content of contents) writer.fork().bytes(content).join();
  const reader = new library.BinaryReader(new library.BinaryReader(writer.join().finish()).bytes());
  for (const content of contents)
    expect(content.equals(new library.BinaryReader(reader.bytes()).bytes())).toBe(true);
  expect(reader.pos).toBe(reader.len);
});

test('writers that overlap do not share bytes, and a result outlasts later writers', () => {
  const [first, second] = [new BinaryWriter().uint32(1), new BinaryWriter().uint32(2)];
  const results = [first.finish(), new BinaryWriter().uint32(3).finish(), second.finish()];
  expect(results.map((bytes) => [...bytes])).toEqual([[1], [3], [2]]);
});

test('a map with numbers as keys comes back as it was', () => {
  const claim = {
    partition: 1,
    term: 2,
    commitIndex: 3,
    memberIds: ['a'],
    hosted: { 0: 'zero', 300: 'flows' },
  };
  expect(LeaderClaim.decode(LeaderClaim.encode(claim).finish())).toEqual(claim);
});

test('a leading byte-order mark is part of a text', () => {
  expect(new BinaryReader(new BinaryWriter().string('\uFEFFa').finish()).string()).toBe('\uFEFFa');
});

test('a number that a double cannot hold is refused, and never rounded', () => {
  const bytesOf = (type: 'uint64' | 'sint64', value: bigint) =>
    new library.BinaryWriter()[type](value).finish();
  expect(() => new BinaryReader(bytesOf('uint64', 2n ** 53n)).uint64()).toThrow('above');
  expect(() => new BinaryReader(bytesOf('sint64', -(2n ** 53n))).sint64()).toThrow('above');
  expect(() => new BinaryReader(Buffer.alloc(11, 0xff)).uint32()).toThrow('more than 10 bytes');
  for (const value of [-1, 0.5, NaN, 2 ** 53])
    expect(() => new BinaryWriter().uint64(value)).toThrow('no uint64');
});
