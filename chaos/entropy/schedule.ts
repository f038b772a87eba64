import { setTimeout as sleep } from 'node:timers/promises';
import { Random } from '../../protocol/random.js';
import type { EntropyFault, EntropyPlan, Range } from './plan.js';

/** Applies a fault, awaits `hold`, and undoes it. */
export type Perform = (fault: EntropyFault, random: Random, hold: () => Promise<void>) => Promise<void>;

/**
 * One controller takes the disruptions in a random order, and each stress has a controller of its own. No fault begins
 * after the run time, and one that has begun is held to its end unless the signal fires. After an error all stop.
 */
export async function runSchedule(
  { faults, seed, runTimeMs }: EntropyPlan,
  perform: Perform,
  interruption: AbortSignal,
): Promise<void> {
  const endMs = performance.now() + runTimeMs;
  const failure = new AbortController();
  const signal = AbortSignal.any([interruption, failure.signal]);
  const wait = (waitMs: number): Promise<void> =>
    sleep(Math.max(0, waitMs), undefined, { signal }).catch(() => undefined);
  const control = async (choices: readonly EntropyFault[], random: Random): Promise<void> => {
    while (choices.length > 0) {
      const fault = random.pick(choices);
      const [pauseMs, holdMs] = [draw(fault.pause, random), draw(fault.hold, random)];
      if (performance.now() + pauseMs >= endMs) break;
      await wait(pauseMs);
      if (signal.aborted) return;
      await perform(fault, random, () => wait(holdMs));
    }
    await wait(endMs - performance.now());
  };

  const seeds = new Random(seed);
  const groups = [
    faults.filter((fault) => 'name' in fault),
    ...faults.filter((fault) => 'load' in fault).map((fault) => [fault]),
  ];
  await Promise.all(
    groups.map((group) =>
      control(group, new Random(seeds.seed())).catch((error: unknown) => failure.abort(error)),
    ),
  );
  failure.signal.throwIfAborted();
}

function draw({ minMs, maxMs }: Range, random: Random): number {
  return minMs + random.next() * (maxMs - minMs);
}
