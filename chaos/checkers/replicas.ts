import type { History } from '../history/history.js';
import { doubt, type Finding } from './finding.js';

/** The replicas of each partition must have the same state. A history that has no comparison is judged without one. */
export function* checkReplicas({ end }: History): Generator<Finding> {
  const replicas = end?.replicas;
  if (replicas?.outcome === 'differ') {
    const message = 'The replicas of a partition did not have the same state.';
    yield { verdict: 'Failed', reason: 'ReplicasDiffer', message, proof: [replicas.message] };
  }
  if (replicas?.outcome === 'unknown') {
    yield doubt('ReplicasUnverified', `The replicas could not be compared. ${replicas.message}`);
  }
}
