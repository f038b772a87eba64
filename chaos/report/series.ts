import { groupBy } from '../../base/group-by.js';
import { type CallCounts, countCalls } from '../checkers/judge.js';
import type { Call, History } from '../history/history.js';

const slicesMax = 300;

export interface Latency {
  readonly medianMs: number;
  readonly p99Ms: number;
  readonly maxMs: number;
}

/** The calls that ended in one stretch of time. */
export interface Slice {
  readonly startMs: number;
  readonly endMs: number;
  readonly perSecond: CallCounts;
  readonly latency: Latency | null;
}

export function slicesOf({ primitives, durationMs }: History): Slice[] {
  const widthMs = 1_000 * Math.max(1, Math.ceil(durationMs / 1_000 / slicesMax));
  const plotted = [...primitives.values()].flatMap(({ calls }) => withoutFinalReads(calls));
  const bySlice = groupBy(plotted, ({ endMs }) => Math.floor(endMs / widthMs));
  return Array.from({ length: Math.ceil(durationMs / widthMs) }, (_, number) => {
    const ended = bySlice.get(number) ?? [];
    const { ok, failed, unknown } = countCalls(ended);
    const rate = (count: number): number => (count * 1_000) / widthMs;
    return {
      startMs: number * widthMs,
      endMs: Math.min(durationMs, (number + 1) * widthMs),
      perSecond: { ok: rate(ok), failed: rate(failed), unknown: rate(unknown) },
      latency: latencyOf(ended),
    };
  });
}

/** After its last write a workload reads all of a primitive at full speed. That burst would flatten a plot. */
function withoutFinalReads(calls: readonly Call[]): readonly Call[] {
  // Lines of the history file are numbered from 1, so 0 means that there was no write.
  const lastWriteLine = calls.reduce((last, { isRead, line }) => (isRead ? last : Math.max(last, line)), 0);
  return lastWriteLine === 0 ? calls : calls.filter(({ line }) => line <= lastWriteLine);
}

/** The latency of the calls that succeeded. An `acquire` is left out, because it waits for a lock on purpose. */
export function latencyOf(calls: readonly Call[]): Latency | null {
  const timed = calls.filter((call) => call.outcome === 'ok' && call.function !== 'acquire');
  const sortedMs = timed.map(({ startMs, endMs }) => endMs - startMs).sort((a, b) => a - b);
  const at = (share: number): number => sortedMs[Math.ceil(share * sortedMs.length) - 1] ?? 0;
  return timed.length === 0 ? null : { medianMs: at(0.5), p99Ms: at(0.99), maxMs: at(1) };
}
