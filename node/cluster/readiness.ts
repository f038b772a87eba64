// Decides what the readiness probe answers. Kubernetes sends calls only to ready pods, and its disruption budget counts
// only those, so a node must not be ready while the others could not rely on it for a majority.

/**
 * A node stays ready for this long after it becomes impaired (see `impairedForMs`). An election or a leadership
 * transfer makes every node look impaired for a moment, which must not leave the Service without endpoints.
 */
const impairedGraceMs = 2_000;

export interface NodeHealth {
  /**
   * How long the node has been impaired, or 0 if it is not. A node is impaired if, in any partition, it knows no
   * leader, is not the up-to-date voter that it should be, cannot write to its disk, or has diverged from the others.
   */
  readonly impairedForMs: number;
  readonly knowsAnyLeader: boolean;
  /** Whether the node hears from another node that is not impaired. */
  readonly hasSoundPeer: boolean;
}

export function isFitToServe({ impairedForMs, knowsAnyLeader, hasSoundPeer }: NodeHealth): boolean {
  if (impairedForMs < impairedGraceMs) return true;
  // An impaired node stays ready if it knows some partition's leader and hears from no healthy node. Otherwise trouble
  // that every node shares, such as one stopped partition, would make the other partitions unreachable too.
  return knowsAnyLeader && !hasSoundPeer;
}
