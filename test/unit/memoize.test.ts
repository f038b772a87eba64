import { memoize } from '../../base/memoize.js';

test('a result is computed once for its argument, until later results have taken its place', () => {
  const computed: string[] = [];
  const numberOf = memoize(2, (text) => computed.push(text));
  expect(['a', 'b', 'a', 'c', 'b', 'a'].map(numberOf)).toEqual([1, 2, 1, 3, 2, 4]);
  expect(computed).toEqual(['a', 'b', 'c', 'a']);
});
