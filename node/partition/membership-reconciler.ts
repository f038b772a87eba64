import type { Log } from '../../base/log.js';
import type { NodeInfo } from '../../protocol/messages.js';
import type { Leadership } from '../raft/leadership.js';
import { voterIds } from '../raft/membership.js';
import type { RaftLog } from '../raft/raft-log.js';
import { type MembershipStep, planMembership } from './membership-plan.js';

/** The preferred leader must be eligible for this long before a transfer, so that a flapping node is not chosen. */
const balanceAfterTicks = 40;
/** Writes wait during a leadership transfer, so a failed transfer is not retried until this much later. */
const handOverEveryTicks = 30;

/** What a partition knows of the cluster around it. */
export interface ClusterView {
  wanted(): {
    readonly generation: number;
    readonly declaredOnly: boolean;
    readonly nodes: readonly NodeInfo[];
  };
  canLead(id: string): boolean;
  /** Whether any node is over its quota. */
  isFull(): boolean;
}

export interface MembershipReconcilerParts {
  readonly id: string;
  readonly partition: number;
  readonly leadership: Leadership;
  readonly raftLog: RaftLog;
  readonly cluster: ClusterView;
  readonly log: Log;
}

/** Runs on a leader. It moves the membership towards the wanted nodes, and the leadership to the preferred node. */
export class MembershipReconciler {
  private preferredFitTicks = 0;
  private handOverPauseTicks = 0;
  private readonly parts: MembershipReconcilerParts;

  constructor(parts: MembershipReconcilerParts) {
    this.parts = parts;
  }

  /** The generation of the node list that the committed membership matches, or 0 if it has not converged. */
  get convergedGeneration(): number {
    const { raftLog, leadership } = this.parts;
    const isCommitted = leadership.hasCommittedInTerm && raftLog.membershipIndex <= raftLog.commitIndex;
    return isCommitted && this.plan().kind === 'converged' ? raftLog.membership.generation : 0;
  }

  /** Whether some other voter could become the leader now. */
  get hasSuccessor(): boolean {
    return this.successors().length > 0;
  }

  /** `mustStepDown` is true while the node is shutting down or cannot write to its disk. */
  tick(mustLeave: boolean): void {
    const { leadership, partition, log } = this.parts;
    this.handOverPauseTicks--;
    if (mustLeave) return this.handOver(this.successors()[0], 'this node cannot lead');
    if (!leadership.canChangeMembers) return;
    const step = this.plan();
    if (step.kind === 'handOver') this.handOver(this.successors()[0], 'this node is leaving the partition');
    if (step.kind === 'converged') this.balance();
    if (step.kind === 'change') {
      log.info({ partition, change: step.reason }, 'changing members');
      leadership.changeMembers(step.membership);
    }
  }

  private plan(): MembershipStep {
    const { id, raftLog, leadership, cluster } = this.parts;
    const { generation, nodes } = cluster.wanted();
    return planMembership({
      leaderId: id,
      membership: raftLog.membership,
      generation,
      wanted: nodes,
      isActive: (member) => leadership.isActive(member),
      isCaughtUp: (member) => leadership.isCaughtUp(member),
    });
  }

  private balance(): void {
    const preferred = this.parts.cluster.wanted().nodes[0]?.id;
    this.preferredFitTicks = this.successors()[0] === preferred ? this.preferredFitTicks + 1 : 0;
    if (this.preferredFitTicks < balanceAfterTicks) return;
    this.preferredFitTicks = 0;
    this.handOver(preferred, 'to spread the leaders');
  }

  /** The other voters that could become the leader now, with the wanted nodes first. */
  private successors(): string[] {
    const { id, raftLog, leadership, cluster } = this.parts;
    const voters = voterIds(raftLog.membership);
    const ranked = new Set([...cluster.wanted().nodes.map((node) => node.id), ...voters]);
    return [...ranked].filter(
      (other) =>
        other !== id && voters.includes(other) && leadership.isCaughtUp(other) && cluster.canLead(other),
    );
  }

  private handOver(to: string | undefined, reason: string): void {
    const { leadership, partition, log } = this.parts;
    if (to === undefined || this.handOverPauseTicks > 0) return;
    this.handOverPauseTicks = handOverEveryTicks;
    log.info({ partition, to, reason }, 'handing over the lead');
    leadership.transferTo(to);
  }
}
