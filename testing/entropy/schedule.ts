import { setTimeout as sleep } from 'node:timers/promises';
import { Random } from '../../base/random.js';
import { pace } from '../../chaos/workloads/pacer.js';
import { type EntropyFault, type EntropyPlan, keyPool, faultNameOf, type DurationRange } from './plan.js';

/** Injects a fault, awaits `hold`, and then heals the fault. */
export type FaultRunner = (fault: EntropyFault, random: Random, hold: () => Promise<void>) => Promise<void>;

/**
 * Injects the plan's faults until the run time is over. Each stress has a controller loop of its own. All other faults
 * share one controller, which runs them one at a time in random order.
 *
 * No fault begins after the run time. A fault that has begun is held for its full time, unless `interruption` fires. An
 * error in one controller stops all controllers.
 */
export async function runSchedule(
  { faults, seed, runTimeMs }: EntropyPlan,
  runFault: FaultRunner,
  interruption: AbortSignal,
): Promise<void> {
  const endMs = performance.now() + runTimeMs;
  const failure = new AbortController();
  const signal = AbortSignal.any([interruption, failure.signal]);
  const wait = (waitMs: number): Promise<void> =>
    sleep(Math.max(0, waitMs), undefined, { signal }).catch(() => undefined);
  const runController = async (choices: readonly EntropyFault[], random: Random): Promise<void> => {
    while (choices.length > 0) {
      const fault = random.pick(choices);
      const [pauseMs, holdMs] = [sampleMs(fault.pause, random), sampleMs(fault.hold, random)];
      if (performance.now() + pauseMs >= endMs) break;
      await wait(pauseMs);
      if (signal.aborted) return;
      await runFault(fault, random, () => wait(holdMs));
    }
    await wait(endMs - performance.now());
  };

  const seeds = new Random(seed);
  // Only a stress has a `load`, and every other fault has a `name`.
  const groups = [
    faults.filter((fault) => 'name' in fault),
    ...faults.filter((fault) => 'load' in fault).map((fault) => [fault]),
  ];
  await Promise.all(
    groups.map((group) =>
      runController(group, new Random(seeds.seed())).catch((error: unknown) => failure.abort(error)),
    ),
  );
  failure.signal.throwIfAborted();
}

function sampleMs({ minMs, maxMs }: DurationRange, random: Random): number {
  return minMs + random.next() * (maxMs - minMs);
}

/** Follows the schedule without a cluster, and only prints the calls and faults that a real run would make. */
export async function dryRun(
  plan: EntropyPlan,
  print: (line: string) => void,
  signal: AbortSignal,
): Promise<void> {
  const random = new Random(plan.seed);
  const keys = keyPool(plan.scale, plan.seed);
  const printCall = (worker: number): void =>
    print(`[${worker + 1}] invoke ${random.pick(['read', 'write', 'delete'])} (${random.pick(keys)})`);
  const printFault: FaultRunner = async (fault, _, hold) => {
    print(`[controller] function enter (${faultNameOf(fault)})`);
    await hold();
    print(`[controller] function exit (${faultNameOf(fault)})`);
  };
  const workers = Array.from({ length: plan.parallelism }, (_, worker) => ({
    primitive: '',
    step: () => Promise.resolve(printCall(worker)),
  }));
  await Promise.all([
    pace(workers, { perSecond: plan.opsPerSecond, forMs: plan.runTimeMs, random, signal }),
    runSchedule(plan, printFault, signal),
  ]);
}
