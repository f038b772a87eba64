/** A seeded generator (SplitMix32), so that a failing run can be replayed. */
export class Random {
  private state: number;

  constructor(seed: number) {
    this.state = Math.imul(seed + 1, 0x2c1b3c6d);
  }

  next() {
    this.state = (this.state + 0x9e3779b9) | 0;
    let mixed = Math.imul(this.state ^ (this.state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  }

  /** Both ends included. */
  int(min: number, max: number) {
    return min + Math.floor(this.next() * (max - min + 1));
  }

  chance(probability: number) {
    return this.next() < probability;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.int(0, items.length - 1)] as T;
  }

  exponential(mean: number) {
    return -mean * Math.log(1 - this.next());
  }

  bytes(length: number) {
    return Buffer.from(Array.from({ length }, () => this.int(0, 255)));
  }
}

/** The seed of a random test: SEED if that is set. Put it in the test's name, so that a failure prints it. */
export const seed = Number(process.env.SEED ?? Math.floor(Math.random() * 1_000_000));
