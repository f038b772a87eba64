import { Random } from '../../protocol/random.js';
import { pace } from '../workloads/pacer.js';
import { keyPool } from './entropy-data.js';
import { type EntropyPlan, nameOf } from './plan.js';
import { runSchedule } from './schedule.js';

/** Follows the schedule with no cluster, and only prints what it would ask for. */
export async function dryRun(
  plan: EntropyPlan,
  print: (line: string) => void,
  signal: AbortSignal,
): Promise<void> {
  const random = new Random(plan.seed);
  const keys = keyPool(plan.scale, plan.seed);
  const workers = Array.from({ length: plan.parallelism }, (_, worker) => ({
    primitive: '',
    turn: () =>
      Promise.resolve(
        print(`[${worker + 1}] invoke ${random.pick(['read', 'write', 'delete'])} (${random.pick(keys)})`),
      ),
  }));
  await Promise.all([
    pace(workers, { perSecond: plan.opsPerSecond, forMs: plan.runTimeMs, random, signal }),
    runSchedule(
      plan,
      async (fault, _, hold) => {
        print(`[controller] function enter (${nameOf(fault)})`);
        await hold();
        print(`[controller] function exit (${nameOf(fault)})`);
      },
      signal,
    ),
  ]);
}
