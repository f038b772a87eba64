import { setTimeout as sleep } from 'node:timers/promises';
import type { FlowTable } from '../../client/primitives/flow-table.js';
import type { Process } from '../history/recorder.js';
import { flowCalls } from './flow-calls.js';
import { KeyedWorkload, type KeySource, slidingWindowKeys } from './keyed-workload.js';
import { repeatUntil, type WorkloadClient } from './primitive-workload.js';

const deviceCount = 5;
const observeIntervalMs = 500;

/** Adds, updates, removes and reads flows, and notes each device that is rebuilt from checkpoints. */
export class FlowWorkload extends KeyedWorkload {
  private readonly rebuildCounts = new Map<string, number>();
  /** When the last successful observation began. A rebuild that is found later happened after this time. */
  private observedAtMs = 0;
  private isWatched = false;
  private readonly name: string;

  constructor(name: string) {
    let values = 0;
    super(deviceKeys(), async ({ atomix, process }) =>
      flowCalls(await atomix.flowTable(name), process, () => ++values),
    );
    this.name = name;
  }

  async watch(newClient: () => WorkloadClient): Promise<void> {
    if (this.isWatched) return;
    this.isWatched = true;
    const { atomix, process } = newClient();
    const table = await atomix.flowTable(this.name);
    const follow = async (): Promise<void> => {
      while (table.status() !== 'INACTIVE')
        await Promise.all([this.observeRebuilds(table, process), sleep(observeIntervalMs)]);
    };
    void follow();
  }

  override async makeFinalCalls(newClient: () => WorkloadClient, signal: AbortSignal): Promise<void> {
    await super.makeFinalCalls(newClient, signal);
    const { atomix, process } = newClient();
    const table = await atomix.flowTable(this.name);
    await repeatUntil(() => this.observeRebuilds(table, process), signal);
  }

  /** Records each rebuild that is new since the last observation. Returns false if the cluster did not answer. */
  private async observeRebuilds(table: FlowTable, process: Process): Promise<boolean> {
    const beganAtMs = process.timeMs;
    try {
      for await (const { deviceId, rebuilds } of table.devices()) {
        if (rebuilds <= (this.rebuildCounts.get(deviceId) ?? 0)) continue;
        this.rebuildCounts.set(deviceId, rebuilds);
        process.note('rebuilt', [deviceId, this.observedAtMs]);
      }
    } catch {
      return false;
    }
    this.observedAtMs = Math.max(this.observedAtMs, beganAtMs);
    return true;
  }
}

function deviceKeys(): KeySource {
  const keys = slidingWindowKeys();
  return (random) => {
    const key = keys(random);
    return `d${Number(key.slice(1)) % deviceCount}/${key}`;
  };
}
