// Decides which pod a rolling update replaces next. This file does no I/O.
import { hasMajorityWithout, type Leaders, leadersOf, nodeProblem } from '../../admin/cluster-health.js';
import { NodeState, type NodeStatus } from '../../protocol/messages.js';

export interface PodState {
  readonly name: string;
  /** Whether the pod was created from the current spec. */
  readonly isCurrent: boolean;
  readonly isReady: boolean;
  readonly isStopping: boolean;
}

export interface ObservedRollout {
  /** One entry for each ordinal that should be running. The entry is null if the pod does not exist. */
  readonly pods: readonly (PodState | null)[];
  /** The statuses of the nodes that answered. */
  readonly nodes: readonly NodeStatus[];
  /** True if no partition is changing its members. */
  readonly isConverged: boolean;
}

/** Returns the pod to delete now, or null. The pod's node transfers its leaderships by itself before it stops. */
export function planRoll({ pods, nodes, isConverged }: ObservedRollout): string | null {
  const present = pods.filter((pod) => pod !== null);
  const nodeOf = ({ name }: PodState): NodeStatus | undefined => nodes.find((node) => node.name === name);
  // No other pod is replaced until the last new pod has shown that the current spec can run.
  const isOneUnderWay = present.some((pod) => pod.isStopping || (pod.isCurrent && !nodeOf(pod)));
  if (isOneUnderWay || present.length < pods.length) return null;

  const leaders = leadersOf(nodes);
  const isHealthy = (pod: PodState): boolean => {
    const node = nodeOf(pod);
    return pod.isReady && node !== undefined && nodeProblem(node, leaders) === null;
  };
  const outdated = present.filter(({ isCurrent }) => !isCurrent).reverse();
  // Flows bypass Raft, so a quorum does not protect them. `flowsPending` is 0 once a node's flows have their copies.
  const areFlowsBackedUp = nodes.every(({ flowsPending }) => flowsPending === 0);
  const mayLoseOne = areFlowsBackedUp && present.filter(({ isCurrent }) => isCurrent).every(isHealthy);
  // Unhealthy outdated pods go first, without waiting for a healthy cluster, because the new spec may be their fix.
  // One that still serves calls waits for `mayLoseOne`: flows have their copies, and every new pod is healthy.
  const isServing = (pod: PodState): boolean =>
    nodeOf(pod) !== undefined && (pod.isReady || nodeOf(pod)?.ready === true);
  const unhealthy = outdated.filter((pod) => !isHealthy(pod) && (mayLoseOne || !isServing(pod)));
  const restartable = unhealthy.find((pod) => isSafeToRestart(pod, nodeOf(pod), leaders));
  if (restartable) return restartable.name;

  const isSettled = isConverged && areFlowsBackedUp && present.every(isHealthy);
  const leadCount = ({ name }: PodState): number => leaders.filter((led) => led?.leader.name === name).length;
  return isSettled ? (outdated.sort((a, b) => leadCount(a) - leadCount(b))[0]?.name ?? null) : null;
}

/**
 * Whether an unhealthy pod can be restarted without harming any partition. A partition with a leader must keep a
 * majority without the pod. One without a leader cannot be judged, so then only a pod that is not ready may go.
 */
function isSafeToRestart(pod: PodState, node: NodeStatus | undefined, leaders: Leaders): boolean {
  if (node && node.state !== NodeState.MEMBER) return true;
  const hasServed = pod.isReady || node?.ready === true;
  if (leaders.length === 0) return !hasServed;
  return leaders.every((led) => (led ? hasMajorityWithout(led, { name: pod.name }) : !hasServed));
}
