import type { Election } from '../../protocol/messages.js';
import type { CallOptions, OpenOptions } from '../options.js';

export interface LeaderElectorOptions extends OpenOptions {
  /** Gives the handle a session of its own with this timeout: how long a dead candidate keeps its place. */
  readonly electionTimeoutMillis?: number;
}

export interface Leader {
  readonly nodeId: string;
  /** 1 for a topic's first leader, and 1 more for each after it. */
  readonly term: number;
  /** Milliseconds since 1970, by the cluster's clock. */
  readonly termStartTime: number;
}

/** The state of one topic. */
export class Leadership {
  readonly topic: string;
  readonly leader: Leader | null;
  /** In order of succession. The leader is among them, and need not be first. */
  readonly candidates: readonly string[];

  /** @internal */
  constructor({ topic, leader, term, termStartTime, candidates }: Election) {
    this.topic = topic;
    this.leader = leader === undefined ? null : { nodeId: leader, term, termStartTime };
    this.candidates = candidates.map(({ nodeId }) => nodeId);
  }

  leaderNodeId(): string | null {
    return this.leader?.nodeId ?? null;
  }
}

export interface LeadershipChange {
  readonly oldValue: Leadership;
  readonly newValue: Leadership;
}

/** One term as leader. */
export interface Lead extends AsyncDisposable {
  readonly topic: string;
  /** The fencing token. Give it to whatever the leader writes to, so that a paused former leader can be refused. */
  readonly term: number;
  /** Fires when the term ends. On a client that is cut off, it fires before a successor is chosen. */
  readonly signal: AbortSignal;
  /** Withdraws. Does nothing if the term has ended. */
  resign(options?: CallOptions): Promise<void>;
}
