import type { FrozenState } from './snapshot-codec.js';

/** Frozen states (see below) may always take this much memory, so that a small partition never has one released. */
const allowanceBytes = 16 * 1024 * 1024;

/**
 * A frozen state is a view of a partition at one moment, which is read out gradually for a backup or a follower. When a
 * value is overwritten before it has been read out, each frozen state saves its own copy of the old value. This class
 * limits all those copies to about the size of the state, for which the quota leaves room. If there is only one frozen
 * state, it is never released.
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
