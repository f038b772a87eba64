// Decides what the readiness probe answers. Kubernetes sends calls only to ready pods, and its disruption budget counts
// only those, so a node must not be ready while the others could not rely on it for a majority.

/** An election or a handover makes every node look impaired for a moment, which must not empty the Service. */
const impairedGraceMs = 2_000;

export interface NodeHealth {
  /** How long the node has failed to do its part in some partition, or 0 if it does its part in all of them. */
  readonly impairedForMs: number;
  readonly knowsAnyLeader: boolean;
  /** Whether the node hears from another node that is not impaired. */
  readonly hasSoundPeer: boolean;
}

export function isFitToServe({ impairedForMs, knowsAnyLeader, hasSoundPeer }: NodeHealth): boolean {
  if (impairedForMs < impairedGraceMs) return true;
  // Trouble that every node shares, such as one stopped partition, must leave the other partitions reachable.
  return knowsAnyLeader && !hasSoundPeer;
}
