// Parses the arguments of `atomix-test entropy` into its options and its faults. A function is a word such as `crash`
// or `disk`, which adds faults to the run and takes the words after it as its own arguments.
import { randomInt } from 'node:crypto';
import { Command } from 'commander';
import { formatDuration } from '../../base/duration.js';
import { messageOf } from '../../base/errors.js';
import { limits } from '../../protocol/limits.js';
import { defaultDiskLatencyMs } from '../../testing/effects.js';
import type {
  Disruption,
  EntropyFault,
  EntropyPlan,
  StressLoad,
  DurationRange,
} from '../../testing/entropy/plan.js';
import { wholeNumberParser } from '../arguments.js';
import { addLocationFlags, parseLatencyMs, parseTimeMs, type LocationFlags } from './flags.js';

const defaultRange: DurationRange = { minMs: 15_000, maxMs: 30_000 };
const longestRun = formatDuration(limits.experimentWorkloadMs);
const parseWorkerCount = wholeNumberParser(1, limits.stressWorkers);

/** A flag's value, `true` for a flag that was given without one, or undefined for a flag that is absent. */
type FlagValue<Value> = Value | true | undefined;

export interface EntropyFlags extends LocationFlags {
  readonly nodes?: number;
  readonly config?: string[];
  readonly version?: string;
  readonly cluster?: string;
  readonly output?: string;
  readonly debug?: true;
  readonly verbose?: true;
  readonly dryRun?: true;
}

interface PlanFlags {
  readonly parallelism: number;
  readonly scale: number;
  readonly prime: number;
  readonly ops: number;
  readonly runTime?: number;
  readonly recoveryWithin?: number;
  readonly seed?: number;
  readonly functionDelay?: FlagValue<string[]>;
}

interface EntropyFunction {
  readonly summary: string;
  readonly flags?: (command: Command) => void;
  /**
   * Builds the faults that this function adds to the plan. A fault's `pause` is the wait before it, and its `hold` is
   * how long it lasts. `rangeOf` returns the range that follows a flag, or null if the flag is absent.
   */
  faults(
    pause: DurationRange,
    rangeOf: (flag: string) => DurationRange | null,
    flags: Record<string, FlagValue<number>>,
  ): EntropyFault[];
}

const partitionKinds = {
  random: 'partition_random',
  isolate: 'isolate_random',
  halves: 'partition_halves',
  bridge: 'partition_bridge',
} as const;

const diskKinds = {
  slow: 'slow_disk',
  full: 'full_disk',
  failing: 'failing_disk',
  damagedTail: 'damaged_tail',
  lostVolume: 'lost_volume',
} as const;
const defaultDiskFlags = ['slow', 'full', 'failing'];

