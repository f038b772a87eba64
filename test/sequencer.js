import sequencer from '@jest/test-sequencer';

/** Starts the simulator's long file first. Jest goes by a file's size, and would leave that file to run alone at the end. */
export default class extends sequencer.default {
  sort(tests) {
    const isLongest = ({ path }) => Number(path.endsWith('seeds.test.ts'));
    return super.sort(tests).toSorted((a, b) => isLongest(b) - isLongest(a));
  }
}
