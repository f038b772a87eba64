import { Listing } from '../../gateway/listing.js';
import { Random, seed } from '../support/random.js';
import { toArray } from '../support/test-cluster.js';

interface Entry {
  readonly key: number;
  readonly isPresent: boolean;
}

test(`a listing and the changes after it give each key's states once, however the pages fall (SEED=${seed})`, async () => {
  const random = new Random(seed);
  for (let round = 0; round < 500; round++) {
    const present = new Set<number>();
    const changes: Entry[] = [];
    const toggleSome = (countMax: number) => {
      for (let count = random.int(0, countMax); count > 0; count--) {
        const key = random.int(1, 12);
        if (!present.delete(key)) present.add(key);
        changes.push({ key, isPresent: present.has(key) });
      }
    };
    toggleSome(20);
    const listing = new Listing<Entry, Entry, number>({
      readPage(after = 0) {
        toggleSome(3);
        const keys = [...present].filter((key) => key > after).sort((a, b) => a - b);
        const scan = keys.slice(0, 2).map((key) => ({ key, isPresent: true }));
        return Promise.resolve({ scan, hasMore: keys.length > 2, eventSequence: changes.length });
      },
      positionOf: ({ key }) => key,
      isBeyond: ({ key }, position) => key > position,
      async *changesAfter(sequence) {
        toggleSome(3);
        yield* await Promise.resolve(changes.slice(sequence));
      },
    });

    // A key is added and removed in turn, so a change that is missed or repeated breaks the alternation.
    const copy = new Set<number>();
    for (const { key, isPresent } of await toArray(listing.items(true, (change) => change))) {
      expect(isPresent).toBe(!copy.delete(key));
      if (isPresent) copy.add(key);
    }
    expect(copy).toEqual(present);
  }
});
