import type { Clock } from '../../base/clock.js';
import type { Log } from '../../base/log.js';
import type { Envelope } from '../../protocol/messages.js';
import type { ReplicaObserver } from '../partition/replica-options.js';
import type { Tuning } from '../partition/tuning.js';
import type { Disk } from '../storage/disk.js';

/** May lose, delay, reorder or repeat any message. */
export interface PeerNetwork {
  send(address: string, envelope: Envelope): void;
}

export interface NodeObserver extends ReplicaObserver {
  onForeignMessage(): void;
}

/** All that a node takes from the world. A real process gives it one; so does the simulator. */
export interface Host {
  readonly name: string;
  /** Where others reach this node. */
  readonly peerAddress: string;
  readonly clientAddress: string;
  /** Greeted besides the listed nodes, so that nodes find each other after their addresses have changed. */
  readonly extraPeerAddresses: readonly string[];
  readonly disk: Disk;
  readonly network: PeerNetwork;
  readonly clock: Clock;
  readonly tuning: Tuning;
  readonly quotaBytes: number;
  readonly log: Log;
  readonly observer: NodeObserver;
}
