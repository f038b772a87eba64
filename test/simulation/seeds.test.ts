import { seed } from '../support/random.js';
import { runSeeds } from './runner.js';

test(`300 random runs pass (SEED=${seed})`, async () => {
  const { failure, passed, counts } = await runSeeds({ first: seed, count: 300 });
  expect({ failure, passed }).toEqual({ failure: null, passed: 300 });
  // Runs that never reached these would pass for no good reason.
  const reached = [
    'snapshot received',
    'changing members',
    'session expired',
    'call unknown',
    'fault damageVolume',
    'fault damageTail',
    'fault stallClientLink',
    'lock lost',
    'elector lost',
    ...['queue', 'counter', 'value', 'set', 'multiset', 'multimap'].map((name) => `${name} unknown`),
  ];
  expect(Object.keys(counts)).toEqual(expect.arrayContaining(reached));
}, 600_000);

test(`30 random runs of flow tables pass (SEED=${seed})`, async () => {
  const { failure, passed, counts } = await runSeeds({ first: seed, count: 30, story: 'flows' });
  expect({ failure, passed }).toEqual({ failure: null, passed: 30 });
  expect(Object.keys(counts)).toEqual(expect.arrayContaining(['master moved', 'flow call unknown']));
}, 600_000);

test(`30 random runs of the operator's plans pass (SEED=${seed})`, async () => {
  const { failure, passed, counts } = await runSeeds({ first: seed, count: 30, story: 'operator' });
  expect({ failure, passed }).toEqual({ failure: null, passed: 30 });
  expect(Object.keys(counts)).toEqual(
    expect.arrayContaining(['pod replaced', 'pod removed', 'bad image', 'operator died']),
  );
}, 600_000);

test(`100 random disasters of volumes pass (SEED=${seed})`, async () => {
  const { failure, passed, counts } = await runSeeds({ first: seed, count: 100, story: 'volumes' });
  expect({ failure, passed }).toEqual({ failure: null, passed: 100 });
  expect(Object.keys(counts)).toEqual(
    expect.arrayContaining([
      'recovery approved',
      'this replica differs from the others, so it is set aside and rebuilt',
    ]),
  );
}, 600_000);

test(`a seed gives the same run each time (SEED=${seed})`, async () => {
  expect(await runSeeds({ first: seed, count: 2 })).toEqual(await runSeeds({ first: seed, count: 2 }));
});
