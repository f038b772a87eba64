import { formatRoughDuration } from '../../base/duration.js';
import type { Call, Note } from '../history/history.js';

const proofLinesMax = 10;
const valueLengthMax = 80;

/** Why a run does not pass. */
export interface Finding {
  /** `Failed` means that a guarantee was broken. `Inconclusive` means that the history cannot show that all held. */
  readonly verdict: 'Failed' | 'Inconclusive';
  readonly reason: string;
  readonly message: string;
  /** The calls and notes that show the problem, as text. Each names its line in the history file. */
  readonly proof: readonly string[];
}

type Evidence = readonly (Call | Note | undefined)[];

export function violation(reason: string, message: string, evidence: Evidence): Finding {
  const known = [...new Set(evidence)].filter((item) => item !== undefined).slice(0, proofLinesMax);
  return { verdict: 'Failed', reason, message, proof: known.sort((a, b) => a.line - b.line).map(describe) };
}

export function inconclusive(reason: string, message: string): Finding {
  return { verdict: 'Inconclusive', reason, message, proof: [] };
}

export function formatValue(value: unknown): string {
  const text = JSON.stringify(value);
  return text.length > valueLengthMax ? `${text.slice(0, valueLengthMax).toWellFormed()}...` : text;
}

function describe(item: Call | Note): string {
  if (!('outcome' in item)) {
    const values = item.value.map(formatValue).join(', ');
    return `line ${item.line}: [${item.process}] info ${item.function} (${values}) at ${formatSeconds(item.timeMs)}`;
  }
  const { line, process, outcome, key, input, output, startMs, endMs } = item;
  const result = output.length > 0 ? ` gave ${output.map(formatValue).join(', ')}` : '';
  const took = endMs === Infinity ? '' : `, for ${formatRoughDuration(endMs - startMs)}`;
  const call = `${item.function} (${[key, ...input].map(formatValue).join(', ')})`;
  return `line ${line}: [${process}] ${outcome} ${call}${result} at ${formatSeconds(startMs)}${took}`;
}

export function formatSeconds(timeMs: number): string {
  return `${(timeMs / 1000).toFixed(3)}s`;
}
