// After a restore or a recovery, no version, token or id may come again that the lost state might have issued.
import type { EpochBump } from './messages.js';

const epochMs = Date.UTC(2026, 0, 1);
/** More than a primitive can issue, so no counter overtakes the clock. It stays exact for 285 years. */
const countsPerMs = 1_000;
/** For a clock that is behind. */
const margin = 1_000_000_000;

export function epochBumpAt(wallMs: number): EpochBump {
  return { floor: Math.max(margin, (wallMs - epochMs) * countsPerMs), margin };
}

export function raised(counter: number, bump: EpochBump): number {
  return counter < bump.floor ? bump.floor : counter + bump.margin;
}
