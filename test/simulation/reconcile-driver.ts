import { ClusterAdmin } from '../../admin/cluster-admin.js';
import type { ClusterStep, ClusterBootstrapRecord } from '../../admin/cluster-goal.js';
import { leadersOf, nodeProblem } from '../../admin/cluster-health.js';
import { planCluster } from '../../admin/cluster-plan.js';
import { AtomixError } from '../../protocol/errors.js';
import type { NodeStatus } from '../../protocol/messages.js';
import type { World } from './world.js';

/** Nodes are not all seen at one instant, so a loss counts only once it has been reported this often in a row. */
const reconcilesToConfirmLoss = 20;

/** Stands where the operator does, and follows the same plan. */
export class ReconcileDriver {
  lastStep: ClusterStep | null = null;
  /** The nodes that were listed when the cluster was last seen converged. */
  convergedIds: string[] = [];
  /** When the last look began that found it converged, with every node whole and caught up. */
  healthyAtMs = 0;
  /** What the user has put into the annotation. */
  recoveryToken: string | undefined;
  private lossReportCount = 0;
  private isStoppedForApproval = false;
  private record: ClusterBootstrapRecord | null = null;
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

  get desiredMachines() {
    return this.world.machines.slice(0, this.goal.nodeCount);
  }

  changeGoal(goal: Partial<ReconcileDriver['goal']> = {}) {
    this.goal = { ...this.goal, ...goal };
    this.changes++;
  }

  get admins() {
    const { machines, controlProcess } = this.world;
    return new Map(machines.map((machine) => [machine.name, machine.admin(controlProcess)]));
  }

  /** The token that the plan has been offering for a while, if any. */
  get offeredToken() {
    const { lastStep, lossReportCount } = this;
    if (lastStep?.kind !== 'wait' || lossReportCount < reconcilesToConfirmLoss) return undefined;
    return /=([\w-]+)\.$/.exec(lastStep.message)![1];
  }

  /**
   * Ends only if the cluster has rightly stopped for a person's approval: a voter's volume is gone, and another
   * member cannot show that it has all it acknowledged. Nothing more can be asked of such a run.
   */
  async run() {
    while (!this.isStoppedForApproval) {
      await this.reconcile().catch((error: unknown) => {
        if (!(error instanceof AtomixError)) throw error;
      });
      await this.world.controlProcess.sleep(this.record ? 200 : 20);
    }
  }

  private async reconcile() {
    const { changes, recoveryToken } = this;
    const beganAtMs = this.world.scheduler.nowMs;
    const goal = {
      ...this.goal,
      recoveryToken,
      declaredOnly: false,
      nodeNames: this.desiredMachines.map((machine) => machine.name),
    };
    const cluster = await ClusterAdmin.observe(this.admins);
    const step = planCluster(goal, { record: this.record, nodes: cluster.nodes, newClusterId: 'simulated' });
    const isRepeated = JSON.stringify(step) === JSON.stringify(this.lastStep);
    if (!isRepeated) this.world.trace('driver', step);
    const isOffer = step.kind === 'wait' && step.message.includes('recover-from-survivors');
    this.lossReportCount = isOffer && isRepeated ? this.lossReportCount + 1 : 0;
    if (step.kind === 'salvage') this.world.count('salvage');
    if (step.kind === 'recover') this.world.count('recovery step');
    this.lastStep = step;
    if (this.offeredToken && !this.world.options.breaksRaft && this.isLossExplained(cluster.nodes)) {
      this.world.count('stopped for approval');
      this.isStoppedForApproval = true;
    }
    if (step.kind === 'record') this.record = step.record;
    else if ('node' in step) await cluster.applyStep(step);
    if (step.kind !== 'converged') return;
    this.convergedChanges = changes;
    const leaders = leadersOf(cluster.nodes);
    this.convergedIds = leaders[0]!.leader.nodeList!.nodes.map((node) => node.id);
    const isHealthy = (id: string) =>
      cluster.nodes.some((node) => node.id === id && nodeProblem(node, leaders) === null);
    if (this.convergedIds.every(isHealthy)) this.healthyAtMs = beganAtMs;
  }

  private isLossExplained(nodes: readonly NodeStatus[]) {
    const isGone = (id: string) =>
      this.world.volumeFaultIds.has(id) && !nodes.some((node) => node.id === id && node.problem === '');
    return nodes
      .flatMap(({ partitions }) => partitions)
      .some(({ lostTail, voters }) => lostTail && voters.some(({ id }) => isGone(id)));
  }
}
