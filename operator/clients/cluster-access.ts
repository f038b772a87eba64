import type { ClusterAdmin } from '../../admin/cluster-admin.js';
import { isPodReady } from '../../kube/objects.js';
import type { ObservedMember } from '../cluster/members.js';
import type { Issuing } from '../cluster/secrets.js';
import { type Admission, enforcesRights, planAccess } from './access-plan.js';

/** What a cluster's latest reconcile leaves for the reconciler of its AtomixClients. */
export interface ClusterAccess extends Admission {
  /** Whether every node that serves has the rights of exactly the admitted clients. Gossip tells a node that returns. */
  readonly isInForce: boolean;
  readonly isEnforced: boolean;
  /** Undefined while the cluster is paused, or has no usable CA. */
  readonly issuing: Issuing | undefined;
}

/** Sends the admitted clients' rights to the nodes that lack them. A failure is left for the next reconcile. */
export async function publishAccess(
  admission: Admission,
  {
    admin,
    members,
    issuing,
  }: { admin: ClusterAdmin; members: readonly ObservedMember[]; issuing: Issuing | undefined },
): Promise<ClusterAccess> {
  const { list, outdated } = planAccess(admission.admitted, admin.nodes);
  await Promise.allSettled(outdated.map((name) => admin.setAccess(name, list)));
  // Only a node's status proves that it has the list, because a node ignores a list of a generation that it has had.
  const hasSilentServer = members.some(({ node, pod }) => !node && pod !== undefined && isPodReady(pod));
  const isInForce = admin.nodes.length > 0 && outdated.length === 0 && !hasSilentServer;
  return { ...admission, isInForce, isEnforced: enforcesRights(admin.nodes), issuing };
}
