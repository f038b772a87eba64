// Works out when a process certainly held a lock, a leadership or a task.
// A call's `line` and `endLine` are positions in the history file, so comparing them tells what happened first.
import { groupBy } from '../../base/group-by.js';
import type { Call, Note } from '../history/history.js';

/**
 * A period in which a process certainly held a lock, a leadership or a task. It lasts from the grant to the `held`
 * note, a line that the process writes in the history to say that it has had no break in its hold so far.
 */
export interface Hold {
  readonly grant: Call;
  readonly until: Note;
}

/** Pairs each `held` note with the grant before it. All arguments must concern the same lock, topic or task. */
export function holdsOf(grants: readonly Call[], notes: readonly Note[]): Hold[] {
  const byProcess = groupBy(grants, (grant) => grant.process);
  return notes.flatMap((until) => {
    const grant = byProcess.get(until.process)?.findLast(({ endLine }) => endLine < until.line);
    return grant ? { grant, until } : [];
  });
}

/** Finds the first call that ends during a hold and contradicts that hold. */
export function findContradiction(
  holds: readonly Hold[],
  calls: readonly Call[],
  contradicts: (call: Call, hold: Hold) => boolean,
): (Hold & { readonly conflicting: Call }) | null {
  const inOrder = calls.toSorted((a, b) => a.endLine - b.endLine);
  const positions = new Map(inOrder.map((call, position) => [call, position]));
  for (const hold of holds) {
    for (let position = (positions.get(hold.grant) ?? 0) + 1; ; position++) {
      const conflicting = inOrder[position];
      if (!conflicting || conflicting.endLine > hold.until.line) break;
      if (contradicts(conflicting, hold)) return { ...hold, conflicting };
    }
  }
  return null;
}

export function notesByKey(notes: readonly Note[], name: Note['function']): Map<string, Note[]> {
  const named = notes.filter((note) => note.function === name);
  return groupBy(named, ({ value: [key] }) => key);
}
