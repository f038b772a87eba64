// Which pod to replace next. Nothing here talks to Kubernetes.
import { leadersOf, type LedPartition, nodeProblem } from '../../admin/cluster-health.js';
import { NodeState, type NodeStatus } from '../../protocol/messages.js';

export interface PodState {
  readonly name: string;
  /** It was made from the spec as that is now. */
  readonly isCurrent: boolean;
  readonly isReady: boolean;
  readonly isStopping: boolean;
}

export interface RollView {
  /** For each ordinal that should run. Null where there is no pod. */
  readonly pods: readonly (PodState | null)[];
  /** Of those that answered. */
  readonly nodes: readonly NodeStatus[];
  /** No partition is changing its members. */
  readonly isConverged: boolean;
}

/** The pod to delete now, or null. Its node hands over what it leads before it stops. */
export function planRoll({ pods, nodes, isConverged }: RollView): string | null {
  const present = pods.filter((pod) => pod !== null);
  const nodeOf = ({ name }: PodState): NodeStatus | undefined => nodes.find((node) => node.name === name);
  // Until a new pod has shown that it can run, no other is given the same spec.
  const isOneUnderWay = present.some((pod) => pod.isStopping || (pod.isCurrent && !nodeOf(pod)));
  if (isOneUnderWay || present.length < pods.length) return null;

  const leaders = leadersOf(nodes);
  const isHealthy = (pod: PodState): boolean => {
    const node = nodeOf(pod);
    return pod.isReady && node !== undefined && nodeProblem(node, leaders) === null;
  };
  const outdated = present.filter(({ isCurrent }) => !isCurrent).reverse();
  const areFlowsHeld = nodes.every(({ flowsPending }) => flowsPending === 0);
  const mayLoseOne = areFlowsHeld && present.filter(({ isCurrent }) => isCurrent).every(isHealthy);
  const isServing = (pod: PodState): boolean => pod.isReady && nodeOf(pod) !== undefined;
  const unhealthy = outdated.filter((pod) => !isHealthy(pod) && (mayLoseOne || !isServing(pod)));
  const idle = unhealthy.find((pod) => isDispensable(pod, nodeOf(pod), leaders));
  if (idle) return idle.name;

  const isSettled = isConverged && areFlowsHeld && present.every(isHealthy);
  const leadCount = ({ name }: PodState): number => leaders.filter((led) => led?.leader.name === name).length;
  return isSettled ? (outdated.sort((a, b) => leadCount(a) - leadCount(b))[0]?.name ?? null) : null;
}

/** For an unhealthy pod: whether no partition is the worse for its restart. */
function isDispensable(
  pod: PodState,
  node: NodeStatus | undefined,
  leaders: readonly (LedPartition | null)[],
): boolean {
  if (node && node.state !== NodeState.MEMBER) return true;
  const hasServed = pod.isReady || node?.ready === true;
  if (leaders.length === 0) return !hasServed;
  return leaders.every((led) => {
    if (led === null) return !hasServed;
    const voters = led.status.members.filter(({ voter }) => voter);
    const rest = voters.filter(({ name, caughtUp }) => caughtUp && name !== pod.name);
    return rest.length > voters.length / 2;
  });
}
