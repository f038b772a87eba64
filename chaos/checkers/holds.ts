import type { Call, Note } from '../history/history.js';
import { groupBy } from './group-by.js';

/** A process held something for certain from the end of the call that granted it, up to its `held` note. */
export interface Hold {
  readonly grant: Call;
  readonly until: Note;
}

/** The first hold of one thing during which another process was granted it. */
export function findDoubleHold(
  grants: readonly Call[],
  notes: readonly Note[],
): (Hold & { rival: Call }) | null {
  const inOrder = grants.toSorted((a, b) => a.endLine - b.endLine);
  const positions = new Map(inOrder.map((grant, position) => [grant, position]));
  const byProcess = groupBy(inOrder, (grant) => grant.process);
  for (const until of notes) {
    const grant = byProcess.get(until.process)?.findLast(({ endLine }) => endLine < until.line);
    if (!grant) continue;
    const position = positions.get(grant) ?? 0;
    const next = inOrder[position + 1];
    if (next && next.endLine < until.line) return { grant, until, rival: next };
  }
  return null;
}

export function heldNotesByKey(notes: readonly Note[]): Map<string, Note[]> {
  return groupBy(
    notes.filter((note) => note.function === 'held'),
    (note) => note.value[0],
  );
}
