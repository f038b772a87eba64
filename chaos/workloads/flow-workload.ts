import { setTimeout as sleep } from 'node:timers/promises';
import { flowEntry, flowRule } from '../../client/flows/flow-rule.js';
import type { FlowRule } from '../../client/flows/flow-types.js';
import type { FlowTable } from '../../client/primitives/flow-table.js';
import type { Process } from '../history/recorder.js';
import { type KeyedCalls, KeyedWorkload, type KeySource, slidingWindowKeys } from './keyed-workload.js';
import { repeatUntil, type WorkloadClient } from './primitive-workload.js';

const deviceCount = 5;
const observeIntervalMs = 500;

/**
 * Adds, updates, removes and reads flows. It also notes in the history each device that is rebuilt from checkpoints,
 * because a rebuild may lose acknowledged writes.
 */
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
    // This is called once for each watching client, but one observer of rebuilds is enough.
    if (this.isWatched) return;
    this.isWatched = true;
    const { atomix, process } = newClient();
    const table = await atomix.flowTable(this.name);
    const follow = async (): Promise<void> => {
      // A handle becomes inactive when its client closes, at the end of the run.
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
    // The window's keys are `k0`, `k1` and so on, and the number chooses the device.
    return `d${Number(key.slice(1)) % deviceCount}/${key}`;
  };
}

/** A key has the form `DEVICE/FLOW`. Every rule has the creation time 0, so that no call is ignored as outdated. */
function ruleOf(key: string): FlowRule {
  const [deviceId = '', name] = key.split('/');
  return flowRule({ deviceId, appId: 1, priority: 100, selector: { name }, created: 0 });
}

/** The recorded calls on a flow table. A flow's packet count serves as its value, and is unique to each write. */
export function flowCalls(
  table: FlowTable,
  process: Pick<Process, 'call'>,
  nextValue: () => number,
): KeyedCalls {
  const deviceOf = (key: string): ReturnType<FlowTable['device']> => table.device(ruleOf(key).deviceId);
  const add = (key: string): Promise<boolean> => {
    const packets = nextValue();
    const entry = flowEntry(ruleOf(key), { packets, created: 0 });
    return process.call('add', [key, packets], async () => {
      await deviceOf(key).add(entry);
      return [];
    });
  };
  const update = (key: string): Promise<boolean> => {
    const packets = nextValue();
    return process.call('update', [key, packets], async () => [
      await deviceOf(key).update(ruleOf(key), (entry) => {
        const found = entry.packets;
        entry.packets = packets;
        return found;
      }),
    ]);
  };
  const remove = (key: string): Promise<boolean> =>
    process.call('delete', [key], async () => [(await deviceOf(key).remove(ruleOf(key)))?.packets ?? null]);
  return {
    read: (key) =>
      process.call('read', [key], async () => [
        (await deviceOf(key).getFlowEntry(ruleOf(key)))?.packets ?? null,
      ]),
    writes: [add, update, remove],
  };
}
