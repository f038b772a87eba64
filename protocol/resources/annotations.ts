/** The annotations that a user can set on an AtomixCluster. */
export const clusterAnnotations = {
  /** While this is `true`, the operator changes nothing in the cluster. */
  paused: 'atomix.io/paused',
  /** Approves a recovery that may lose writes. Its value is the token that the cluster's status gives for the loss. */
  recover: 'atomix.io/recover-from-survivors',
} as const;

/** The annotations that a user or a schedule can set on an AtomixBackup. */
export const backupAnnotations = {
  /** Once this is `true`, the operator deletes the stored backup, and then the resource. */
  prune: 'atomix.io/prune',
} as const;
