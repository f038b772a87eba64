// Decides which change a node proposes to the list of a flow table's hosts. A host is a node that has joined the table.
// Its `owner` is the handle through which it joined, and is empty while the host has no session.
import type { FlowHost, NodeList } from '../../protocol/messages.js';
import { serversOf } from '../../protocol/placement.js';
import type { Proposal } from './table-context.js';

export interface HostListView {
  readonly self: Pick<FlowHost, 'nodeId' | 'name' | 'incarnation'>;
  readonly isStopping: boolean;
  readonly hosts: readonly FlowHost[];
  /** May be stale: a node without a replica of partition 0 starts with the list from the bootstrap record. */
  readonly nodeList: NodeList;
  /** Whether the node is reachable, or may not have had the time to join yet. Such a node is not retired. */
  readonly mayBeUp: (nodeId: string) => boolean;
}

/**
 * Proposes that this node join or leave, or that another node be retired. A leaving host stays on the list while its
 * devices move to other hosts. Retiring takes a node that has left the cluster off the list. A node never retires
 * itself, because a master that rebuilds a device's flows from checkpoints does not wait for those of a retired node. A
 * node that restarts while it is being removed joins as a leaving host, so that its checkpoints can still be read.
 * Returns null if no change is needed.
 */
export function hostListProposal({
  self,
  isStopping,
  hosts,
  nodeList,
  mayBeUp,
}: HostListView): Proposal | null {
  const own = hosts.find(({ nodeId }) => nodeId === self.nodeId);
  // `isOnList` is about the cluster's node list, whereas `own` and `isPresent` are about the table's hosts.
  const isOnList = isServer(nodeList, self.nodeId);
  const shouldStay = !isStopping && (own ? !hasLeftCluster(own, nodeList) : isOnList);
  const isPresent = own?.incarnation === self.incarnation && own.owner !== '';
  const hasRestarted = own !== undefined && own.incarnation !== self.incarnation;
  const shouldJoin = shouldStay ? !isPresent || own.isLeaving : hasRestarted && !isStopping;
  if (shouldJoin) {
    const generation = Math.max(own?.generation ?? 0, isOnList ? nodeList.generation : 0);
    const host = { ...self, generation, owner: '', isLeaving: !shouldStay };
    return { $case: 'join', value: { host, replaces: own?.incarnation ?? '' } };
  }
  if (isPresent && !shouldStay && !own.isLeaving) return { $case: 'leave', value: self.incarnation };
  const gone = hosts.find(
    (host) => host !== own && host.owner === '' && hasLeftCluster(host, nodeList) && !mayBeUp(host.nodeId),
  );
  return gone ? { $case: 'retire', value: gone.incarnation } : null;
}

/** A node list from before the host joined also lacks the host, so only a newer list shows that the host has left. */
export function hasLeftCluster({ nodeId, generation }: FlowHost, nodeList: NodeList): boolean {
  return generation < nodeList.generation && !isServer(nodeList, nodeId);
}

function isServer(nodeList: NodeList, nodeId: string): boolean {
  return serversOf(nodeList).some(({ id }) => id === nodeId);
}
