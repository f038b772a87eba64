export interface Round {
  readonly perSecond: number;
  readonly medianMs: number;
  readonly p99Ms: number;
}

const rounds = 3;
const roundMs = 3_000;

/** One kind of call, with so many in flight. */
export interface Load {
  readonly inFlight: number;
  readonly call: (number: number) => Promise<unknown>;
}

/** The median round of each load. They take turns, so that noise hits all alike. */
export async function measureAll(loads: readonly Load[]): Promise<Round[]> {
  const results = loads.map((): Round[] => []);
  for (let round = 0; round <= rounds; round++) {
    for (const [position, load] of loads.entries()) {
      const result = await measure(load);
      // The first round is the warm-up.
      if (round > 0) results[position]?.push(result);
    }
  }
  return results.map((all) => all.toSorted((a, b) => a.perSecond - b.perSecond)[rounds >> 1] as Round);
}

/** Prints whether a goal is met, and fails the run if it is not. */
export function judgeGoal(isMet: boolean, goal: string): void {
  console.log(`${isMet ? 'Meets' : 'MISSES'} the goal: ${goal}.`);
  if (!isMet) process.exitCode = 1;
}

async function measure({ inFlight, call }: Load): Promise<Round> {
  const latenciesMs: number[] = [];
  const startedAtMs = performance.now();
  let next = 0;
  const caller = async (): Promise<void> => {
    for (let sentAtMs = startedAtMs; sentAtMs < startedAtMs + roundMs;) {
      await call(next++);
      const nowMs = performance.now();
      latenciesMs.push(nowMs - sentAtMs);
      sentAtMs = nowMs;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, caller));
  const perSecond = (1000 * latenciesMs.length) / (performance.now() - startedAtMs);
  const sorted = Float64Array.from(latenciesMs).sort();
  const quantile = (fraction: number): number => sorted[Math.floor(sorted.length * fraction)] ?? NaN;
  return { perSecond, medianMs: quantile(0.5), p99Ms: quantile(0.99) };
}
