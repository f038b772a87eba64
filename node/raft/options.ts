export interface RaftTuning {
  readonly tickMs: number;
  readonly heartbeatTicks: number;
  /** A follower waits from one to two times this long. */
  readonly electionTicks: number;
  /** An append takes no further entry once it is this large. */
  readonly appendBytes: number;
  /** What one follower may have been sent and not have acknowledged. */
  readonly windowBytes: number;
}

export interface RaftOptions {
  readonly id: string;
  readonly tuning: RaftTuning;
  readonly nowMs: () => number;
  readonly random: () => number;
}

/** A random number of 32 bits that is never 0. */
export function drawNonce({ random }: RaftOptions): number {
  return 1 + Math.floor(random() * (2 ** 32 - 1));
}
