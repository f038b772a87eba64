// An election's line of succession is its leader, followed by the other candidates in their order.
import { type Candidate, type Election, MoveKind } from '../../protocol/messages.js';

export function successionOf({ leader, candidates }: Election): Candidate[] {
  const isLeader = ({ nodeId }: Candidate): boolean => nodeId === leader;
  return [...candidates.filter(isLeader), ...candidates.filter((candidate) => !isLeader(candidate))];
}

/** Returns the line after the candidate at `place` has been moved, or null if the move changes nothing. */
export function afterMove(line: readonly Candidate[], place: number, kind: MoveKind): Candidate[] | null {
  const others = line.toSpliced(place, 1);
  if (kind === MoveKind.LEAVE) return others;
  const target = kind === MoveKind.TO_FRONT ? 0 : place + (kind === MoveKind.FORWARD ? -1 : 1);
  // The leader is moved neither forward nor back, and the last candidate has nowhere to move back to.
  if (place === 0 || target === line.length) return null;
  return others.toSpliced(target, 0, line[place] as Candidate);
}
