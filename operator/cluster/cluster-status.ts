// Computes an AtomixCluster's status from its observed state. This file does no I/O.
import type { ClusterBootstrapRecord, ClusterStep } from '../../admin/cluster-goal.js';
import {
  divergencesOf,
  type Leaders,
  leadersOf,
  nodeProblem,
  rebuildsOf,
} from '../../admin/cluster-health.js';
import { clusterLabel, type ClusterResource } from '../../kube/cluster-names.js';
import { isPodReady } from '../../kube/objects.js';
import type { NodeStatus } from '../../protocol/messages.js';
import { clusterAnnotations } from '../../protocol/resources/annotations.js';
import type { BootstrapProgress } from '../backups/bootstrap.js';
import {
  type DesiredCondition,
  falseCondition,
  type StatusUpdate,
  trueCondition,
  waitingCondition,
} from '../runtime/status-writer.js';
import { silenceOf, spreadCondition } from './member-conditions.js';
import type { ObservedMember } from './members.js';
import type { PodState } from './roll-plan.js';

export interface ObservedClusterState {
  readonly cluster: ClusterResource;
  readonly record: ClusterBootstrapRecord | null;
  /** The number of pods that should be running now. */
  readonly replicas: number;
  /** The wanted members, and then any that are being removed. */
  readonly members: readonly ObservedMember[];
  readonly podStates: readonly PodState[];
  readonly step: ClusterStep;
  /** Why the objects could not be brought in line with the spec. */
  readonly refusal: DesiredCondition | null;
  readonly volumesCondition: DesiredCondition | null;
  readonly bootstrap: BootstrapProgress;
  readonly backedUp: DesiredCondition | undefined;
  readonly isPaused: boolean;
}

const pausedCondition: DesiredCondition = trueCondition(
  'Annotated',
  `The operator changes nothing while the annotation ${clusterAnnotations.paused} is true.`,
);

export function clusterStatus(observed: ObservedClusterState): StatusUpdate {
  const { cluster, members, step, bootstrap, backedUp } = observed;
  const nodes = members.flatMap(({ node }) => node ?? []);
  const leaders = leadersOf(nodes);
  const problems = members.slice(0, cluster.spec.replicas).flatMap((member) => {
    const problem = member.node ? nodeProblem(member.node, leaders) : silenceOf(member);
    return problem === null ? [] : [`${member.name}: ${problem}.`];
  });
  const available = availableCondition(leaders, members, bootstrap.condition);
  const explainsReady = ['Restoring', 'BootstrapFailed', 'Unreachable'].includes(available.reason);
  const ready = explainsReady ? { ...available, holds: false } : readyCondition(observed, problems);
  const spread = spreadCondition(members, leaders);
  return {
    fields: {
      replicas: observed.replicas,
      selector: `${clusterLabel}=${cluster.metadata.name}`,
      readyMembers: cluster.spec.replicas - problems.length,
      leaders: leaders.map((led) => led?.leader.name ?? '-').join(',') || undefined,
      // The status is where the bootstrap record is saved, so writing this field is what carries out a `record` step.
      founding: step.kind === 'record' && !observed.isPaused ? step.record : (observed.record ?? undefined),
      bootstrap: bootstrap.completion,
    },
    conditions: {
      Ready: observed.refusal ?? ready,
      Available: available,
      BelowQuota: belowQuotaCondition(nodes),
      ReplicasAgree: replicasAgreeCondition(nodes),
      ...(bootstrap.condition && { Bootstrapped: bootstrap.condition }),
      ...(backedUp && { BackedUp: backedUp }),
      ...(spread && { Spread: spread }),
      ...(observed.volumesCondition && { VolumesSized: observed.volumesCondition }),
      ...(observed.isPaused && { Paused: pausedCondition }),
    },
  };
}

function availableCondition(
  leaders: Leaders,
  members: readonly ObservedMember[],
  bootstrapped: DesiredCondition | undefined,
): DesiredCondition {
  if (leaders.length === 0 || leaders.includes(null)) {
    // The kubelet finds these nodes healthy, so a leader may well be among them.
    const unreached = members.filter(({ node, pod }) => !node && pod && isPodReady(pod));
    if (unreached.length === 0) return falseCondition('NoLeader', 'Not every partition has a leader.');
    const causes = unreached.map((member) => `${member.name}: ${silenceOf(member)}.`).join(' ');
    const message = `The operator cannot reach pods that are ready, so the cluster may be serving. ${causes}`;
    return { holds: null, reason: 'Unreachable', message };
  }
  if (leaders.some((led) => led?.status.isDisputed))
    return falseCondition('ReplicasDiffer', 'A partition has stopped, as its replicas differ.');
  if (bootstrapped?.holds === false) return bootstrapped;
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
