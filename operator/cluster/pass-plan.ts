// All that one pass decides. Nothing here talks to Kubernetes.
import type { ClusterGoal, ObservedNodes, ClusterStep } from '../../admin/cluster-goal.js';
import { planCluster } from '../../admin/cluster-plan.js';
import { planRoll, type PodState } from './roll-plan.js';

export interface PassView extends ObservedNodes {
  /** As many as the StatefulSet has, the spec wants or the nodes list. */
  readonly podNames: readonly string[];
  readonly pods: readonly PodState[];
}

export interface PassPlan {
  readonly step: ClusterStep;
  /** For the StatefulSet. */
  readonly replicas: number;
  /** It is deleted only once the StatefulSet would make it anew from the current spec. */
  readonly podToReplace: string | null;
}

export function planPass(goal: ClusterGoal, view: PassView): PassPlan {
  const step = planCluster(goal, { ...view, hasSilentNodes: view.nodes.length < view.podNames.length });
  const isConverged = step.kind === 'converged';
  // A pod stops only once every partition has dropped it.
  const running = isConverged ? goal.nodeNames : view.podNames;
  const pods = running.map((name) => view.pods.find((pod) => pod.name === name) ?? null);
  // No member is moving then, and the roll may be what brings the memory.
  const isHeldBack = step.kind === 'wait' && step.reason === 'WouldPassQuota';
  const isQuiet = step.kind === 'wait' || isConverged;
  const podToReplace = isQuiet
    ? planRoll({ pods, nodes: view.nodes, isConverged: isConverged || isHeldBack })
    : null;
  return { step, replicas: running.length, podToReplace };
}
