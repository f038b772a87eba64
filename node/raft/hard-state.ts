import type { LogPosition } from '../../protocol/log-position.js';

/** What a member must keep on disk besides its log. Unlike in etcd/raft, the commit index is not part of it. */
export interface HardState {
  readonly term: number;
  readonly votedFor: string | null;
  /**
   * The end of a log that the member has discarded. A commit may have counted on its copy, so the member votes as if it
   * still had that log, and refuses any candidate whose log ends earlier.
   */
  readonly voteFloor: LogPosition;
  /**
   * Set once the member has dropped unreadable bytes from the end of its log. It is the furthest position that the lost
   * entries can have reached. The member may have acknowledged them, so its vote for a candidate whose log ends earlier
   * is "in doubt" (see `Election`).
   */
  readonly lostTail?: LogPosition;
  /**
   * Set once the member has lost its whole log. It names that case of damage, so that an administrator's approval of a
   * recovery does not also cover a later loss.
   */
  readonly damageId?: string;
}

export const initialHardState: HardState = { term: 0, votedFor: null, voteFloor: { index: 0, term: 0 } };

/** Stands in for the index of lost entries until the leader of their term reports where its own log ends. */
export const unknownIndex = 2 ** 48;

/** A term is saved before any of its entries, so no lost entry can have a later term than the saved term. */
export function withLostTail(hardState: HardState): HardState {
  return { ...hardState, lostTail: { term: hardState.term, index: unknownIndex } };
}

/** For a member whose whole log is unreadable. It votes as if its log were as long as it can possibly have been. */
export function withLostLog(hardState: HardState, damageId: string): HardState {
  return { ...withLostTail(hardState), damageId, voteFloor: { term: hardState.term, index: unknownIndex } };
}
