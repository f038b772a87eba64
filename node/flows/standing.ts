// What a node proposes about who hosts a flow table.
import type { FlowHost, NodeList } from '../../protocol/messages.js';
import { serversOf } from '../../protocol/placement.js';
import type { Proposal } from './surroundings.js';

export interface Standing {
  readonly self: Pick<FlowHost, 'nodeId' | 'name' | 'incarnation'>;
  readonly isStopping: boolean;
  readonly hosts: readonly FlowHost[];
  /** It may be stale: a node without partition 0 starts with the founders' list. */
  readonly nodeList: NodeList;
  readonly mayBeUp: (nodeId: string) => boolean;
}

/**
 * Joins, leaves, or retires a node that has left the cluster. No rebuild waits for a retired node's checkpoints, so a
 * node never retires itself. One that is on its way out joins as leaving, so that its checkpoints can be read.
 */
export function standingProposal({ self, isStopping, hosts, nodeList, mayBeUp }: Standing): Proposal | null {
  const own = hosts.find(({ nodeId }) => nodeId === self.nodeId);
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

/** A list from before the host joined does not have it either, which is no sign that it has left. */
function hasLeftCluster({ nodeId, generation }: FlowHost, nodeList: NodeList): boolean {
  return generation < nodeList.generation && !isServer(nodeList, nodeId);
}

function isServer(nodeList: NodeList, nodeId: string): boolean {
  return serversOf(nodeList).some(({ id }) => id === nodeId);
}
