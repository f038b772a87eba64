// Decides which AtomixClients a cluster admits, and which of its nodes must be told. This file does no I/O.
import { createHash } from 'node:crypto';
import type { ClusterResource } from '../../kube/cluster-names.js';
import { limits } from '../../protocol/limits.js';
import type { AccessList, AccessRule, ClientRights, NodeStatus } from '../../protocol/messages.js';
import type { ClientSpec } from '../../protocol/resources/client.js';
import type { ClientResource } from './client-resource.js';

export interface Admission {
  readonly admitted: readonly ClientResource[];
  /** Why each other client is not admitted, by uid. */
  readonly refusals: ReadonlyMap<string, string>;
}

/** The oldest clients come first, so a new client cannot push a working one past a limit. */
export function admitClients(cluster: ClusterResource, clients: readonly ClientResource[]): Admission {
  const rankOf = ({ metadata }: ClientResource): string => `${metadata.creationTimestamp} ${metadata.uid}`;
  const candidates = clients
    .filter(({ metadata }) => !metadata.deletionTimestamp)
    .sort((a, b) => (rankOf(a) < rankOf(b) ? -1 : 1));
  const admitted: ClientResource[] = [];
  const refusals = new Map<string, string>();
  let bytes = 0;
  for (const client of candidates) {
    const addedBytes = rightsOf(client).rules.reduce((sum, { name }) => sum + Buffer.byteLength(name), 0);
    const isFull = admitted.length >= limits.clusterClients || bytes + addedBytes > limits.accessListBytes;
    const refusal = settingsRefusal(cluster, client) ?? (isFull ? limitRefusal : null);
    if (refusal !== null) {
      refusals.set(client.metadata.uid, refusal);
      continue;
    }
    admitted.push(client);
    bytes += addedBytes;
  }
  return { admitted, refusals };
}

const limitRefusal = `A cluster admits ${limits.clusterClients} AtomixClients, with ${limits.accessListBytes} bytes of names in all. Delete some, or use prefixes.`;

function settingsRefusal({ metadata, spec }: ClusterResource, client: ClientResource): string | null {
  const { clientAuth, clientNamespaces = [] } = spec.security;
  const { namespace } = client.metadata;
  if (namespace !== metadata.namespace && !clientNamespaces.includes(namespace))
    return `The cluster does not admit this namespace. Add ${namespace} to its security.clientNamespaces.`;
  if (clientAuth === 'None')
    return 'The cluster is open to anyone. Set its security.clientAuth to MutualTLS.';
  return null;
}

/** Returns the list that every node should have, and the names of the nodes that lack it. */
export function planAccess(
  admitted: readonly ClientResource[],
  nodes: readonly NodeStatus[],
): { list: AccessList; outdated: string[] } {
  const clients = admitted.map(rightsOf);
  // A node starts with no clients and an empty hash, so a cluster that has never had a client needs no list.
  const hash = clients.length === 0 ? '' : createHash('sha256').update(JSON.stringify(clients)).digest('hex');
  const held = nodes.flatMap(({ name, accessList }) => (accessList ? [{ name, ...accessList }] : []));
  const latest = Math.max(0, ...held.map(({ generation }) => generation));
  const isLatestWanted = held.every((one) => one.generation < latest || one.hash === hash);
  const generation = isLatestWanted ? latest : latest + 1;
  const outdated = held.filter((one) => one.generation < generation).map(({ name }) => name);
  return { list: { generation, hash, clients }, outdated };
}

/**
 * A node of release 0.1.0 gives full rights to any certificate of its CA. Once every partition has reached version 2 of
 * the protocol, no such node can be a member.
 */
export function enforcesRights(nodes: readonly NodeStatus[]): boolean {
  const isRaised = (partition: number): boolean =>
    nodes.some(({ partitions }) => (partitions[partition]?.protocolVersion ?? 1) >= 2);
  const partitions = nodes.find((node) => node.accessList)?.partitions ?? [];
  return partitions.length > 0 && partitions.every(({ partition }) => isRaised(partition));
}

function rightsOf({ metadata, spec }: ClientResource): ClientRights {
  const rulesOf = (selectors: ClientSpec['read'], mayWrite: boolean): AccessRule[] =>
    (selectors ?? []).map(({ name, prefix }) => ({
      name: name ?? prefix ?? '',
      isPrefix: prefix !== undefined,
      mayWrite,
    }));
  return { uid: metadata.uid, rules: [...rulesOf(spec.read, false), ...rulesOf(spec.write, true)] };
}
