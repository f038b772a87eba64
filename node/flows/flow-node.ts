import type { NodeList, FlowMessage, Request } from '../../protocol/messages.js';
import type { Host } from '../cluster/host.js';
import type { Respond } from '../partition/polls.js';

export const flowTickMs = 100;

export interface TableRef {
  readonly partition: number;
  readonly id: number;
  readonly name: string;
}

/** What flow tables need from the node that hosts them. */
export interface FlowNode {
  readonly id: string;
  /** Changes each time that the node starts. */
  readonly incarnation: string;
  /** The node's configuration and I/O. Unrelated to a table's hosts, which are the nodes that have joined the table. */
  readonly host: Host;
  nodeList(): NodeList;
  /** Whether any node of the cluster is over its quota. */
  isFull(): boolean;
  /** Whether the given node has gossiped recently. Always true for this node itself. */
  isReachable(nodeId: string): boolean;
  /** The flow tables that exist, according to the partitions' leaders. */
  tables(): TableRef[];
  /** Serves a request of the in-process client. Unrelated to a primitive's handle. */
  handle(request: Request, respond: Respond): void;
  send(nodeId: string, partition: number, message: FlowMessage): void;
}
