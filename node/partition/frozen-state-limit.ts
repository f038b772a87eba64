import type { FrozenState } from './snapshot-codec.js';

/** Frozen states may always take this much, so that those of a small partition are never given up. */
const allowanceBytes = 16 * 1024 * 1024;

/**
 * Each frozen state saves its own copy of the values that are overwritten ahead of its reader. This class keeps those
 * copies together to about the size of the state, for which the quota leaves room. A single reader is never stopped.
 */
export class FrozenStateLimit {
  private states: FrozenState[] = [];

  add(frozen: FrozenState): FrozenState {
    this.states.push(frozen);
    return frozen;
  }

  /** If the states take too much, releases the state that takes the most. Its reader must start again. */
  enforce(): void {
    this.states = this.states.filter(({ scope }) => !scope.isReleased);
    if (this.states.length < 2) return;
    const bytesMax = allowanceBytes + Math.max(...this.states.map(({ stateBytes }) => stateBytes));
    const usages = this.states.map(({ scope }) => ({ scope, bytes: scope.bytes }));
    if (usages.reduce((sum, { bytes }) => sum + bytes, 0) <= bytesMax) return;
    usages.sort((a, b) => b.bytes - a.bytes)[0]?.scope.release();
  }
}
