// The REST routes that describe this node and its view of the cluster. The routes for primitives are in routes.ts.
import { splitAddress } from '../../base/addresses.js';
import * as schema from '../../operations/schema.js';
import { AtomixError } from '../../protocol/errors.js';
import type { NodeInfo } from '../../protocol/messages.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import { type MemberEvents, memberEventTypes, type Members, type MemberView } from './member-events.js';

export interface NodeRequest {
  readonly node: AtomixNode;
  readonly events: MemberEvents;
  /** The `{id}` parameter of the path, or '' if the path has none. */
  readonly id: string;
  readonly signal: AbortSignal;
}

export interface NodeRoute {
  readonly method: string;
  readonly path: string;
  readonly summary: string;
  readonly status?: number;
  readonly returns?: schema.Schema;
  readonly isText?: boolean;
  serve(request: NodeRequest): unknown;
}

const nodeSchema = schema.objectOf({ id: schema.string, host: schema.string, port: schema.integer });

export const nodeRoutes: readonly NodeRoute[] = [
  {
    method: 'GET',
    path: '/v1/status',
    summary: 'succeed if this node is ready',
    serve({ node }): void {
      if (!node.member?.isReady) throw new AtomixError('Unavailable', 'this node is not ready. Ask another.');
    },
  },
  {
    method: 'GET',
    path: '/v1/cluster/node',
    summary: 'describe this node',
    returns: nodeSchema,
    serve: ({ node }) => describe(node.status()),
  },
  {
    method: 'GET',
    path: '/v1/cluster/nodes',
    summary: "list the cluster's nodes",
    returns: schema.arrayOf(nodeSchema),
    serve: ({ node }) => (node.member?.nodeList.nodes ?? [node.status()]).map(describe),
  },
  {
    method: 'POST',
    path: '/v1/cluster/events',
    summary: 'add a listener for changes of the nodes, and return its id; only this node knows it',
    returns: schema.string,
    isText: true,
    serve: ({ events }) => events.add(),
  },
  {
    method: 'GET',
    path: '/v1/cluster/events/{id}',
    summary: "wait for a listener's next event",
    returns: schema.objectOf({ id: schema.string, type: { enum: memberEventTypes } }),
    serve: ({ events, id, signal }) => events.next(id, signal),
  },
  {
    method: 'DELETE',
    path: '/v1/cluster/events/{id}',
    summary: 'remove a listener',
    status: 204,
    serve: ({ events, id }) => events.remove(id),
  },
];

/** The cluster's nodes as this node sees them, by name. Empty while this node is not a member of a cluster. */
export function membersOf({ member }: AtomixNode): Members {
  const members = new Map<string, MemberView>();
  if (member === null) return members;
  for (const { id, name, peerAddress } of member.nodeList.nodes) {
    // `metadata` is only compared with its earlier value, to detect a new volume (which gives a new id) or address.
    members.set(name, { metadata: `${id} ${peerAddress}`, isReachable: member.isReachable(id) });
  }
  return members;
}

/** The REST API calls a node's name its `id`. The node's internal id is not shown. */
function describe({ name, peerAddress }: NodeInfo): object {
  return { id: name, ...splitAddress(peerAddress) };
}
