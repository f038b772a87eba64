import { plantedBugs } from '../simulation/planted-bugs.js';
import { runSeeds } from '../simulation/runner.js';

test.each(Object.entries(plantedBugs))(
  'the simulator catches %s',
  async (plant, { caughtAs, story }) => {
    const { failure } = await runSeeds({ first: 1, count: 2_000, plant, story });
    expect(failure?.problem).toMatch(caughtAs);
  },
  900_000,
);
