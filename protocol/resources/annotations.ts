/** The annotations that a user can set on an AtomixCluster. */
export const clusterAnnotations = {
  /** While this is `true`, the operator changes nothing in the cluster. */
  paused: 'atomix.io/paused',
  /** Approves a recovery that may lose writes. Its value is the token that the cluster's status gives for the loss. */
  recover: 'atomix.io/recover-from-survivors',
} as const;
