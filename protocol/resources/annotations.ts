/** What a user can put on an AtomixCluster. */
export const clusterAnnotations = {
  paused: 'atomix.io/paused',
  recover: 'atomix.io/recover-from-survivors',
} as const;
