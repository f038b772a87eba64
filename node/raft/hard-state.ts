import type { LogPosition } from '../../protocol/log-position.js';

/** What a member must not forget, besides its log. */
export interface HardState {
  readonly term: number;
  readonly votedFor: string | null;
  /** The end of a log that it discarded. It votes as if it still had that log. */
  readonly voteFloor: LogPosition;
  /**
   * Set once it has dropped unreadable bytes from the end of its log: the furthest that the entries in them can have
   * reached. It may have acknowledged those entries, so its vote for a log that ends earlier is in doubt.
   */
  readonly lostTail?: LogPosition;
}

export const initialHardState: HardState = { term: 0, votedFor: null, voteFloor: { index: 0, term: 0 } };

/** The index of a lost tail until its term's leader has said where its own log ends. */
export const unknownIndex = 2 ** 48;

/** A term is saved before any of its entries, so the lost entries are of this term at the latest. */
export function withLostTail(hardState: HardState): HardState {
  return { ...hardState, lostTail: { term: hardState.term, index: unknownIndex } };
}
