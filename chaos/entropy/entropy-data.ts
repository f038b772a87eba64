import { Random } from '../../protocol/random.js';
import type { ValueSource } from '../workloads/map-subject.js';

const poolSize = 1_000;
const valueLength = 1_024;
const letters = [...'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ'];

/** Version 4 UUIDs, from the seed. */
export function keyPool(scale: number, seed: number): string[] {
  const random = new Random(seed);
  return Array.from({ length: scale }, () =>
    random
      .bytes(15)
      .toString('hex')
      .replace(/^(.{8})(.{4})(.{3})(.{3})/, '$1-$2-4$3-a$4-'),
  );
}

/** A value's name is its position. One that is not from the pool is named by its own text, so that the check sees it. */
export function valuePool(seed: number): ValueSource {
  const random = new Random(seed);
  const values = Array.from({ length: poolSize }, () =>
    Array.from({ length: valueLength }, () => random.pick(letters)).join(''),
  );
  const positions = new Map(values.map((value, position) => [value, position]));
  return { next: (chance) => chance.pick(values), nameOf: (value) => positions.get(value) ?? value };
}
