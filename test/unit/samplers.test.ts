import { chanceSampler, delaySampler } from '../../node/faults/samplers.js';
import { distributions } from '../../protocol/faults.js';

const sample = (draw: () => number | boolean) => Array.from({ length: 200_000 }, () => Number(draw()));
const mean = (values: number[]) => values.reduce((sum, value) => sum + value) / values.length;

function moments(values: number[]) {
  const centre = mean(values);
  const offsets = values.map((value) => value - centre);
  const variance = mean(offsets.map((offset) => offset ** 2));
  const correlation =
    mean(offsets.slice(1).map((offset, position) => offset * offsets[position]!)) / variance;
  return { mean: centre, deviation: Math.sqrt(variance), correlation };
}

test.each(distributions)(
  '%s delays have the mean, jitter and correlation asked for, SEED=1',
  (distribution) => {
    const found = moments(
      sample(delaySampler({ meanMs: 200, jitterMs: 20, correlation: 0.5, distribution }, 1)),
    );
    expect(found.mean).toBeCloseTo(200, 0);
    expect(found.deviation).toBeCloseTo(20, -0.6);
    expect(found.correlation).toBeCloseTo(0.5, 0.7);
  },
);

test.each([0, 0.25, 0.9])('a correlation of %d leaves the probability as it is, SEED=1', (correlation) => {
  const found = moments(sample(chanceSampler({ probability: 0.02, correlation }, 1)));
  expect(found.mean).toBeCloseTo(0.02, 2);
  expect(found.correlation).toBeCloseTo(correlation, 1);
});
