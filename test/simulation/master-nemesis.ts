// Faults aimed at a device's master. Those of the nemesis seldom line up as these do.
import { bucketCount } from '../../protocol/primitives/flows.js';
import type { Machine } from './machine.js';
import type { MessageFilter } from './network.js';
import type { World } from './world.js';

const failoverTimeoutMs = 6_000;
const burstWrites = 8 * bucketCount;

export class MasterNemesis {
  private endMs = 0;
  /** Gets no flows. While it is a backup the device is short of one, and a deposed master keeps its copy. */
  private laggingMachine: Machine | null = null;

  constructor(
    private readonly world: World,
    private readonly deviceId: string,
  ) {}

  async run(durationMs: number) {
    const { random, scheduler, network } = this.world;
    const hunt = random.pick(['topple', 'estrange'] as const);
    this.laggingMachine = random.chance(0.7) ? random.pick(this.world.machines) : null;
    this.endMs = scheduler.nowMs + durationMs;
    while (scheduler.nowMs < this.endMs) {
      await this.sleep(random.exponential(1_000));
      const master = this.activeMaster();
      if (!master) continue;
      network.messageFilter = this[hunt](master);
      this.world.count(`fault ${hunt} master`);
      this.world.trace(`fault ${hunt} master ${master.name}`);
      await this.untilReplaced(master);
    }
    network.messageFilter = null;
  }

  /** Isolates it while it is busy, so that its clock runs ahead. It comes back as its successor is cut off. */
  private topple(master: Machine): MessageFilter {
    master.post(() => {
      for (let count = 0; count < burstWrites; count++) {
        const flow = { bucket: count % bucketCount, key: 'burst', body: `${count}`, appId: 2, created: 0 };
        this.deviceOn(master)
          ?.table.add(flow)
          .catch(() => undefined);
      }
    });
    return (from, to, { body }) => {
      const isLagging = to === this.laggingMachine?.name && body?.$case === 'flows';
      return from === master.name || to === master.name || isLagging ? null : 0;
    };
  }

  /** The in-sync replicas lose the log, and so hear of no new term. Flows still pass, slowly. */
  private estrange(master: Machine): MessageFilter {
    const { machines, random } = this.world;
    const { inSync } = this.deviceOn(master)!.replica.record;
    const names = machines
      .filter(({ node }) => inSync.includes(node?.member?.flows.incarnation ?? ''))
      .map(({ name }) => name);
    return (from, to, { body }) => {
      if (names.includes(from) === names.includes(to)) return 0;
      return body?.$case === 'flows' ? random.int(50, 300) : null;
    };
  }

  private async untilReplaced(master: Machine) {
    const { scheduler } = this.world;
    const deadlineMs = Math.min(this.endMs, scheduler.nowMs + failoverTimeoutMs);
    while (scheduler.nowMs < deadlineMs && (this.activeMaster() ?? master) === master) await this.sleep(50);
  }

  private activeMaster() {
    const termOf = (machine: Machine) => {
      const mastery = this.deviceOn(machine)?.replica.masterTerm;
      return mastery?.phase === 'active' ? mastery.record.term : 0;
    };
    return this.world.machines.filter(termOf).sort((a, b) => termOf(b) - termOf(a))[0];
  }

  private deviceOn(machine: Machine) {
    return machine.node?.member?.flows.hosts[0]?.devices.get(this.deviceId);
  }

  private sleep(forMs: number) {
    const { controlProcess, scheduler } = this.world;
    return controlProcess.sleep(Math.min(forMs, Math.max(0, this.endMs - scheduler.nowMs) + 1));
  }
}
