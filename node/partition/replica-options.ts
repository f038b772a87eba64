import type { Clock } from '../../base/clock.js';
import type { Logger } from '../../base/logger.js';
import type { EnvelopeBody, Membership, NodeList } from '../../protocol/messages.js';
import type { Disk } from '../storage/disk.js';
import type { ClusterView } from './membership-reconciler.js';
import type { Tuning } from './tuning.js';

/** Receives the events that metrics count. */
export interface ReplicaObserver {
  onSync(durationMs: number): void;
  onCall(kind: string, operation: string): void;
  onElected(partition: number): void;
  onSnapshot(partition: number, source: 'written' | 'received'): void;
}

export interface ReplicaOptions {
  /** This node's id, which is also its id in the partition's Raft group. */
  readonly id: string;
  readonly partition: number;
  /** What the partition has before its first entry. */
  readonly initial: {
    readonly membership: Membership;
    readonly nodeList: NodeList;
    readonly awaitsRestore?: boolean;
  };
  readonly cluster: ClusterView;
  readonly send: (to: string, body: EnvelopeBody) => void;
  readonly disk: Disk;
  readonly clock: Clock;
  readonly tuning: Tuning;
  readonly logger: Logger;
  readonly observer: ReplicaObserver;
}
