// After a restore or a recovery, no version, token or id may come again that the lost state might have issued.
import type { Leap } from './messages.js';

const epochMs = Date.UTC(2026, 0, 1);
/** More than a primitive can issue, so no counter overtakes the clock. It stays exact for 285 years. */
const countsPerMs = 1_000;
/** For a clock that is behind. */
const margin = 1_000_000_000;

export function leapAt(wallMs: number): Leap {
  return { floor: Math.max(margin, (wallMs - epochMs) * countsPerMs), margin };
}

export function raised(counter: number, leap: Leap): number {
  return counter < leap.floor ? leap.floor : counter + leap.margin;
}
