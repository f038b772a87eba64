import { setTimeout as sleep } from 'node:timers/promises';
import type { FlowTable } from '../../client/primitives/flow-table.js';
import type { Process } from '../history/recorder.js';
import { flowCalls } from './flow-calls.js';
import { KeyedSubject, type KeySource, movingKeys } from './keyed-subject.js';
import { repeatUntil, type Seat } from './subject.js';

const deviceCount = 5;
const lookEveryMs = 500;

/** Adds, updates, removes and reads flows, and notes each device that is rebuilt from checkpoints. */
export class FlowSubject extends KeyedSubject {
  private readonly rebuilds = new Map<string, number>();
  /** When the last successful observation began. A rebuild that is found later happened after this time. */
  private lookedAtMs = 0;
  private isWatched = false;
  private readonly name: string;

  constructor(name: string) {
    let values = 0;
    super(deviceKeys(), async ({ atomix, process }) =>
      flowCalls(await atomix.flowTable(name), process, () => ++values),
    );
    this.name = name;
  }

  async watch(newSeat: () => Seat): Promise<void> {
    if (this.isWatched) return;
    this.isWatched = true;
    const { atomix, process } = newSeat();
    const table = await atomix.flowTable(this.name);
    const follow = async (): Promise<void> => {
      while (table.status() !== 'INACTIVE')
        await Promise.all([this.look(table, process), sleep(lookEveryMs)]);
    };
    void follow();
  }

  override async conclude(newSeat: () => Seat, signal: AbortSignal): Promise<void> {
    await super.conclude(newSeat, signal);
    const { atomix, process } = newSeat();
    const table = await atomix.flowTable(this.name);
    await repeatUntil(() => this.look(table, process), signal);
  }

  /** Records each rebuild that is new since the last observation. Returns false if the cluster did not answer. */
  private async look(table: FlowTable, process: Process): Promise<boolean> {
    const beganAtMs = process.timeMs;
    try {
      for await (const { deviceId, rebuilds } of table.devices()) {
        if (rebuilds <= (this.rebuilds.get(deviceId) ?? 0)) continue;
        this.rebuilds.set(deviceId, rebuilds);
        process.note('rebuilt', [deviceId, this.lookedAtMs]);
      }
    } catch {
      return false;
    }
    this.lookedAtMs = Math.max(this.lookedAtMs, beganAtMs);
    return true;
  }
}

function deviceKeys(): KeySource {
  const keys = movingKeys();
  return (random) => {
    const key = keys(random);
    return `d${Number(key.slice(1)) % deviceCount}/${key}`;
  };
}
