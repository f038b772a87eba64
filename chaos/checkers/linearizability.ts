import { groupBy } from '../../base/group-by.js';
import type { Call, PrimitiveHistory } from '../history/history.js';
import { inconclusive, type Finding, formatValue, violation } from './finding.js';
import type { Model } from './models.js';
import { type Budget, search } from './search.js';

const statesShownMax = 3;

/** Keys are independent, so a primitive's history is linearizable if the calls on each key are linearizable. */
export function* checkLinearizable(
  { name, calls }: PrimitiveHistory,
  model: Model,
  budget: Budget,
): Generator<Finding> {
  for (const [key, ofKey] of groupBy(calls, (call) => call.key)) {
    const result = search(model, ofKey, budget);
    // A primitive that has no keys, such as a counter, records the empty key.
    const description = key === '' ? name : `the key ${formatValue(key)} of ${name}`;
    if (result.kind === 'outOfBudget') {
      const remedy = 'Run `atomix-test check` with a larger --budget, or make fewer calls at once.';
      yield inconclusive('SearchTooLarge', `The search ran out of steps on ${description}. ${remedy}`);
    }
    if (result.kind !== 'unexplained') continue;
    const { call, states } = result;
    const found = `${call.function} gave ${formatValue(call.output[0])}`;
    const expected = `the calls before it leave ${states.slice(0, statesShownMax).map(formatValue).join(' or ')}`;
    const message = `No order of calls explains ${description}: ${found}, where ${expected}.`;
    yield violation('NotLinearizable', message, [call, ...relatedCalls(call, ofKey)]);
  }
}

/**
 * Picks the calls that help to explain a violation: the last calls that ended before `call`, the write of the value
 * that `call` returned, and the last few calls that overlap `call` or have an unknown outcome. `input[0]` is the
 * value that a write stored, and `output[0]` is the value that a call returned. Calls are ordered by the lines of the
 * history file on which they begin (`line`) and end (`endLine`).
 */
function relatedCalls(call: Call, calls: readonly Call[]): (Call | undefined)[] {
  const earlier = calls.filter((other) => other !== call && other.line < call.endLine);
  const ended = earlier.filter((other) => other.outcome === 'ok' && other.endLine < call.line);
  ended.sort((a, b) => a.endLine - b.endLine);
  const source = earlier.findLast((other) => other.function === 'write' && other.input[0] === call.output[0]);
  const overlapping = earlier.filter((other) => other.outcome === 'ok' && other.endLine > call.line);
  const unknown = earlier.filter((other) => other.outcome === 'unknown' && !other.isRead);
  const lastChange = ended.findLast((other) => !other.isRead);
  return [ended.at(-1), lastChange, source, ...overlapping.slice(-4), ...unknown.slice(-2)];
}
