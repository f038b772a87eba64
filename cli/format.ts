import { formatDuration, formatRoughDuration, tryParseDuration } from '../base/duration.js';
import type { Judgement } from '../chaos/checkers/judge.js';
import type { ExperimentProgress } from '../protocol/resources/experiment.js';

/** Aligns columns as kubectl does. The first row is the heading. */
export function formatTable(rows: readonly (readonly (string | number)[])[], gap: number = 3): string {
  // A cell may hold a user's text, whose control characters must not reach the terminal.
  const cells = rows.map((row) => row.map((cell) => String(cell).replace(/\p{Cc}/gu, '?')));
  const widthOf = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  const lineOf = (row: string[]): string =>
    row.map((cell, column) => cell.padEnd(widthOf(column))).join(' '.repeat(gap));
  return cells.map((row) => lineOf(row).trimEnd()).join('\n');
}

/** Prints a line of progress after the name of the test cluster that the line is about. */
export function printProgress(cluster: string, line: string): void {
  console.log(`${cluster} ${line}`);
}

type VerdictSummary = Pick<
  ExperimentProgress,
  'verdict' | 'reason' | 'message' | 'calls' | 'longestOutage' | 'seed'
> & {
  readonly proof?: readonly string[];
};

export function formatVerdict(summary: VerdictSummary): string {
  const { verdict, reason, message, proof = [], calls, longestOutage, seed } = summary;
  const counts = calls && `Calls: ${calls.ok} ok, ${calls.failed} failed, ${calls.unknown} unknown.`;
  const outage =
    longestOutage && `Longest outage: ${formatRoughDuration(tryParseDuration(longestOutage) ?? 0)}.`;
  const figures = [counts, outage, `Seed: ${seed}.`].filter(Boolean).join(' ');
  const lines = [`${verdict} (${reason}). ${message}`, ...proof.map((line) => `  ${line}`), figures];
  // These lines quote a history file, whose control characters must not reach the terminal.
  return lines.map((line) => line.replace(/\p{Cc}/gu, '?')).join('\n');
}

export function formatJudgement(judgement: Judgement, seed: number): string {
  return formatVerdict({ ...judgement, longestOutage: formatDuration(judgement.longestOutageMs), seed });
}
