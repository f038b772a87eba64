import { AtomixError, errorOf } from '../protocol/errors.js';
import type { CaseValue, Outcome, ResponseBody } from '../protocol/messages.js';

type Answer = ResponseBody | Outcome;

/**
 * Returns the value of an answer if it is of the expected case, and throws the error of a failure. Any other case
 * throws `OutcomeUnknown`, because it does not show whether the call took effect.
 */
export function expectCase<Case extends Answer['$case']>(
  answer: Answer | undefined,
  expected: Case,
): CaseValue<Answer, Case> {
  if (answer?.$case === expected) return answer.value as CaseValue<Answer, Case>;
  if (answer?.$case === 'failure') throw errorOf(answer.value);
  const found = answer?.$case ?? 'empty';
  throw new AtomixError('OutcomeUnknown', `the cluster's answer is ${found}, not ${expected}.`);
}
