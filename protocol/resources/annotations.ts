/** The annotations that a user can set on an AtomixCluster. */
export const clusterAnnotations = {
  paused: 'atomix.io/paused',
  recover: 'atomix.io/recover-from-survivors',
} as const;
