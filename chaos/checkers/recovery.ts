import { formatDuration } from '../../base/duration.js';
import { groupBy } from '../../base/group-by.js';
import type { EntryOf } from '../history/format.js';
import type { FaultSpan, History } from '../history/history.js';
import { inconclusive, type Finding, formatSeconds } from './finding.js';

/** A write that only shows that its partition works. It was sent at `startMs`, and acknowledged at `timeMs`. */
type Probe = EntryOf<'probe'>;

/** The time from the end of a fault until the next disruptive fault begins or the history ends. */
interface QuietPeriod {
  readonly after: FaultSpan;
  readonly endMs: number;
}

/**
 * Each partition must acknowledge a write within `recoveryWithinMs` of each heal. A partition is excused only if
 * another disruptive fault is active before that deadline.
 */
export function* checkRecovery(history: History): Generator<Finding> {
  const { recoveryWithinMs } = history.run;
  const quietPeriods = quietPeriodsOf(history);
  for (const [partition, probes] of probesByPartition(history).entries()) {
    yield* checkInterruptedRecoveries(history, quietPeriods, partition, probes);
    for (const { after, endMs } of quietPeriods) {
      const deadlineMs = after.endMs + recoveryWithinMs;
      const first = probes.find(({ startMs }) => startMs >= after.endMs);
      if (first && first.timeMs <= deadlineMs) continue;
      if (endMs > deadlineMs) yield lateRecovery(partition, after, first, recoveryWithinMs);
      else if (endMs === history.durationMs) {
        yield inconclusive('Unfinished', `The history ends before partition ${partition} has recovered.`);
      }
    }
  }
}

/**
 * If each fault begins before the previous fault's recovery deadline, no single recovery is ever late. Such a run must
 * not pass if the partition never recovers, so this check adds up the quiet periods that had no write.
 */
function* checkInterruptedRecoveries(
  { run }: History,
  quietPeriods: readonly QuietPeriod[],
  partition: number,
  probes: readonly Probe[],
): Generator<Finding> {
  const afterDisruptive = quietPeriods.filter(({ after }) => !after.isMild).sort((a, b) => a.endMs - b.endMs);
  const byNextWrite = groupBy(afterDisruptive, ({ after }) =>
    probes.find(({ startMs }) => startMs >= after.endMs),
  );
  for (const [next, ofOutage] of byNextWrite) {
    const withoutWrite = ofOutage.filter(({ endMs }) => endMs < (next?.startMs ?? Infinity));
    const withoutWriteMs = withoutWrite.reduce((sumMs, { after, endMs }) => sumMs + endMs - after.endMs, 0);
    if (withoutWrite.length < 2 || withoutWriteMs <= run.recoveryWithinMs) continue;
    const problem = `Partition ${partition} took no write after ${withoutWrite.length} heals in a row, each cut short by the next fault`;
    yield inconclusive('NoRecoverySeen', `${problem}. Leave more than recoveryWithin between the faults.`);
  }
}

/** The longest time for which a partition acknowledged no probe, counted from the run's first probe. */
export function longestOutageMs(history: History): number {
  const beganMs = history.probes[0]?.timeMs ?? 0;
  let longestMs = 0;
  for (const probes of probesByPartition(history)) {
    let lastMs = beganMs;
    for (const timeMs of [...probes.map((probe) => probe.timeMs), history.durationMs]) {
      longestMs = Math.max(longestMs, timeMs - lastMs);
      lastMs = timeMs;
    }
  }
  return longestMs;
}

function probesByPartition({ run, probes }: History): Probe[][] {
  return Array.from({ length: run.partitions }, (_, number) =>
    probes.filter(({ partition }) => partition === number),
  );
}

function quietPeriodsOf({ faults, durationMs }: History): QuietPeriod[] {
  const spans = [...faults.values()];
  // A mild fault keeps no member out of a majority, so it excuses no outage. Every other fault is disruptive.
  const disruptive = spans.filter(({ isMild }) => !isMild).sort((a, b) => a.startMs - b.startMs);
  return spans.flatMap((after) => {
    const next = disruptive.find(({ endMs }) => endMs > after.endMs);
    return next && next.startMs <= after.endMs ? [] : { after, endMs: next?.startMs ?? durationMs };
  });
}

function lateRecovery(
  partition: number,
  after: FaultSpan,
  first: Probe | undefined,
  withinMs: number,
): Finding {
  const next = first
    ? `its next write was acknowledged at ${formatSeconds(first.timeMs)}`
    : 'it took no write after that';
  return {
    verdict: 'Failed',
    reason: 'SlowRecovery',
    message: `Partition ${partition} took no write within ${formatDuration(withinMs)} of a heal.`,
    proof: [`"${after.description}" ended at ${formatSeconds(after.endMs)}`, next],
  };
}
