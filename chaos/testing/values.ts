// The forms in which the API and the command take durations, percentages and sizes.
import { invalid } from '../../protocol/checks.js';
import { parseDuration } from '../../protocol/duration.js';
import type { Duration, Percentage } from './options.js';

const decimal = /^(\d+\.?\d*|\.\d+)$/;

export function durationMs(given: Duration, bareUnit: 'ms' | 's'): number {
  const text = String(given);
  return decimal.test(text)
    ? Number(text) * (bareUnit === 's' ? 1_000 : 1)
    : parseDuration(text.toLowerCase());
}

export function fraction(given: Percentage): number {
  const text = String(given);
  const digits = text.replace(/%$/, '');
  const value =
    typeof given === 'number' || decimal.test(digits) ? Number(digits) / (digits === text ? 1 : 100) : NaN;
  if (value >= 0 && value <= 1) return value;
  throw invalid(`${JSON.stringify(text)} is not a percentage. Write one such as 40% or 0.4.`);
}

/** The units are powers of 1024, as in Docker. */
export function byteCount(given: number | string): number {
  const [, digits, unit = ''] = /^(\d+)(?:([kmg])i?)?b?$/.exec(String(given).toLowerCase()) ?? [];
  if (digits !== undefined) return Number(digits) * 1_024 ** ['', 'k', 'm', 'g'].indexOf(unit);
  throw invalid(`${JSON.stringify(given)} is not a size. Write one such as 256M or 1G.`);
}
