import type { Mutex } from '../../base/mutex.js';
import type { ExperimentProgress, RoundRecord } from '../../protocol/resources/experiment.js';
import type { ClusterConnections } from '../faults/cluster-connections.js';
import type { WorkloadPlan } from './workload-plan.js';
import type { WorkloadState, WorkloadUpdate } from './workload-run.js';

/** What an experiment needs from the place where it runs, which is Kubernetes or `atomix dev`. */
export interface ExperimentEnvironment {
  readonly connections: ClusterConnections;
  readonly partitionCount: number;
  /** Shared by all experiments on a cluster, so that two of them cannot together take down a majority. */
  readonly injectionMutex: Mutex;
  /** Deletes a node's pod. A crash fault has already killed the node's process when this is called. */
  killPod(name: string): Promise<void>;
  /** Does nothing if the workload has already been started. */
  startWorkload(plan: WorkloadPlan): Promise<void>;
  syncWorkload(update: WorkloadUpdate): Promise<WorkloadState>;
  /** Must throw unless the progress is stored where the next reconcile will read it. */
  save(progress: ExperimentProgress): Promise<void>;
  /** Reports a change of a round's state, after the change has been saved. */
  reportRound(record: RoundRecord): Promise<void>;
}
