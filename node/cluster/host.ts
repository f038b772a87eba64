import type { Clock } from '../../base/clock.js';
import type { Logger } from '../../base/logger.js';
import type { Envelope } from '../../protocol/messages.js';
import type { ReplicaObserver } from '../partition/replica-options.js';
import type { Tuning } from '../partition/tuning.js';
import type { Disk } from '../storage/disk.js';

/** Sends messages to other nodes. It may lose, delay, reorder or duplicate any message. */
export interface PeerNetwork {
  send(address: string, envelope: Envelope): void;
}

export interface NodeObserver extends ReplicaObserver {
  /** Called for each message from a node of another cluster. */
  onForeignMessage(): void;
}

/** A node's configuration and all its I/O. `node-server.ts` supplies the real host, and the simulator a fake host. */
export interface Host {
  readonly name: string;
  /** The address at which other nodes reach this node. */
  readonly peerAddress: string;
  readonly clientAddress: string;
  /** Gossip goes to these addresses as well as to the listed nodes, so nodes find each other after addresses change. */
  readonly extraPeerAddresses: readonly string[];
  readonly disk: Disk;
  readonly network: PeerNetwork;
  readonly clock: Clock;
  readonly tuning: Tuning;
  readonly quotaBytes: number;
  readonly logger: Logger;
  readonly observer: NodeObserver;
}
