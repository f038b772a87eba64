import { Random } from '../../base/random.js';
import type { Distribution } from '../../protocol/faults.js';
import type { Chance, Delay } from '../../protocol/messages.js';

/** Each distribution is normalized to a mean of 0 and a standard deviation of 1. */
const normalizedDistributions: Record<Distribution, (random: Random) => number> = {
  Normal: normal,
  Uniform: (random) => (2 * random.next() - 1) * Math.sqrt(3),
  Pareto: pareto,
  // This mixes one part normal with three parts Pareto. The sum has a variance of 1 + 9, hence the divisor.
  ParetoNormal: (random) => (normal(random) + 3 * pareto(random)) / Math.sqrt(10),
};

/** Returns a function that decides whether the fault affects the next message. */
export function chanceSampler({ probability, correlation }: Chance, seed: number): () => boolean {
  const sample = correlatedSampler(seed, correlation, (random) => random.next());
  return () => sample() < probability;
}

/** Returns a function that gives the next message's delay in milliseconds. */
export function delaySampler(delay: Delay, seed: number): () => number {
  const { meanMs, jitterMs, correlation, distribution } = delay;
  const sample = correlatedSampler(seed, correlation, normalizedDistributions[distribution as Distribution]);
  return () => Math.max(0, meanMs + jitterMs * sample());
}

/**
 * Repeats the previous sample with probability `correlation`. Averaging with the previous sample instead would make
 * rare events rarer than the fault specifies.
 */
function correlatedSampler(
  seed: number,
  correlation: number,
  sampleIndependently: (random: Random) => number,
): () => number {
  const random = new Random(seed);
  let last = sampleIndependently(random);
  return () => (random.chance(correlation) ? last : (last = sampleIndependently(random)));
}

/** The Box-Muller transform. */
function normal(random: Random): number {
  return Math.sqrt(random.exponential(2)) * Math.cos(2 * Math.PI * random.next());
}

/** A Pareto distribution of shape 3, which has mean 3/2 and variance 3/4 before it is normalized. */
function pareto(random: Random): number {
  return ((1 - random.next()) ** (-1 / 3) - 1.5) / Math.sqrt(0.75);
}
