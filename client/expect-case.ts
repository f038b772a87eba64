import { AtomixError, errorOf } from '../protocol/errors.js';
import type { Outcome, ResponseBody } from '../protocol/messages.js';

/** The value of the expected case of an answer. Any other case is thrown as an error. */
export function expectCase<Answer extends ResponseBody | Outcome, Case extends Answer['$case']>(
  answer: Answer | undefined,
  expected: Case,
): Extract<Answer, { $case: Case }>['value'] {
  if (answer?.$case === expected) return (answer as Extract<Answer, { $case: Case }>).value;
  if (answer?.$case === 'failure') throw errorOf(answer.value);
  throw new AtomixError('OutcomeUnknown', `the cluster's answer is ${answer?.$case ?? 'empty'}, not ${expected}.`);
}
