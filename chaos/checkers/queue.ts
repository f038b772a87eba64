// Checks that a work queue neither loses nor invents tasks, and never gives a task to two live consumers at once.
// No two tasks of a run have the same payload, so a payload identifies its task. It is the key of `add` and
// `complete`. A `take` gives `[payload, taskId]`, or nothing. `stats` gives `[pending, inProgress, completed]`.
// A `held` note says that its consumer held the task from its `take`, called the grant, until the note.
// `line` and `endLine` are positions in the history file, so comparing them tells what happened first.
import { groupBy } from '../../base/group-by.js';
import type { Call, Note, PrimitiveHistory } from '../history/history.js';
import { inconclusive, type Finding, formatValue, violation } from './finding.js';
import { findContradiction, type Hold, holdsOf, notesByKey } from './holds.js';

export function* checkQueue({ name, calls, notes }: PrimitiveHistory): Generator<Finding> {
  const adds = new Map(calls.filter((call) => call.function === 'add').map((call) => [call.key, call]));
  const takes = calls.filter((call) => call.function === 'take' && call.output.length > 0);
  const deliveries = groupBy(takes, ({ output: [payload] }) => String(payload));
  const [held, completed] = [notesByKey(notes, 'held'), notesByKey(notes, 'completed')];

  for (const [payload, ofTask] of deliveries) {
    const task = `The task ${formatValue(payload)} of ${name}`;
    const finding =
      findInventedTask(task, adds.get(payload), ofTask) ??
      findDeliveryAfterCompletion(task, completed.get(payload)?.[0], ofTask) ??
      findDoubleHold(task, held.get(payload) ?? [], ofTask);
    if (finding) yield finding;
  }

  const last = finalStats(calls);
  if (last === null) {
    yield inconclusive('NotDrained', `${name} was not empty at the end, so a lost task would not show.`);
    return;
  }
  const lost = [...adds.values()].filter((add) => add.outcome === 'ok' && !deliveries.has(add.key));
  if (lost.length > 0) {
    const message = `${name} is empty, and ${lost.length} of its acknowledged tasks were never delivered.`;
    yield violation('TaskLost', message, [last, ...lost.slice(0, 3)]);
    return;
  }
  const completions = new Set(
    calls.filter((call) => call.function === 'complete' && call.outcome !== 'fail').map(({ key }) => key),
  );
  const [dropped, itsTakes = []] = [...deliveries].find(([payload]) => !completions.has(payload)) ?? [];
  if (dropped !== undefined) {
    const message = `${name} is empty, and nobody completed ${formatValue(dropped)}.`;
    yield violation('TaskLost', message, [last, itsTakes.at(-1)]);
    return;
  }
  // `complete` does not report the tasks that it skips, so only the queue's own count can reveal a missing task.
  const completedCount = Number(last.output[2]);
  if (completedCount === deliveries.size) return;
  const message = `${name} is empty and delivered ${deliveries.size} different tasks, yet it completed ${completedCount}.`;
  yield violation(completedCount < deliveries.size ? 'TaskLost' : 'TaskInvented', message, [last]);
}

function findInventedTask(task: string, add: Call | undefined, takes: readonly Call[]): Finding | null {
  const early = takes.find((take) => !add || add.outcome === 'fail' || take.endLine < add.line);
  if (early) return violation('TaskInvented', `${task} was delivered and had not been added.`, [add, early]);
  const [, firstTaskId] = takes[0]?.output ?? [];
  const duplicate = takes.find(({ output: [, taskId] }) => taskId !== firstTaskId);
  if (!duplicate) return null;
  return violation('TaskInvented', `${task} was added once and stored twice.`, [add, takes[0], duplicate]);
}

function findDeliveryAfterCompletion(
  task: string,
  completion: Note | undefined,
  takes: readonly Call[],
): Finding | null {
  const late = completion && takes.find(({ line }) => line > completion.line);
  if (!late) return null;
  return violation('TaskInvented', `${task} was delivered after its completion.`, [completion, late]);
}

function findDoubleHold(task: string, notes: readonly Note[], takes: readonly Call[]): Finding | null {
  const holds = holdsOf(takes, notes);
  // An earlier take may get its reply late, after its session has expired. So a take that began before the grant ended
  // is a contradiction only if a `held` note shows that it led to a hold too.
  const contradicts = (take: Call, { grant }: Hold): boolean =>
    take.line > grant.endLine || holds.some((other) => other.grant === take);
  const found = findContradiction(holds, takes, contradicts);
  if (found === null) return null;
  const { grant, conflicting, until } = found;
  return violation('TwoHolders', `${task} was held by two live consumers.`, [grant, conflicting, until]);
}

/** Returns the last call if it is a `stats` that began after all other calls ended and found the queue empty. */
function finalStats(calls: readonly Call[]): Call | null {
  const last = calls.at(-1);
  const [pending, inProgress] = last?.output ?? [];
  if (last?.function !== 'stats' || pending !== 0 || inProgress !== 0) return null;
  return calls.every((call) => call === last || call.endLine < last.line) ? last : null;
}
