import type { FlowCommand } from '../../protocol/messages.js';
import type { StoredFlowSettings } from '../../protocol/primitives/flows.js';
import type { Lane } from './lane.js';

export type Proposal = NonNullable<FlowCommand['operation']>;

/** What a device needs of the table around it. Nodes are known by their incarnations. */
export interface Surroundings {
  readonly incarnation: string;
  readonly settings: StoredFlowSettings;
  /** The latest incarnation of each node that has joined the table and has not left the cluster, whether it is up or not. */
  readonly hostIncarnations: readonly string[];
  /** Those that have a session, this one too. */
  readonly presentIncarnations: readonly string[];
  /** Whether a node that is up has yet to join the table, and could be one more backup. */
  readonly expectsHosts: boolean;
  /** Catching up has a lane of its own, so that it holds up no write. */
  lane(incarnation: string, isUrgent: boolean): Lane;
  /** As of the last tick. */
  readonly hasSilentPeers: boolean;
  epochMs(): number;
  isSilent(incarnation: string): boolean;
  /** Whether the incarnation has a session and its node is heard. A session alone outlasts its node by some seconds. */
  isUp(incarnation: string): boolean;
  /** It may be lost or repeated. The device's next record is the only answer. */
  propose(proposal: Proposal): void;
}
