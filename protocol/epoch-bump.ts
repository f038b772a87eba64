// A restore or a recovery can lose state that has already issued versions, fencing tokens and ids. An epoch bump
// raises every counter past anything that the lost state could have issued, so that no number is issued twice.
import type { EpochBump } from './messages.js';

const originWallMs = Date.UTC(2026, 0, 1);
/** Faster than any primitive issues numbers, so no counter overtakes the clock. Gives safe integers for 285 years. */
const countsPerMs = 1_000;
/** Added to a counter that is already past the floor, which happens if the wall clock is behind. */
const margin = 1_000_000_000;

/** The floor is the value that counters jump to. It comes from the clock, because the lost counters are unknown. */
export function epochBumpAt(wallMs: number): EpochBump {
  return { floor: Math.max(margin, (wallMs - originWallMs) * countsPerMs), margin };
}

export function applyEpochBump(counter: number, bump: EpochBump): number {
  return counter < bump.floor ? bump.floor : counter + bump.margin;
}
