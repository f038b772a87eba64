import { defaultTuning, type Tuning } from '../../node/partition/tuning.js';
import { Random } from '../support/random.js';
import { Invariants } from './invariants.js';
import { Machine } from './machine.js';
import { Network } from './network.js';
import { Scheduler, SimProcess } from './scheduler.js';

export interface WorldOptions {
  readonly seed: number;
  readonly machineCount: number;
  readonly tuning?: Partial<Tuning>;
  /** Raft promises nothing once volumes go back in time or a recovery is approved, so its invariants are off. */
  readonly breaksRaft?: boolean;
  readonly onTrace?: (line: string) => void;
}

/** Everything outside the production code: time, machines and the network between them. */
export class World {
  readonly random: Random;
  readonly scheduler: Scheduler;
  readonly network: Network;
  /** The process of whatever is not a node or a client. It is never paused. */
  readonly controlProcess: SimProcess;
  readonly machines: Machine[];
  readonly invariants = new Invariants(this);
  /** Of the members whose volumes have been lost or damaged. */
  readonly volumeFaultIds = new Set<string>();
  readonly tuning: Tuning;
  /** How often each thing of note happened, which shows what the runs really cover. */
  readonly counts: Record<string, number> = {};

  constructor(readonly options: WorldOptions) {
    this.random = new Random(options.seed);
    this.scheduler = new Scheduler(this.random);
    this.network = new Network(this.scheduler);
    this.controlProcess = new SimProcess(this.scheduler);
    this.tuning = { ...defaultTuning, digestEveryMs: 5_000, ...options.tuning };
    this.machines = Array.from(
      { length: options.machineCount },
      (_, index) => new Machine(`n${index}`, this),
    );
    for (const machine of this.machines) this.network.machines.set(machine.name, machine);
  }

  count(what: string) {
    this.counts[what] = (this.counts[what] ?? 0) + 1;
  }

  trace(message: string, fields?: object) {
    this.options.onTrace?.(
      `${this.scheduler.nowMs.toFixed(1).padStart(9)} ${message} ${JSON.stringify(fields) ?? ''}`,
    );
  }

  /** The machine that leads a partition in the latest term. */
  leaderOf(partition: number) {
    const termOf = (machine: Machine) => machine.replicas[partition]?.raft.leaderState?.term ?? 0;
    return this.machines.filter(termOf).sort((a, b) => termOf(b) - termOf(a))[0];
  }

  async until(what: string, condition: () => boolean, withinMs = 60_000) {
    const deadlineMs = this.scheduler.nowMs + withinMs;
    while (!condition()) {
      if (this.scheduler.nowMs > deadlineMs)
        throw new Error(`no progress: waited ${withinMs} ms for ${what}`);
      await this.controlProcess.sleep(20);
    }
  }
}
