// Computes an AtomixCluster's status from its observed state. This file does no I/O.
import type { V1Pod, V1StatefulSetSpec, V1StatefulSetStatus } from '@kubernetes/client-node';
import type { ClusterStep } from '../../admin/cluster-goal.js';
import {
  divergencesOf,
  type Leaders,
  leadersOf,
  nodeProblem,
  rebuildsOf,
} from '../../admin/cluster-health.js';
import { clusterLabel, type ClusterResource, podNames } from '../../kube/cluster-names.js';
import type { LiveObject } from '../../kube/objects.js';
import type { NodeStatus } from '../../protocol/messages.js';
import { clusterAnnotations } from '../../protocol/resources/annotations.js';
import {
  type DesiredCondition,
  falseCondition,
  type StatusUpdate,
  trueCondition,
  waitingCondition,
} from '../runtime/status-writer.js';
import type { PodState } from './roll-plan.js';

export type LiveStatefulSet = LiveObject<
  V1StatefulSetSpec & { readonly replicas: number },
  V1StatefulSetStatus
>;

export interface ObservedClusterState {
  readonly cluster: ClusterResource;
  /** Null only if the cluster has been paused ever since it was created. */
  readonly statefulSet: LiveStatefulSet | null;
  readonly nodes: readonly NodeStatus[];
  readonly pods: readonly V1Pod[];
  readonly podStates: readonly PodState[];
  readonly step: ClusterStep;
  /** Why the objects could not be brought in line with the spec. */
  readonly refusal: DesiredCondition | null;
  readonly volumesCondition: DesiredCondition | null;
  readonly isPaused: boolean;
}

const pausedCondition: DesiredCondition = trueCondition(
  'Annotated',
  `The operator changes nothing while the annotation ${clusterAnnotations.paused} is true.`,
);

export function clusterStatus(observed: ObservedClusterState): StatusUpdate {
  const { cluster, statefulSet, nodes, pods, step } = observed;
  const leaders = leadersOf(nodes);
  const problems = podNames(cluster.metadata, cluster.spec.replicas).flatMap((name) => {
    const node = nodes.find((other) => other.name === name);
    const pod = pods.find((other) => other.metadata?.name === name);
    const problem = node ? nodeProblem(node, leaders) : podProblem(pod);
    return problem === null ? [] : [`${name}: ${problem}.`];
  });
  const available = availableCondition(leaders);
  const ready = available.reason === 'Restoring' ? available : readyCondition(observed, problems);
  return {
    fields: {
      replicas: statefulSet?.spec.replicas ?? 0,
      selector: `${clusterLabel}=${cluster.metadata.name}`,
      readyMembers: cluster.spec.replicas - problems.length,
      leaders: leaders.map((led) => led?.leader.name ?? '-').join(',') || undefined,
      // The status is where the bootstrap record is saved, so writing this field is what carries out a `record` step.
      founding: step.kind === 'record' && !observed.isPaused ? step.record : cluster.status?.founding,
    },
    conditions: {
      Ready: observed.refusal ?? ready,
      Available: available,
      BelowQuota: belowQuotaCondition(nodes),
      ReplicasAgree: replicasAgreeCondition(nodes),
      ...(observed.volumesCondition && { VolumesSized: observed.volumesCondition }),
      ...(observed.isPaused && { Paused: pausedCondition }),
    },
  };
}

function availableCondition(leaders: Leaders): DesiredCondition {
  if (leaders.length === 0 || leaders.includes(null))
    return falseCondition('NoLeader', 'Not every partition has a leader.');
  if (leaders.some((led) => led?.status.isDisputed))
    return falseCondition('ReplicasDiffer', 'A partition has stopped, as its replicas differ.');
  if (!leaders.some((led) => led?.status.isRestoring))
    return trueCondition('HasLeaders', 'Every partition has a leader.');
  const remedy = 'If that has stopped, run `atomix restore` again with the same file.';
  return waitingCondition('Restoring', `A backup is being loaded. ${remedy}`);
}

/**
 * A replica that differs from the majority is rebuilt from it. That can start and finish between two reconciles, so the
 * condition keeps reporting the latest rebuilds.
 */
function replicasAgreeCondition(nodes: readonly NodeStatus[]): DesiredCondition {
  const divergences = divergencesOf(nodes);
  if (divergences.length > 0) return falseCondition('ReplicasDiffer', divergences.join(' '));
  const rebuilds = rebuildsOf(nodes);
  if (rebuilds.length > 0) return trueCondition('Rebuilt', rebuilds.join(' '));
  return trueCondition('NoneDiffers', 'No replica has been found to differ from the others.');
}

function belowQuotaCondition(nodes: readonly NodeStatus[]): DesiredCondition {
  const full = nodes.filter((node) => node.storedBytes >= node.quotaBytes).map(({ name }) => name);
  if (full.length === 0) return trueCondition('HasRoom', 'No node has reached its quota.');
  const problem = `Calls that store more fail, as these are full: ${full.join(', ')}.`;
  return falseCondition('QuotaReached', `${problem} Remove data, or raise resources.limits.memory.`);
}

function readyCondition(observed: ObservedClusterState, problems: readonly string[]): DesiredCondition {
  const { cluster, podStates, step } = observed;
  switch (step.kind) {
    case 'record':
    case 'found':
      return waitingCondition('Founding', 'The nodes are forming a cluster.');
    case 'setNodes':
      return waitingCondition('ChangingMembers', 'The partitions are moving to the wanted nodes.');
    case 'reset':
      return falseCondition('ReplacingMember', `${step.node} joins anew, because ${step.why}.`);
    case 'salvage':
      return falseCondition(
        'Recovering',
        `${step.node} keeps only its intact partitions, because ${step.why}.`,
      );
    case 'recover':
      return falseCondition('Recovering', `Partition ${step.request.partition} goes on from its best copy.`);
    case 'wait': {
      const isExpected = step.reason === 'WaitingForNodes' || step.reason === 'ChangingMembers';
      return { ...falseCondition(step.reason, [step.message, ...problems].join(' ')), isExpected };
    }
    case 'converged':
      if (problems.length > 0) return falseCondition('MembersNotReady', problems.join(' '));
      if (!isRolledOut(podStates, cluster.spec.replicas))
        return waitingCondition('UpdatingPods', 'Not every pod is current and ready.');
      return trueCondition('Healthy', 'Every partition has a leader, and every member is caught up.');
  }
}

function isRolledOut(pods: readonly PodState[], replicas: number): boolean {
  return pods.length === replicas && pods.every(({ isCurrent, isReady }) => isCurrent && isReady);
}

/** Says why a pod's node does not answer. Omits volatile details, as each change costs a status write and an Event. */
function podProblem(pod: V1Pod | undefined): string {
  if (pod === undefined) return 'it has no pod (see the Events of the StatefulSet)';
  if (pod.metadata?.deletionTimestamp) return 'its pod is stopping';
  const scheduled = pod.status?.conditions?.find(({ type }) => type === 'PodScheduled');
  if (scheduled?.status === 'False')
    return `its pod cannot be scheduled (${scheduled.message?.split('. ')[0]})`;
  const waiting = pod.status?.containerStatuses?.[0]?.state?.waiting?.reason;
  if (waiting?.includes('Image')) return `its image ${pod.spec?.containers[0]?.image} cannot be pulled`;
  if (waiting && waiting !== 'ContainerCreating') return `its container is in ${waiting}`;
  return pod.status?.phase === 'Running' ? 'it does not answer' : 'its pod is starting';
}
