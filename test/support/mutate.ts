import type { Random } from './random.js';

/** Lengths and numbers at the edges, as varints and as fixed fields. */
const edges = [
  [0],
  [0x7f],
  [0x80],
  [0xff, 0xff, 0xff, 0xff, 0x0f],
  [0xff, 0xff, 0xff, 0x7f],
  Array<number>(11).fill(0xff),
];

/** Other bytes than these, by one to three small changes. */
export function mutate(random: Random, original: Uint8Array): Buffer {
  let bytes = Buffer.from(original);
  for (let changes = random.int(1, 3); changes > 0 || bytes.equals(original); changes--) {
    const at = random.int(0, Math.max(0, bytes.length - 1));
    const replace = (count: number, others: Iterable<number>) =>
      Buffer.concat([bytes.subarray(0, at), Buffer.from([...others]), bytes.subarray(at + count)]);
    const edge = random.pick(edges);
    bytes = random.pick([
      () => replace(1, [(bytes[at] ?? 0) ^ (1 << random.int(0, 7))]),
      () => replace(1, random.bytes(1)),
      () => replace(edge.length, edge),
      () => replace(1, edge),
      () => replace(random.int(1, 8), []),
      () => replace(0, bytes.subarray(random.int(0, at), at)),
      () => replace(bytes.length, []),
    ])();
  }
  return bytes;
}

const oddNumbers = [0, 1, 2, 7, 1_000, 2 ** 31 - 1, 2 ** 32 - 1, Number.MAX_SAFE_INTEGER, -1, 0.5, NaN];
const oddTexts = ['', '\0', '__proto__', 'constructor', '../..', 'é'.repeat(5_000)];

/** A message of the same shape with odd values in some fields. It may have become one that cannot be encoded. */
export function distort<Message>(random: Random, message: Message): Message {
  const change = (value: unknown, name: string): unknown => {
    const isChosen = name !== '$case' && random.chance(0.15);
    if (typeof value === 'number') return isChosen ? random.pick(oddNumbers) : value;
    if (typeof value === 'string') return isChosen ? random.pick(oddTexts) : value;
    if (typeof value === 'boolean') return isChosen !== value;
    if (ArrayBuffer.isView(value)) return isChosen ? mutate(random, value as Uint8Array) : value;
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) {
      const items: unknown[] = isChosen ? random.pick([[], [value, value].flat()]) : value;
      return items.map((item) => change(item, ''));
    }
    if (name !== '' && name !== 'value' && random.chance(0.03)) return undefined;
    return Object.fromEntries(Object.entries(value).map(([field, inner]) => [field, change(inner, field)]));
  };
  return change(message, '') as Message;
}
