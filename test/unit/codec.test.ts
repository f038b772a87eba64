import { bytesCodec, jsonCodec, stringCodec } from '../../client/index.js';
import { encodeValue } from '../../client/values.js';

const json = jsonCodec<unknown>();

test('values that are equal as JSON have the same bytes', () => {
  const text = (value: unknown) => Buffer.from(json.encode(value)).toString();
  expect(text({ b: [1, { d: null, c: 0 }], a: 'é' })).toBe('{"a":"é","b":[1,{"c":0,"d":null}]}');
});

test.each<[unknown]>([
  ['\ud800'],
  ['\uFEFF'],
  [''],
  [0],
  [1e21],
  [[]],
  [{ toJSON: 1 }],
  [JSON.parse('{"__proto__":1}')],
])('JSON brings %j back unchanged', (value) => expect(json.decode(json.encode(value))).toEqual(value));

const cycle: unknown[] = [];
cycle.push(cycle);

test.each<[unknown, string]>([
  [{ at: new Date(0) }, 'value.at is an instance of Date'],
  [{ list: [1, NaN] }, 'value.list.1 is NaN'],
  [{ gone: undefined }, 'value.gone is undefined'],
  [new Array(1), 'value.0 is undefined'],
  [new Map(), 'value is an instance of Map'],
  [1n, 'value is a bigint'],
  [cycle, 'value is circular'],
  [{ zero: -0 }, 'value.zero is -0'],
  [{ [Symbol('hidden')]: 1 }, 'an object with a symbol as a key'],
  ['ab'.match(/a/), 'an array with named fields'],
  [new (class Stack extends Array {})(), 'an instance of Stack'],
  [Object.create({ inherited: 1 }), 'inherits from another'],
  [Object.create({ __proto__: null, inherited: 1 }), 'inherits from another'],
])('JSON refuses what it would alter (%#)', (value, message) => {
  expect(() => json.encode(value)).toThrow(message);
});

test('the string codec keeps a byte-order mark, and refuses what is not text', () => {
  expect(stringCodec.decode(stringCodec.encode('\uFEFFa'))).toBe('\uFEFFa');
  expect(() => stringCodec.encode('\ud800')).toThrow(/well-formed/);
  expect(() => stringCodec.decode(Buffer.from([0xff]))).toThrow(/not valid/);
});

test('the bytes codec copies, so that a caller may reuse its buffer', () => {
  const buffer = Buffer.from([1]);
  const encoded = bytesCodec.encode(buffer);
  buffer.fill(2);
  expect([...encoded]).toEqual([1]);
});

test.each<[unknown]>([[new Float32Array([1.5])], [new DataView(new ArrayBuffer(4))], ['text']])(
  'a codec that returns %p in place of bytes is refused',
  (encoded) => {
    const codec = { encode: () => encoded as Uint8Array, decode: () => 1 };
    expect(() => encodeValue(codec, 1)).toThrow('must return a Uint8Array');
  },
);
