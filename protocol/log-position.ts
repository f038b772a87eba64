export interface LogPosition {
  readonly index: number;
  readonly term: number;
}

/** Raft's order of logs (§5.4.1): the later term wins, then the longer log. */
export function isAtLeastAsUpToDate(position: LogPosition, other: LogPosition): boolean {
  return position.term === other.term ? position.index >= other.index : position.term > other.term;
}
