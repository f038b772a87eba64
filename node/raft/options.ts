export interface RaftTuning {
  readonly tickMs: number;
  readonly heartbeatTicks: number;
  /** The election timeout is chosen at random between this value and twice this value. */
  readonly electionTicks: number;
  /** No further entry is added to an append message once it is this large. */
  readonly appendBytes: number;
  /** The most bytes of entries that may be in flight, unacknowledged, to one follower. */
  readonly windowBytes: number;
}

export interface RaftOptions {
  /** This member's id, which is the id of its node. */
  readonly id: string;
  readonly tuning: RaftTuning;
  readonly nowMs: () => number;
  readonly random: () => number;
}

/** A random number of 32 bits. It is never 0, because 0 in a heartbeat or its reply means that there is no nonce. */
export function randomNonce({ random }: RaftOptions): number {
  return 1 + Math.floor(random() * (2 ** 32 - 1));
}
