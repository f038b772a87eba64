import { cleanupAfter } from '../support/cleanup.js';
import { killRounds } from '../support/kill-rounds.js';
import { seed } from '../support/random.js';

const cleanup = cleanupAfter(afterEach);

test(`50 rounds of kill -9 under load lose nothing (SEED=${seed})`, async () => {
  const audit = await killRounds(cleanup, { rounds: 50, seed });
  console.log(audit);
  expect(audit).toMatchObject({ problems: [] });
}, 900_000);
