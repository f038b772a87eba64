import { groupBy } from '../../base/group-by.js';
import type { Call, Note } from '../history/history.js';

/** A process held something for certain from the end of the call that granted it, up to its `held` note. */
export interface Hold {
  readonly grant: Call;
  readonly until: Note;
}

/** Of one thing. */
export function holdsOf(grants: readonly Call[], notes: readonly Note[]): Hold[] {
  const byProcess = groupBy(grants, (grant) => grant.process);
  return notes.flatMap((until) => {
    const grant = byProcess.get(until.process)?.findLast(({ endLine }) => endLine < until.line);
    return grant ? { grant, until } : [];
  });
}

/** The first call that ends during a hold and goes against it. */
export function findContradiction(
  holds: readonly Hold[],
  calls: readonly Call[],
  contradicts: (call: Call, hold: Hold) => boolean,
): (Hold & { readonly rival: Call }) | null {
  const inOrder = calls.toSorted((a, b) => a.endLine - b.endLine);
  const positions = new Map(inOrder.map((call, position) => [call, position]));
  for (const hold of holds) {
    for (let position = (positions.get(hold.grant) ?? 0) + 1; ; position++) {
      const rival = inOrder[position];
      if (!rival || rival.endLine > hold.until.line) break;
      if (contradicts(rival, hold)) return { ...hold, rival };
    }
  }
  return null;
}

export function notesByKey(notes: readonly Note[], name: Note['function']): Map<string, Note[]> {
  return groupBy(
    notes.filter((note) => note.function === name),
    (note) => note.value[0],
  );
}
