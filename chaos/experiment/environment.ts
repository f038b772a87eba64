import type { Mutex } from '../../base/mutex.js';
import type { Progress, RoundRecord } from '../../protocol/resources/experiment.js';
import type { ClusterConnections } from '../faults/cluster-connections.js';
import type { WorkloadPlan } from './workload-plan.js';
import type { WorkloadState, WorkloadUpdate } from './workload-run.js';

/** What an experiment needs of the place where it runs: Kubernetes, or `atomix dev`. */
export interface ExperimentEnvironment {
  readonly connections: ClusterConnections;
  readonly partitionCount: number;
  /** Shared by the experiments on one cluster, so that two cannot each count on a member that the other takes. */
  readonly injectionMutex: Mutex;
  /** The node's process is dead by then. */
  killPod(name: string): Promise<void>;
  /** Does nothing if it has been started. */
  startWorkload(plan: WorkloadPlan): Promise<void>;
  syncWorkload(update: WorkloadUpdate): Promise<WorkloadState>;
  /** Must throw unless whoever makes the next pass will see it. */
  save(progress: Progress): Promise<void>;
  /** Called after the save of each change of a round's state. */
  announce(record: RoundRecord): Promise<void>;
}
