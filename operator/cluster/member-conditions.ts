// Describes a cluster's members for its status. Volatile details are left out, as each change costs a status write and
// an Event. This file does no I/O.
import type { Leaders } from '../../admin/cluster-health.js';
import { groupBy } from '../../base/group-by.js';
import { claimName } from '../../kube/cluster-names.js';
import { standardPorts } from '../../protocol/node-addresses.js';
import { type DesiredCondition, falseCondition, trueCondition } from '../runtime/status-writer.js';
import { type ObservedMember, schedulingProblemOf } from './members.js';
import { nodeContainerName } from './pod-spec.js';

/** Says why a member's node does not answer. */
export function silenceOf(member: ObservedMember): string {
  const { name, pod, claim, host } = member;
  if (pod === undefined) return 'it has no pod (see the Events of the StatefulSet)';
  if (host?.downSinceMs !== undefined) {
    const command = `kubectl delete -n ${pod.metadata.namespace} pvc/${claimName(name)} pod/${name} --wait=false`;
    const next = claim?.metadata.deletionTimestamp
      ? 'It is being replaced'
      : `If it will not return, run \`${command}\``;
    return `its host ${host.name} is down. ${next}`;
  }
  if (pod.metadata.deletionTimestamp) return `its pod is stopping on the host ${host?.name ?? 'that it had'}`;
  const schedulingProblem = schedulingProblemOf(pod);
  if (schedulingProblem !== null) return `its pod cannot be scheduled (${schedulingProblem})`;
  const container = pod.status?.containerStatuses?.find((other) => other.name === nodeContainerName);
  const waiting = container?.state?.waiting?.reason;
  if (waiting?.includes('Image')) return `its image ${pod.spec.containers[0]?.image} cannot be pulled`;
  if (waiting && waiting !== 'ContainerCreating') return `its container is in ${waiting}`;
  if (pod.status?.phase !== 'Running') return 'its pod is starting';
  return `it does not answer the operator from the host ${host?.name} (${causeOf(member)})`;
}

function causeOf({ error }: ObservedMember): string {
  if (error === undefined)
    return 'the operator has no admin Secret, or the pod has only just got its address';
  if (/ECONNREFUSED/.test(error)) return `port ${standardPorts.peer} refuses the connection`;
  if (/Deadline exceeded|ETIMEDOUT|E(HOST|NET)UNREACH/.test(error))
    return `no reply comes from port ${standardPorts.peer}`;
  // What remains starts with the node's address, and may end with a time.
  return error.replace(/^\S+: /, '').replace(/ \(\d{4}-.*$/s, '');
}

/** Warns if the loss of one host or zone would cost a partition its majority. Null if there is nothing to judge by. */
export function spreadCondition(
  members: readonly ObservedMember[],
  leaders: Leaders,
): DesiredCondition | null {
  const voterSets = leaders
    .map((led) =>
      members.filter(({ name }) => led?.status.members.some((one) => one.voter && one.name === name)),
    )
    // Fewer than three voters survive no loss, wherever they run.
    .filter((voters) => voters.length >= 3);
  if (voterSets.length === 0) return null;
  const kinds = [
    {
      reason: 'SharedHost',
      word: 'host',
      placeOf: ({ host }: ObservedMember): string | undefined => host?.name,
    },
    {
      reason: 'SharedZone',
      word: 'zone',
      placeOf: ({ host }: ObservedMember): string | undefined => host?.zone,
    },
  ];
  for (const { reason, word, placeOf } of kinds) {
    for (const voters of voterSets) {
      const groups = [...groupBy(voters, placeOf)];
      const crowded = groups.find(
        ([place, group]) => place !== undefined && group.length >= voters.length / 2,
      );
      if (crowded === undefined) continue;
      const [place, group] = crowded;
      const problem = `${group.map(({ name }) => name).join(', ')} share the ${word} ${place}`;
      return falseCondition(
        reason,
        `${problem}, so its loss would stop the cluster. Spread the members over more ${word}s.`,
      );
    }
  }
  return trueCondition('Apart', 'The loss of any one host, or of any one known zone, leaves a majority.');
}
