/** The throughput and latency that were measured in one round, which is one timed run of a load. */
export interface RoundResult {
  readonly perSecond: number;
  readonly medianMs: number;
  readonly p99Ms: number;
}

export const roundCount = 3;

/** One kind of call, of which `inFlight` run at the same time. */
export interface Load {
  readonly inFlight: number;
  /** Makes one call. `number` counts the calls of the round. `caller` says which concurrent loop is calling. */
  readonly call: (number: number, caller: number) => Promise<unknown>;
  /** Waits for background work that the calls have left behind. The wait counts towards the round's time. */
  readonly drain?: () => Promise<void>;
}

export interface RoundOptions {
  readonly roundMs: number;
  readonly signal?: AbortSignal;
}

/** Measures one round. */
export type Trial = () => Promise<RoundResult>;

export function trialOf(load: Load, { roundMs, signal }: RoundOptions): Trial {
  return async () => {
    const round = await measure(load, (_, elapsedMs) => elapsedMs < roundMs && !signal?.aborted);
    signal?.throwIfAborted();
    return round;
  };
}

/**
 * Runs each trial once to warm up and then `roundCount` times, and returns each trial's median round by throughput. The
 * trials alternate, so that noise on the machine affects them all alike.
 */
export async function medianRounds(trials: readonly Trial[]): Promise<RoundResult[]> {
  const results = trials.map((): RoundResult[] => []);
  for (let round = 0; round <= roundCount; round++) {
    for (const [position, trial] of trials.entries()) results[position]?.push(await trial());
  }
  // Each trial's first round was its warm-up.
  return results.map((all) => medianBy(all.slice(1), (round) => round.perSecond));
}

export function medianBy<Item>(items: readonly Item[], valueOf: (item: Item) => number): Item {
  return items.toSorted((a, b) => valueOf(a) - valueOf(b))[items.length >> 1] as Item;
}

/**
 * Runs `inFlight` loops, each of which makes its next call as soon as the previous call is answered. The first failure
 * stops every loop.
 */
export async function measure(
  { inFlight, call, drain }: Load,
  shouldContinue: (calls: number, elapsedMs: number) => boolean,
): Promise<RoundResult> {
  const latenciesMs: number[] = [];
  const failures: unknown[] = [];
  const startedAtMs = performance.now();
  let calls = 0;
  const runCallLoop = async (caller: number): Promise<void> => {
    let sentAtMs = startedAtMs;
    while (failures.length === 0 && shouldContinue(calls, sentAtMs - startedAtMs)) {
      await call(calls++, caller);
      const nowMs = performance.now();
      latenciesMs.push(nowMs - sentAtMs);
      sentAtMs = nowMs;
    }
  };
  await Promise.all(
    Array.from({ length: inFlight }, (_, caller) =>
      runCallLoop(caller).catch((error: unknown) => failures.push(error)),
    ),
  );
  if (failures.length > 0) throw failures[0];
  await drain?.();
  const perSecond = (1000 * latenciesMs.length) / (performance.now() - startedAtMs);
  const sorted = Float64Array.from(latenciesMs).sort();
  const quantile = (fraction: number): number => sorted[Math.floor(sorted.length * fraction)] ?? NaN;
  return { perSecond, medianMs: quantile(0.5), p99Ms: quantile(0.99) };
}