const entropyFunctions: Record<string, EntropyFunction> = {
  crash: {
    summary: 'kill a random node, hold, and start it again',
    flags: (command) => command.option('-r, --random [range...]', 'how long it stays down'),
    faults: (pause, rangeOf) => [{ name: 'crash_random', pause, hold: rangeOf('random') ?? defaultRange }],
  },
  partition: {
    summary: 'cut, hold and heal; with no flag, a random pair',
    flags: (command) =>
      command
        .option('-r, --random [range...]', 'cut a random pair, for this long')
        .option('-i, --isolate [range...]', 'isolate a random node')
        .option('-v, --halves [range...]', 'cut the nodes in two')
        .option('-b, --bridge [range...]', 'the same, but for a random node that keeps its links'),
    faults(pause, rangeOf) {
      const chosen = Object.entries(partitionKinds).flatMap(([flag, name]): Disruption[] => {
        const hold = rangeOf(flag);
        return hold ? [{ name, pause, hold }] : [];
      });
      return chosen.length > 0 ? chosen : [{ name: 'partition_random', pause, hold: defaultRange }];
    },
  },
  stress: {
    summary: 'load nodes, beside the other faults; with no flag, the CPU of all',
    flags: (command) =>
      command
        .option('-n, --network [latency]', 'delay messages (default: 1ms)', parseLatencyMs)
        .option('-c, --cpu [workers]', 'default: 1', parseWorkerCount)
        .option('-i, --io [workers]', 'default: 1', parseWorkerCount)
        .option('-m, --memory [workers]', 'default: 1', parseWorkerCount)
        .option('-r, --random [range...]', 'on a random node, for this long')
        .option('-a, --all [range...]', 'on all nodes'),
    faults(pause, rangeOf, flags) {
      const scopes = (['random', 'all'] as const).flatMap((scope) => {
        const hold = rangeOf(scope);
        return hold ? [{ scope, hold }] : [];
      });
      if (scopes.length === 0) scopes.push({ scope: 'all', hold: defaultRange });
      return loadsOf(flags).flatMap((load) => scopes.map((scope) => ({ ...scope, load, pause })));
    },
  },
  disk: {
    summary: "break a random node's disk, hold and heal; with no flag, slow, full and failing",
    flags: (command) =>
      command
        .option('-s, --slow [range...]', 'delay its syncs, for this long')
        .option('-f, --full [range...]', 'fail its writes with ENOSPC')
        .option('-e, --failing [range...]', 'fail its syncs with EIO')
        .option('-t, --damaged-tail [range...]', "kill it, damage its logs' last writes, and keep it down")
        .option('-v, --lost-volume [range...]', 'kill it, delete its data, and keep it down')
        .option(
          '-l, --latency <duration>',
          `of a slow disk (default: ${defaultDiskLatencyMs}ms)`,
          parseLatencyMs,
        ),
    faults(pause, rangeOf, flags) {
      const latencyMs = typeof flags.latency === 'number' ? flags.latency : defaultDiskLatencyMs;
      const given = Object.entries(diskKinds).filter(([flag]) => rangeOf(flag) !== null);
      const defaults = Object.entries(diskKinds).filter(([flag]) => defaultDiskFlags.includes(flag));
      return (given.length > 0 ? given : defaults).map(([flag, name]): EntropyFault => {
        const hold = rangeOf(flag) ?? defaultRange;
        return name === 'slow_disk' ? { name, pause, hold, latencyMs } : { name, pause, hold };
      });
    },
  },
  restart: {
    summary: 'kill all nodes, hold, and start them again',
    faults: (pause) => [{ name: 'restart', pause, hold: defaultRange }],
  },
  resize: {
    summary: 'add a server, hold, and remove a random one',
    faults: (pause) => [{ name: 'resize', pause, hold: defaultRange }],
  },
  none: { summary: 'the workload alone', faults: () => [] },
};

/** `prepare` is called with each command before parsing, so that the caller can choose how usage errors are reported. */
export function parseEntropy(
  words: readonly string[],
  prepare: (command: Command) => Command,
): { flags: EntropyFlags; plan: EntropyPlan } {
  const command = prepare(mainCommand());
  const mainWords: string[] = [];
  const functions: { name: string; words: string[] }[] = [];
  for (const word of words) {
    const isValue = functions.length === 0 && needsOneValue(command, mainWords.at(-1));
    if (!isValue && Object.hasOwn(entropyFunctions, word)) functions.push({ name: word, words: [] });
    else (functions.at(-1)?.words ?? mainWords).push(word);
  }
  command.parse(mainWords, { from: 'user' });
  const flags = command.opts<EntropyFlags & PlanFlags>();
  const delay = parseRange(command, flags.functionDelay ?? true, defaultRange);
  // If a function is repeated, the last one counts, as in the original atomix-test.
  const faults = new Map(
    functions.map(({ name, words }) => [name, parseFunction(prepare, name, words, delay)]),
  );
  const { parallelism, scale, prime, ops, runTime = 60_000, seed = randomInt(2 ** 31) } = flags;
  if (runTime === 0 || runTime > limits.experimentWorkloadMs)
    command.error(`error: the run time must be from 1ms to ${longestRun}.`);
  if (prime + scale + (ops * runTime) / 1_000 > limits.experimentCalls) {
    command.error(
      `error: a run may make ${limits.experimentCalls} calls. Lower --ops, --run-time, --prime or --scale.`,
    );
  }
  const plan = {
    faults: [...faults.values()].flat(),
    seed,
    parallelism,
    scale,
    prime,
    opsPerSecond: ops,
    runTimeMs: runTime,
    recoveryWithinMs: flags.recoveryWithin ?? 10_000,
  };
  return { flags, plan };
}

/** Whether the word is an option such as `--cluster`, whose value may be any word, even a function's name. */
function needsOneValue({ options }: Command, word: string | undefined): boolean {
  const option = options.find(({ short, long }) => word !== undefined && [short, long].includes(word));
  return option !== undefined && option.required && !option.variadic;
}

