// What a run records besides its calls: whether each partition accepts writes, and which node leads it.
import { setTimeout as sleep } from 'node:timers/promises';
import type { NodeAdmin } from '../../admin/node-admin.js';
import type { AtomicCounter } from '../../client/primitives/atomic-counter.js';
import { timeoutMsMax } from '../../client/session/pending-call.js';
import type { Recorder } from '../history/recorder.js';

const leaderPollIntervalMs = 250;

/** Keeps incrementing a counter in each partition, and records each success for the recovery check. */
export class Probes {
  /** For each partition, when its last acknowledged probe was sent. */
  private readonly sentAtMs: number[];
  private readonly counters: readonly AtomicCounter[];
  private readonly recorder: Recorder;

  /** `counters` has one counter for each partition, in the order of the partitions. */
  constructor(counters: readonly AtomicCounter[], recorder: Recorder) {
    this.counters = counters;
    this.recorder = recorder;
    this.sentAtMs = counters.map(() => -1);
  }

  haveAllSucceededSince(timeMs: number): boolean {
    return this.sentAtMs.every((sentAtMs) => sentAtMs >= timeMs);
  }

  async run(signal: AbortSignal): Promise<void> {
    const everyMs = Math.max(100, 20 * this.counters.length);
    const probe = async (counter: AtomicCounter, partition: number): Promise<void> => {
      const startMs = this.recorder.timeMs;
      await counter.increment(1, { timeoutMs: timeoutMsMax, signal });
      this.sentAtMs[partition] = startMs;
      this.recorder.write({ type: 'probe', timeMs: this.recorder.timeMs, startMs, partition });
    };
    await Promise.all(
      this.counters.map((counter, partition) => repeat(() => probe(counter, partition), everyMs, signal)),
    );
  }
}

export class LeaderObserver {
  private readonly terms = new Map<number, number>();
  private readonly recorder: Recorder;

  constructor(recorder: Recorder) {
    this.recorder = recorder;
  }

  /** Polls one node and records each new leader. Nodes are polled separately, so a node that hangs delays no other. */
  watch(admin: NodeAdmin, signal: AbortSignal): void {
    const { terms, recorder } = this;
    const ask = async (): Promise<void> => {
      const { name: node, partitions } = await admin.status();
      for (const { partition, role, term } of partitions) {
        if (role !== 'leader' || term <= (terms.get(partition) ?? 0)) continue;
        terms.set(partition, term);
        recorder.write({ type: 'leader', timeMs: recorder.timeMs, partition, term, node });
      }
    };
    void repeat(ask, leaderPollIntervalMs, signal);
  }
}

/** Ignores errors, which are expected under faults. A failure shows in the history as a gap between successes. */
async function repeat(attempt: () => Promise<void>, everyMs: number, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    await attempt().catch(() => undefined);
    await sleep(everyMs, null, { signal }).catch(() => null);
  }
}
