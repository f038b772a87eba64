import { setTimeout as sleep } from 'node:timers/promises';
import type { Random } from '../../base/random.js';
import type { Step } from './primitive-workload.js';

const secondMs = 1_000;

export interface Worker {
  readonly primitive: string;
  readonly step: Step;
}

export interface Pacing {
  readonly perSecond: number;
  readonly forMs: number;
  readonly random: Random;
  readonly signal: AbortSignal;
}

/**
 * Starts `perSecond` steps at random times in each second, until `forMs` has passed or the signal fires. If every
 * worker is busy, the step goes to the first worker that becomes free in the same second, or else is dropped. So no
 * burst of calls follows an outage.
 */
export async function pace(
  workers: readonly Worker[],
  { perSecond, forMs, random, signal }: Pacing,
): Promise<void> {
  const idle = new Set(workers);
  const running = new Set<Promise<unknown>>();
  let backlogCount = 0;
  const start = (worker: Worker): void => {
    idle.delete(worker);
    const step = worker.step().finally(() => {
      running.delete(step);
      idle.add(worker);
      if (backlogCount === 0 || signal.aborted) return;
      backlogCount--;
      start(worker);
    });
    running.add(step);
  };

  const beganAtMs = performance.now();
  for (let sinceMs = 0; sinceMs < forMs && !signal.aborted;) {
    backlogCount = 0;
    let previous: { primitive: string; offsetMs: number } | null = null;
    for (const offsetMs of offsetsMs(perSecond, random).filter((atMs) => sinceMs + atMs < forMs)) {
      await sleepUntil(beganAtMs + sinceMs + offsetMs, signal);
      if (signal.aborted) break;
      const free = [...idle];
      const onSamePrimitive: Worker[] = free.filter(
        ({ primitive }) => previous?.offsetMs === offsetMs && previous.primitive === primitive,
      );
      const worker = random.pick(onSamePrimitive.length > 0 ? onSamePrimitive : free) as Worker | undefined;
      if (worker) start(worker);
      else backlogCount++;
      previous = { primitive: worker?.primitive ?? '', offsetMs };
    }
    await sleepUntil(beganAtMs + Math.min(forMs, sinceMs + secondMs), signal);
    // If this process has been stalled, skip ahead, so that at most one second of missed steps is made up.
    sinceMs = Math.max(sinceMs + secondMs, performance.now() - beganAtMs - secondMs);
  }
  await Promise.all(running);
}

/**
 * Picks the start times within one second. Some times repeat on purpose, and `pace` gives steps with the same time to
 * the same primitive, because calls that never overlap would test little.
 */
function offsetsMs(count: number, random: Random): number[] {
  let lastMs = random.next() * secondMs;
  const sampleMs = (): number => (random.chance(0.4) ? lastMs : (lastMs = random.next() * secondMs));
  return Array.from({ length: count }, sampleMs).sort((a, b) => a - b);
}

async function sleepUntil(atMs: number, signal: AbortSignal): Promise<void> {
  const waitMs = atMs - performance.now();
  if (waitMs >= 1) await sleep(waitMs, null, { signal }).catch(() => null);
}
