import type { Judgement } from '../chaos/checkers/judge.js';
import { formatDuration } from '../protocol/duration.js';
import type { Progress } from '../protocol/resources/experiment.js';

type Outcome = Pick<Progress, 'verdict' | 'reason' | 'message' | 'calls' | 'longestOutage' | 'seed'> & {
  readonly proof?: readonly string[];
};

export function formatVerdict({
  verdict,
  reason,
  message,
  proof = [],
  calls,
  longestOutage,
  seed,
}: Outcome): string {
  const counts = calls && `Calls: ${calls.ok} ok, ${calls.failed} failed, ${calls.unknown} unknown.`;
  const outage = longestOutage && `Longest outage: ${longestOutage}.`;
  const figures = [counts, outage, `Seed: ${seed}.`].filter(Boolean).join(' ');
  const lines = [`${verdict} (${reason}). ${message}`, ...proof.map((line) => `  ${line}`), figures];
  // A history is a user's file, which must not drive the terminal.
  return lines.map((line) => line.replace(/\p{Cc}/gu, '?')).join('\n');
}

export function formatJudgement(judgement: Judgement, seed: number): string {
  return formatVerdict({ ...judgement, longestOutage: formatDuration(judgement.longestOutageMs), seed });
}
