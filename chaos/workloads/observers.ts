// What a run records besides its calls: whether each partition accepts writes, and which node leads it.
import { setTimeout as sleep } from 'node:timers/promises';
import type { NodeAdmin } from '../../admin/node-admin.js';
import type { AtomicCounter } from '../../client/primitives/atomic-counter.js';
import { timeoutMsMax } from '../../client/session/pending-call.js';
import type { Recorder } from '../history/recorder.js';

const leaderPollIntervalMs = 250;

/**
 * Keeps incrementing `counters`, one for each partition in order, and records each success for the recovery check.
 * Each increment is called a probe, because its only purpose is to show that its partition takes writes.
 * Returns a function that tells whether every partition has acknowledged a probe that was sent since a given time.
 */
export function startProbes(
  counters: readonly AtomicCounter[],
  recorder: Recorder,
  signal: AbortSignal,
): (timeMs: number) => boolean {
  // This allows at most 10 probes a second for one partition, and 50 for all together.
  const everyMs = Math.max(100, 20 * counters.length);
  // For each partition, when its last acknowledged probe was sent, or -1 if there has been none.
  const sentAtMs = counters.map(() => -1);
  for (const [partition, counter] of counters.entries()) {
    const probe = async (): Promise<void> => {
      const startMs = recorder.timeMs;
      await counter.increment(1, { timeoutMs: timeoutMsMax, signal });
      sentAtMs[partition] = startMs;
      recorder.write({ type: 'probe', timeMs: recorder.timeMs, startMs, partition });
    };
    void repeat(probe, everyMs, signal);
  }
  return (timeMs) => sentAtMs.every((atMs) => atMs >= timeMs);
}

/**
 * Returns a function that starts to poll one node and records each new leader. Nodes are polled separately, so a node
 * that hangs delays no other.
 */
export function leaderWatcher(recorder: Recorder, signal: AbortSignal): (admin: NodeAdmin) => void {
  const terms = new Map<number, number>();
  const ask = async (admin: NodeAdmin): Promise<void> => {
    const { name: node, partitions } = await admin.status();
    for (const { partition, role, term } of partitions) {
      if (role !== 'leader' || term <= (terms.get(partition) ?? 0)) continue;
      terms.set(partition, term);
      recorder.write({ type: 'leader', timeMs: recorder.timeMs, partition, term, node });
    }
  };
  return (admin) => void repeat(() => ask(admin), leaderPollIntervalMs, signal);
}

/** Ignores errors, which are expected under faults. A failure shows in the history as a gap between successes. */
async function repeat(attempt: () => Promise<void>, everyMs: number, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    await attempt().catch(() => undefined);
    await sleep(everyMs, null, { signal }).catch(() => null);
  }
}
