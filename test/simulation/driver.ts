import { ClusterAdmin } from '../../client/admin/cluster-admin.js';
import { leadersOf } from '../../client/admin/cluster-health.js';
import { type ClusterStep, type FoundingRecord, planCluster } from '../../client/admin/cluster-plan.js';
import { AtomixError } from '../../protocol/errors.js';
import type { World } from './world.js';

/** Stands where the operator does, and follows the same plan. */
export class Driver {
  lastStep: ClusterStep | null = null;
  /** The nodes that were listed when the cluster was last seen converged. */
  convergedIds: string[] = [];
  private record: FoundingRecord | null = null;
  private changes = 0;
  private convergedChanges = -1;

  constructor(
    private readonly world: World,
    public goal: { nodeCount: number; partitionCount: number; replicationFactor: number },
  ) {}

  /** Whether the cluster has been seen to converge since the goal last changed. */
  get hasConverged() {
    return this.convergedChanges === this.changes;
  }

  get wanted() {
    return this.world.machines.slice(0, this.goal.nodeCount);
  }

  change(goal: Partial<Driver['goal']> = {}) {
    this.goal = { ...this.goal, ...goal };
    this.changes++;
  }

  async run() {
    for (;;) {
      await this.pass().catch((error: unknown) => {
        if (!(error instanceof AtomixError)) throw error;
      });
      await this.world.outside.sleep(this.record ? 200 : 20);
    }
  }

  private async pass() {
    const { machines, outside } = this.world;
    const { changes } = this;
    const goal = { ...this.goal, declaredOnly: false, nodeNames: this.wanted.map((machine) => machine.name) };
    const cluster = await ClusterAdmin.observe(
      new Map(machines.map((machine) => [machine.name, machine.admin(outside)])),
    );
    const step = planCluster(goal, { record: this.record, nodes: cluster.nodes, newClusterId: 'simulated' });
    if (JSON.stringify(step) !== JSON.stringify(this.lastStep)) this.world.trace('driver', step);
    this.lastStep = step;
    if (step.kind === 'record') this.record = step.record;
    else if ('node' in step) await cluster.carryOut(step);
    if (step.kind !== 'converged') return;
    this.convergedChanges = changes;
    this.convergedIds = leadersOf(cluster.nodes)[0]!.leader.nodeList!.nodes.map((node) => node.id);
  }
}
