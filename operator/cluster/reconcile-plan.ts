// The decisions of one reconcile of a cluster. This file does no I/O.
import type { ClusterGoal, ObservedNodes, ClusterStep } from '../../admin/cluster-goal.js';
import { planCluster } from '../../admin/cluster-plan.js';
import { planRoll, type PodState } from './roll-plan.js';

export interface ObservedPodsAndNodes extends ObservedNodes {
  /** The count is the largest of the StatefulSet's replicas, the spec's replicas and the length of the node list. */
  readonly podNames: readonly string[];
  readonly pods: readonly PodState[];
}

export interface ReconcilePlan {
  readonly step: ClusterStep;
  /** The number of replicas to set on the StatefulSet. */
  readonly replicas: number;
  /** The caller deletes this pod only once the StatefulSet would recreate it from the current spec. */
  readonly podToReplace: string | null;
}

export function planReconcile(goal: ClusterGoal, view: ObservedPodsAndNodes): ReconcilePlan {
  const step = planCluster(goal, { ...view, hasUnreachableNodes: view.nodes.length < view.podNames.length });
  const isConverged = step.kind === 'converged';
  // A scale-down stops a pod only after every partition has dropped the pod's node.
  const running = isConverged ? goal.nodeNames : view.podNames;
  const pods = running.map((name) => view.pods.find((pod) => pod.name === name) ?? null);
  // The roll, which replaces outdated pods one at a time, normally waits for a change of members to end. But no member
  // is moving while the change waits for quota, and the new pods may bring the memory that it needs.
  const isHeldBack = step.kind === 'wait' && step.reason === 'WouldPassQuota';
  const isQuiet = step.kind === 'wait' || isConverged;
  const podToReplace = isQuiet
    ? planRoll({ pods, nodes: view.nodes, isConverged: isConverged || isHeldBack })
    : null;
  return { step, replicas: running.length, podToReplace };
}
