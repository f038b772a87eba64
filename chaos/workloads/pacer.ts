import { setTimeout as sleep } from 'node:timers/promises';
import type { Random } from '../../protocol/random.js';
import type { Turn } from './subject.js';

const secondMs = 1_000;

export interface Worker {
  readonly primitive: string;
  readonly turn: Turn;
}

/**
 * Gives out `perSecond` turns at random moments of each second, until the signal fires and all have ended. A turn
 * that finds every worker busy goes to the first that is free within its second, so an outage is followed by no burst.
 */
export async function pace(
  workers: readonly Worker[],
  { perSecond, random, signal }: { perSecond: number; random: Random; signal: AbortSignal },
): Promise<void> {
  const idle = new Set(workers);
  const running = new Set<Promise<unknown>>();
  let owed = 0;
  const start = (worker: Worker): void => {
    idle.delete(worker);
    const turn = worker.turn().finally(() => {
      running.delete(turn);
      idle.add(worker);
      if (owed === 0 || signal.aborted) return;
      owed--;
      start(worker);
    });
    running.add(turn);
  };

  for (let secondAtMs = performance.now(); !signal.aborted;) {
    owed = 0;
    let previous: { primitive: string; offsetMs: number } | null = null;
    for (const offsetMs of offsetsMs(perSecond, random)) {
      await sleepUntil(secondAtMs + offsetMs, signal);
      if (signal.aborted) break;
      const free = [...idle];
      const rivals: Worker[] = free.filter(
        ({ primitive }) => previous?.offsetMs === offsetMs && previous.primitive === primitive,
      );
      const worker = random.pick(rivals.length > 0 ? rivals : free) as Worker | undefined;
      if (worker) start(worker);
      else owed++;
      previous = { primitive: worker?.primitive ?? '', offsetMs };
    }
    await sleepUntil(secondAtMs + secondMs, signal);
    secondAtMs = Math.max(secondAtMs + secondMs, performance.now() - secondMs);
  }
  await Promise.all(running);
}

/** Some share their moment, and then their primitive: calls that never overlap would test little. */
function offsetsMs(count: number, random: Random): number[] {
  let lastMs = random.next() * secondMs;
  const draw = (): number => (random.chance(0.4) ? lastMs : (lastMs = random.next() * secondMs));
  return Array.from({ length: count }, draw).sort((a, b) => a - b);
}

async function sleepUntil(atMs: number, signal: AbortSignal): Promise<void> {
  const waitMs = atMs - performance.now();
  if (waitMs >= 1) await sleep(waitMs, null, { signal }).catch(() => null);
}
