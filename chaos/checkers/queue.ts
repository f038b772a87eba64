// No two tasks of a run have the same payload, so a payload names its task.
import type { Call, PrimitiveHistory } from '../history/history.js';
import { doubt, type Finding, show, violation } from './finding.js';
import { groupBy } from './group-by.js';
import { findDoubleHold, heldNotesByKey } from './holds.js';

export function* checkQueue({ name, calls, notes }: PrimitiveHistory): Generator<Finding> {
  const adds = new Map(calls.filter((call) => call.function === 'add').map((call) => [call.key, call]));
  const takes = calls.filter((call) => call.function === 'take' && call.output.length > 0);
  const deliveries = groupBy(takes, ({ output }) => String(output[0]));
  const held = heldNotesByKey(notes);

  for (const [payload, ofTask] of deliveries) {
    const task = `The task ${show(payload)} of ${name}`;
    const add = adds.get(payload);
    const early = ofTask.find((take) => !add || add.outcome === 'fail' || take.endLine < add.line);
    const twin = ofTask.find(({ output }) => output[1] !== ofTask[0]?.output[1]);
    const double = findDoubleHold(ofTask, held.get(payload) ?? []);
    if (early) yield violation('TaskInvented', `${task} was delivered and had not been added.`, [add, early]);
    else if (twin)
      yield violation('TaskInvented', `${task} was added once and stored twice.`, [add, ofTask[0], twin]);
    else if (double) {
      const evidence = [double.grant, double.rival, double.until];
      yield violation('TwoHolders', `${task} was held by two live consumers.`, evidence);
    }
  }

  const last = finalStats(calls);
  if (last === null) {
    yield doubt('NotDrained', `${name} was not empty at the end, so a lost task would not show.`);
    return;
  }
  const lost = [...adds.values()].filter((add) => add.outcome === 'ok' && !deliveries.has(add.key));
  if (lost.length > 0) {
    const message = `${name} is empty, and ${lost.length} of its acknowledged tasks were never delivered.`;
    yield violation('TaskLost', message, [last, ...lost.slice(0, 3)]);
    return;
  }
  yield* checkCompletions(name, last, deliveries.size);
}

/** `complete` says nothing of a task that it skips, so only the queue's own count shows one that went missing. */
function* checkCompletions(name: string, last: Call, delivered: number): Generator<Finding> {
  const completed = Number(last.output[2]);
  if (completed === delivered) return;
  const message = `${name} is empty and delivered ${delivered} different tasks, yet it completed ${completed}.`;
  yield violation(completed < delivered ? 'TaskLost' : 'TaskInvented', message, [last]);
}

/** The last call, if it came after all the others and found the queue empty. */
function finalStats(calls: readonly Call[]): Call | null {
  const last = calls.at(-1);
  if (last?.function !== 'stats' || last.output[0] !== 0 || last.output[1] !== 0) return null;
  return calls.every((call) => call === last || call.endLine < last.line) ? last : null;
}
