import type { FlowCommand } from '../../protocol/messages.js';
import type { StoredFlowSettings } from '../../protocol/primitives/flows.js';
import type { ReplicationStream } from './replication-stream.js';

/** A command to the table's state in the Raft log, which holds its hosts and a record of each device's replicas. */
export type Proposal = NonNullable<FlowCommand['operation']>;

/**
 * What a device's replica needs from the table that contains it. A host is a node that has joined the table. Nodes are
 * identified by their incarnations, which change with each restart.
 */
export interface TableContext {
  readonly incarnation: string;
  readonly settings: StoredFlowSettings;
  /** The latest incarnation of each node that has joined the table and not left the cluster, whether up or down. */
  readonly hostIncarnations: readonly string[];
  /** The hosts whose session with the table's partition has not ended, including this node. */
  readonly presentIncarnations: readonly string[];
  /** Whether a running node has yet to join the table, and so could become another backup. */
  readonly expectsHosts: boolean;
  /** Each peer has two streams. Catching up uses the stream that is not urgent, so that it delays no write. */
  streamTo(incarnation: string, isUrgent: boolean): ReplicationStream;
  /** Whether any peer was silent at the last tick. */
  readonly hasSilentPeers: boolean;
  /** Whether this node has left the cluster and may have lost its session, so that others may count it as dead. */
  readonly mayBeRetired: boolean;
  wallClockMs(): number;
  /** Whether the peer has left a message unanswered for too long. */
  isSilent(incarnation: string): boolean;
  /** Whether the incarnation has a session and its node is gossiping. A session outlives its node by some seconds. */
  isUp(incarnation: string): boolean;
  /** Sends a command to the Raft log. It may be lost or repeated. The device's next record is the only reply. */
  propose(proposal: Proposal): void;
}
