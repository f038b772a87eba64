import { FreezeScope } from '../../node/store/ordered-store.js';
import { hashState, judgeDigest } from '../../node/partition/state-digest.js';
import { StateDriver } from '../support/state-driver.js';

function hashOf({ state }: StateDriver, meanwhile = () => {}) {
  const steps = hashState(state, new FreezeScope());
  meanwhile();
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

function counterAt(value: number) {
  const driver = new StateDriver('AtomicCounter');
  driver.call({ $case: 'counter', value: { operation: { $case: 'set', value } } });
  return driver;
}

test('a digest follows the contents and the sessions, and not the way that the state was loaded', () => {
  const [restored, expired] = [counterAt(1), counterAt(1)];
  restored.snapshot()();
  expired.passTime(5_000);
  expect(hashOf(restored)).toBe(hashOf(counterAt(1)));
  expect(new Set([counterAt(1), counterAt(2), expired].map((driver) => hashOf(driver))).size).toBe(3);
});

test('a digest is of the state as it was when it began', () => {
  const driver = counterAt(1);
  const write = () =>
    void driver.call({ $case: 'counter', value: { operation: { $case: 'add', value: 1 } } });
  expect(hashOf(driver, write)).toBe(hashOf(counterAt(1)));
});

// Each letter is one voter's hash, and the first is judged. "-" has none, and an upper-case one is approved.
test.each([
  ['xxx', 'agrees'],
  ['xxy', 'agrees'],
  ['xyy', 'differs'],
  ['x--', 'pending'],
  ['xy-', 'disputed'],
  ['xyz', 'disputed'],
  ['xy', 'disputed'],
  ['xxyy-', 'disputed'],
  ['xx---', 'pending'],
  ['Xyz', 'agrees'],
  ['xYz', 'differs'],
])('of the digests %s the first is judged "%s"', (letters, verdict) => {
  const entry = { index: 5, term: 1, termId: 9 };
  const digests = new Map(
    [...letters].flatMap((letter, id) => {
      const hash = letter.toLowerCase();
      return letter === '-'
        ? []
        : [[String(id), { entry, version: 1, hash, isApproved: hash !== letter }] as const];
    }),
  );
  expect(judgeDigest(digests.get('0')!, digests, Object.keys([...letters]))).toBe(verdict);
});

test.each([
  { version: 2 },
  { entry: { index: 6, term: 1, termId: 9 } },
  { entry: { index: 5, term: 1, termId: 8 } },
])('digests that differ in %j are not compared', (difference) => {
  const own = { entry: { index: 5, term: 1, termId: 9 }, version: 1, hash: 'x', isApproved: false };
  const other = { ...own, hash: 'y', ...difference };
  const digests = new Map(Object.entries({ a: own, b: other, c: other }));
  expect(judgeDigest(own, digests, ['a', 'b', 'c'])).toBe('pending');
});