function mainCommand(): Command {
  const summaries = Object.entries(entropyFunctions).map(
    ([name, { summary }]) => `  ${name.padEnd(11)}${summary}`,
  );
  const command = new Command('atomix-test entropy')
    .usage('[OPTIONS] (FUNCTION [MIN [MAX]] [FUNCTION-OPTIONS])...')
    .description(
      'Runs workers on a map while faults come at random, and judges the history. Exits with 1 unless it has Passed.',
    )
    .option('-n, --nodes <count>', 'default: 3', wholeNumberParser(1, limits.nodes))
    .option('-c, --config <configs...>', 'consensus, or a file with an AtomixCluster (default: consensus)')
    .option('-v, --version <tag>', "the image's tag (default: latest)")
    .option('-p, --parallelism <workers>', 'that make calls', wholeNumberParser(1, 1_024), 8)
    .option('-s, --scale <keys>', 'in all', wholeNumberParser(1, limits.experimentCalls), 1_000)
    .option('--prime <writes>', 'to make before the run', wholeNumberParser(0, limits.experimentCalls), 0)
    .option('--ops <calls>', 'a second, in all', wholeNumberParser(1, limits.experimentCallsPerSecond), 1)
    .option('-t, --run-time <duration>', 'how long the workers run (default: 1m)', parseTimeMs)
    .option('-d, --function-delay [range...]', 'the pause of functions that give none (default: 15s 30s)')
    .option(
      '--recovery-within <duration>',
      'how soon after a heal writes must succeed (default: 10s)',
      parseTimeMs,
    )
    .option('--seed <number>', 'decides the random choices', wholeNumberParser(0, 2 ** 31 - 1))
    .option('--cluster <name>', 'the AtomixCluster, for the kubernetes driver')
    .option('-o, --output <dir>', 'for the report and the history (default: reports/<run>)')
    .option('--verbose', 'print every call')
    .option('--debug', 'print the faults that the functions add')
    .option('--dry-run', 'follow the schedule with no cluster, and only print the requests')
    .addHelpText('after', `\nFunctions, each with a --help of its own:\n${summaries.join('\n')}`);
  return addLocationFlags(command);
}

function parseFunction(
  prepare: (command: Command) => Command,
  name: string,
  words: readonly string[],
  delay: DurationRange,
): EntropyFault[] {
  const entropyFunction = entropyFunctions[name] as EntropyFunction;
  const command = prepare(new Command(`atomix-test entropy ${name}`))
    .description(entropyFunction.summary)
    .argument(
      '[pause...]',
      'before each fault: one duration, or two to draw from. A range after a flag is how long the fault lasts',
    );
  entropyFunction.flags?.(command);
  const flags = command.parse(words, { from: 'user' }).opts();
  const rangeOf = (flag: string): DurationRange | null =>
    flags[flag] ? parseRange(command, flags[flag] as string[] | true, defaultRange) : null;
  return entropyFunction.faults(parseRange(command, command.args, delay), rangeOf, flags);
}

/** Parses one duration or two. `true` stands for a flag that was given without any. */
function parseRange(
  command: Command,
  words: readonly string[] | true,
  fallback: DurationRange,
): DurationRange {
  if (words === true || words.length === 0) return fallback;
  const refuse = (why: string): never => command.error(`error: '${words.join(' ')}' is not a range. ${why}`);
  if (words.length > 2) refuse('Give one duration or two.');
  const [minMs = 0, maxMs = minMs] = words.map((word) => {
    try {
      return parseTimeMs(word);
    } catch (error) {
      return refuse(messageOf(error));
    }
  });
  if (maxMs > limits.experimentWorkloadMs) refuse(`Give at most ${longestRun}, which is the longest run.`);
  return minMs <= maxMs ? { minMs, maxMs } : refuse('Give the shorter duration first.');
}

function loadsOf(flags: Record<string, FlagValue<number>>): StressLoad[] {
  const loads = (['network', 'cpu', 'io', 'memory'] as const).flatMap((resource): StressLoad[] => {
    const given = flags[resource];
    if (given === undefined) return [];
    // A flag without a value means one worker, or for the network a latency of 1 ms.
    const amount = given === true ? 1 : given;
    return [resource === 'network' ? { resource, latencyMs: amount } : { resource, workers: amount }];
  });
  return loads.length > 0 ? loads : [{ resource: 'cpu', workers: 1 }];
}
