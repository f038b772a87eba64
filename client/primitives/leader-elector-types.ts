import type { Election } from '../../protocol/messages.js';
import type { CallOptions, OpenOptions } from '../options.js';

/** The options of `Atomix.leaderElector()`. */
export interface LeaderElectorOptions extends OpenOptions {
  /**
   * How long a dead candidate keeps its place, from 250 ms to 1 hour. If this option is given, the handle
   * gets a session of its own with this timeout. Default: the handle shares the client's session.
   */
  readonly electionTimeoutMillis?: number;
}

/** The leader of a topic. */
export interface Leader {
  /** The id under which the leader joined the election. */
  readonly nodeId: string;
  /** The leader's term. A topic's first leader has term 1, and each later term is higher. */
  readonly term: number;
  /** When the term started, in milliseconds since 1970 by the cluster's clock. */
  readonly termStartTime: number;
}

/**
 * The leader and the candidates of one topic at one moment. The object does not follow later changes.
 *
 * @example
 * ```ts
 * const elector = await atomix.leaderElector('services');
 * const leadership = await elector.run('scheduler', 'node-a');
 * console.log(leadership.leaderNodeId(), leadership.candidates); // node-a [ 'node-a' ]
 * ```
 */
export class Leadership {
  /** The topic of the election. */
  readonly topic: string;
  /** The topic's leader, or null if the topic has no leader. */
  readonly leader: Leader | null;
  /**
   * The candidates' ids in order of succession. The leader is among the candidates, but need not be first.
   */
  readonly candidates: readonly string[];

  /** @internal */
  constructor({ topic, leader, term, termStartTime, candidates }: Election) {
    this.topic = topic;
    this.leader = leader === undefined ? null : { nodeId: leader, term, termStartTime };
    this.candidates = candidates.map(({ nodeId }) => nodeId);
  }

  /** Returns the leader's id, or null if the topic has no leader. */
  leaderNodeId(): string | null {
    return this.leader?.nodeId ?? null;
  }
}

/** A change to the leader, the term or the candidates of one topic. */
export interface LeadershipChange {
  /** The state of the topic before the change. */
  readonly oldValue: Leadership;
  /** The state of the topic after the change. */
  readonly newValue: Leadership;
}

/**
 * One term as the leader of a topic, as `lead()` returns it. With `await using`, the leader resigns at the
 * end of the block.
 */
export interface Lead extends AsyncDisposable {
  /** The topic that was won. */
  readonly topic: string;
  /**
   * The term, which serves as a fencing token. Send the term with each write that you make as the leader, so
   * that the receiver can refuse a former leader that was paused.
   */
  readonly term: number;
  /**
   * Fires when the term ends, with an `AtomixError` as the reason. On a running client that is cut off from
   * the cluster, the signal fires before a successor is chosen.
   */
  readonly signal: AbortSignal;
  /** Ends the term and withdraws the candidacy. Does nothing if the term has already ended. */
  resign(options?: CallOptions): Promise<void>;
}
