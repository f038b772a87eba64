import type { Logger } from '../../base/logger.js';
import type { NodeInfo } from '../../protocol/messages.js';
import type { LeaderState } from '../raft/leader-state.js';
import { voterIds } from '../raft/membership.js';
import type { RaftLog } from '../raft/raft-log.js';
import { type MembershipStep, planMembership } from './membership-plan.js';

/** The preferred leader must be eligible for this long before a transfer, so that a flapping node is not chosen. */
const balanceAfterTicks = 40;
/** Writes wait during a leadership transfer, so a failed transfer is not retried until this much later. */
const transferRetryTicks = 30;

/** What a partition knows of the cluster around it. */
export interface ClusterView {
  /**
   * The nodes that should hold this partition, with the preferred leader first. `generation` is the version of the
   * cluster's node list that they come from. `declaredOnly` is that list's ban on clients creating primitives.
   */
  wanted(): {
    readonly generation: number;
    readonly declaredOnly: boolean;
    readonly nodes: readonly NodeInfo[];
  };
  canLead(id: string): boolean;
  /** Whether any node is over its quota. */
  isFull(): boolean;
  /** The latest version of the protocol that every node is known to speak. */
  protocolVersion(): number;
}

export interface MembershipReconcilerParts {
  /** This node's id. */
  readonly id: string;
  readonly partition: number;
  readonly leaderState: LeaderState;
  readonly raftLog: RaftLog;
  readonly cluster: ClusterView;
  readonly logger: Logger;
}

/** Runs on a leader. It moves the membership towards the wanted nodes, and the leadership to the preferred node. */
export class MembershipReconciler {
  private preferredEligibleTicks = 0;
  private transferBackoffTicks = 0;
  private readonly parts: MembershipReconcilerParts;

  constructor(parts: MembershipReconcilerParts) {
    this.parts = parts;
  }

  /** The generation of the node list that the committed membership matches, or 0 if it has not converged. */
  get convergedGeneration(): number {
    const { raftLog, leaderState } = this.parts;
    const isCommitted = leaderState.hasCommittedInTerm && raftLog.membershipIndex <= raftLog.commitIndex;
    return isCommitted && this.plan().kind === 'converged' ? raftLog.membership.generation : 0;
  }

  /** Whether some other voter could become the leader now. */
  get hasSuccessor(): boolean {
    return this.successors().length > 0;
  }

  /** `mustStepDown` is true while the node is shutting down or cannot write to its disk. */
  tick(mustStepDown: boolean): void {
    const { leaderState, partition, logger } = this.parts;
    this.transferBackoffTicks--;
    if (mustStepDown) return this.transferLeadership(this.successors()[0], 'this node cannot lead');
    if (!leaderState.canChangeMembers) return;
    const step = this.plan();
    if (step.kind === 'handOver')
      this.transferLeadership(this.successors()[0], 'this node is leaving the partition');
    if (step.kind === 'converged') this.balanceLeadership();
    if (step.kind === 'change') {
      logger.info({ partition, change: step.reason }, 'changing members');
      leaderState.changeMembers(step.membership);
    }
  }

  private plan(): MembershipStep {
    const { id, raftLog, leaderState, cluster } = this.parts;
    const { generation, nodes } = cluster.wanted();
    return planMembership({
      leaderId: id,
      membership: raftLog.membership,
      generation,
      wanted: nodes,
      isActive: (member) => leaderState.isActive(member),
      isCaughtUp: (member) => leaderState.isCaughtUp(member),
    });
  }

  private balanceLeadership(): void {
    const preferred = this.parts.cluster.wanted().nodes[0]?.id;
    this.preferredEligibleTicks = this.successors()[0] === preferred ? this.preferredEligibleTicks + 1 : 0;
    if (this.preferredEligibleTicks < balanceAfterTicks) return;
    this.preferredEligibleTicks = 0;
    this.transferLeadership(preferred, 'to spread the leaders');
  }

  /** The other voters that could become the leader now, with the wanted nodes first. */
  private successors(): string[] {
    const { id, raftLog, leaderState, cluster } = this.parts;
    const voters = voterIds(raftLog.membership);
    const ranked = new Set([...cluster.wanted().nodes.map((node) => node.id), ...voters]);
    return [...ranked].filter(
      (other) =>
        other !== id && voters.includes(other) && leaderState.isCaughtUp(other) && cluster.canLead(other),
    );
  }

  private transferLeadership(to: string | undefined, reason: string): void {
    const { leaderState, partition, logger } = this.parts;
    if (to === undefined || this.transferBackoffTicks > 0) return;
    this.transferBackoffTicks = transferRetryTicks;
    logger.info({ partition, to, reason }, 'handing over the lead');
    leaderState.transferTo(to);
  }
}
