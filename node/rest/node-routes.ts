// The REST routes that describe this node and its view of the cluster. The routes for primitives are in routes.ts.
import { splitAddress } from '../../base/addresses.js';
import * as schema from '../../operations/schema.js';
import { AtomixError } from '../../protocol/errors.js';
import type { NodeInfo } from '../../protocol/messages.js';
import type { AtomixNode } from '../cluster/atomix-node.js';
import { type MemberEvents, memberEventTypes, type Members } from './member-events.js';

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
  handle(request: NodeRequest): unknown;
}

const member = schema.objectOf({ id: schema.string, host: schema.string, port: schema.integer });

export const nodeRoutes: readonly NodeRoute[] = [
  {
    method: 'GET',
    path: '/v1/status',
    summary: 'succeed if this node is ready',
    handle({ node }): void {
      if (!node.member?.isReady) throw new AtomixError('Unavailable', 'this node is not ready. Ask another.');
    },
  },
  {
    method: 'GET',
    path: '/v1/cluster/node',
    summary: 'describe this node',
    returns: member,
    handle: ({ node }) => describe(node.status()),
  },
  {
    method: 'GET',
    path: '/v1/cluster/nodes',
    summary: "list the cluster's nodes",
    returns: schema.arrayOf(member),
    handle: ({ node }) => (node.member?.nodeList.nodes ?? [node.status()]).map(describe),
  },
  {
    method: 'POST',
    path: '/v1/cluster/events',
    summary: 'add a listener for changes of the nodes, and return its id; only this node knows it',
    returns: schema.string,
    isText: true,
    handle: ({ events }) => events.add(),
  },
  {
    method: 'GET',
    path: '/v1/cluster/events/{id}',
    summary: "wait for a listener's next event",
    returns: schema.objectOf({ id: schema.string, type: { enum: memberEventTypes } }),
    handle: ({ events, id, signal }) => events.next(id, signal),
  },
  {
    method: 'DELETE',
    path: '/v1/cluster/events/{id}',
    summary: 'remove a listener',
    status: 204,
    handle: ({ events, id }) => events.remove(id),
  },
];

export function membersOf({ member: self }: AtomixNode): Members {
  return new Map(
    self?.nodeList.nodes.map(({ id, name, peerAddress }) => [
      name,
      { metadata: `${id} ${peerAddress}`, isReachable: self.isReachable(id) },
    ]),
  );
}

function describe({ name, peerAddress }: NodeInfo): object {
  return { id: name, ...splitAddress(peerAddress) };
}
