// Carries out the steps of a reconcile that cannot be undone.
import type { ClusterAdmin } from '../../admin/cluster-admin.js';
import type { ClusterStep } from '../../admin/cluster-goal.js';
import { type ClusterResource, clusterType, selectionOf } from '../../kube/cluster-names.js';
import type { KubeApi } from '../../kube/kube-api.js';
import { builtIn, type LivePod } from '../../kube/objects.js';
import { falseCondition, type StatusWriter, trueCondition } from '../runtime/status-writer.js';
import type { ObservedMember } from './members.js';
import type { Replacement } from './replacement-plan.js';

export interface ClusterActions {
  readonly step: ClusterStep;
  readonly outdatedPod: LivePod | undefined;
  readonly replacement: Replacement | null;
}

export interface ActionContext {
  readonly api: KubeApi;
  readonly statusWriter: StatusWriter;
  readonly cluster: ClusterResource;
  readonly admin: ClusterAdmin;
  readonly members: readonly ObservedMember[];
}

/** The plans were made from caches, so each action waits for a later reconcile unless the API server confirms them. */
export async function applyActions(
  { step, outdatedPod, replacement }: ClusterActions,
  context: ActionContext,
): Promise<void> {
  const { api, statusWriter, cluster, admin } = context;
  // Only a step that names a node is a call to the cluster.
  if (!('node' in step) && !outdatedPod && !replacement) return;
  const current = await api.get<ClusterResource>(clusterType, cluster.metadata);
  if (current?.metadata.resourceVersion !== cluster.metadata.resourceVersion) return;
  if ('node' in step) await admin.applyStep(step);
  if ((!outdatedPod && !replacement) || !(await arePodsCurrent(context))) return;
  if (replacement) return replaceMember(replacement, context);
  if (outdatedPod) {
    await api.delete(builtIn.pod, outdatedPod.metadata);
    const message = `Replacing ${outdatedPod.metadata.name}, which is from an earlier spec.`;
    await statusWriter.recordEvent(clusterType, cluster, trueCondition('ReplacingPod', message));
  }
}

async function arePodsCurrent({ api, cluster, members }: ActionContext): Promise<boolean> {
  const { items } = await api.list<LivePod>(selectionOf(builtIn.pod, cluster.metadata));
  return members.every(({ name, pod }) => {
    const current = items.find(({ metadata }) => metadata.name === name);
    return current?.metadata.resourceVersion === pod?.metadata.resourceVersion;
  });
}

async function replaceMember(
  { kind, member }: Replacement,
  { api, statusWriter, cluster }: ActionContext,
): Promise<void> {
  const { name, pod, claim, host } = member;
  if (!pod || !claim) return;
  if (kind === 'discard') await api.delete(builtIn.claim, claim.metadata);
  await api.delete(builtIn.pod, pod.metadata, kind === 'forceDeletePod' ? { gracePeriodSeconds: 0 } : {});
  const message =
    kind === 'discard'
      ? `Deleting the volume of ${name}, whose host ${host?.name} has been down for ${cluster.spec.replaceLostMembersAfter}.`
      : `Removing the pod ${name}, whose volume is deleted and whose host ${host?.name} has not stopped it.`;
  await statusWriter.recordEvent(clusterType, cluster, falseCondition('ReplacingLostMember', message));
}
