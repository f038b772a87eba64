import { memoize } from '../../base/memoize.js';

test('a result is computed once for its arguments, until later results have taken its place', () => {
  const computed: string[] = [];
  const join = memoize(2, (...texts) => computed.push(texts.join('+')));
  expect([join('a', 'b'), join('ab'), join('a', 'b'), join('c'), join('ab'), join('a', 'b')]).toEqual([
    1, 2, 1, 3, 2, 4,
  ]);
  expect(computed).toEqual(['a+b', 'ab', 'c', 'a+b']);
});
