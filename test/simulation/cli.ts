import { availableParallelism } from 'node:os';
import { InvalidArgumentError, Option, program } from 'commander';
import { plantedBugs } from './planted-bugs.js';
import { runSeeds } from './runner.js';
import { simulations, type SimulationName } from './simulations.js';

function wholeNumber(text: string) {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError('Give a whole number.');
  return Number(text);
}

const options = program
  .name('npm run simulate --')
  .option('--seed <n>', 'replay one run, with its trace', wholeNumber)
  .option('--seeds <count>', 'how many runs', wholeNumber, 1_000)
  .option('--first <n>', 'the first seed', wholeNumber, 1)
  .option('--jobs <count>', 'processes to use', wholeNumber, availableParallelism())
  .addOption(new Option('--plant <bug>', 'plant a bug, which should fail').choices(Object.keys(plantedBugs)))
  .addOption(
    new Option('--story <name>', 'what to run').choices(Object.keys(simulations)).default('primitives'),
  )
  .option('--counts', 'print how often each fault and event occurred')
  .parse()
  .opts<{
    seed?: number;
    seeds: number;
    first: number;
    jobs: number;
    plant?: string;
    story: SimulationName;
    counts?: boolean;
  }>();

const { seed, plant, story } = options;
const range = seed === undefined ? { first: options.first, count: options.seeds } : { first: seed, count: 1 };
const { passed, steps, counts, failure } = await runSeeds({
  ...range,
  jobs: options.jobs,
  trace: seed !== undefined,
  plant,
  story,
});

if (options.counts) console.table(Object.fromEntries(Object.entries(counts).sort()));
console.log(`${passed} seeds passed, in ${steps} steps`);
if (failure) {
  console.log(`seed ${failure.seed} failed: ${failure.problem}`);
  console.log(
    `replay it with: npm run simulate -- --seed ${failure.seed} --story ${story}${plant ? ` --plant ${plant}` : ''}`,
  );
  process.exitCode = 1;
}
