import { createHash, randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type ExperimentEnvironment,
  ExperimentReconcile,
  describeRound,
} from '../chaos/experiment/reconcile.js';
import type { Experiment } from '../chaos/experiment/workload-plan.js';
import { WorkloadRun } from '../chaos/experiment/workload-run.js';
import { ClusterConnections } from '../chaos/faults/cluster-connections.js';
import { AtomixError } from '../protocol/errors.js';
import {
  type ExperimentSpec,
  type ExperimentProgress,
  initialProgress,
} from '../protocol/resources/experiment.js';
import type { LocalCluster } from './local-cluster.js';

const retryMs = 500;

export interface LocalExperimentOptions {
  readonly name: string;
  readonly spec: ExperimentSpec;
  /** The caller must restart this cluster's nodes when they die, as a kubelet would. */
  readonly cluster: LocalCluster;
  readonly injectionMutex: ExperimentEnvironment['injectionMutex'];
  /** The folder that receives the history and the report. */
  readonly folder: string;
  readonly onMessage: (line: string) => void;
}

/** Runs an experiment on local processes, until the experiment completes or the signal fires. */
export async function runLocalExperiment(
  options: LocalExperimentOptions,
  signal: AbortSignal,
): Promise<ExperimentProgress> {
  const { name, spec, cluster, injectionMutex, folder, onMessage } = options;
  // The id depends only on the name, so that this run can clean up what an earlier, killed run left behind.
  const id = createHash('sha256').update(name).digest('hex').slice(0, 12);
  const experiment: Experiment = { id, name, spec, seed: spec.seed ?? randomInt(2 ** 31) };
  let progress = initialProgress;
  let workload = null as WorkloadRun | null;
  const environment: ExperimentEnvironment = {
    // No TLS settings are given, because `atomix dev` runs its nodes without TLS.
    connections: new ClusterConnections(undefined),
    partitionCount: cluster.partitionCount,
    injectionMutex,
    killPod: async (victim) => cluster.nodes.find((node) => node.name === victim)?.kill(),
    startWorkload(plan) {
      workload ??= new WorkloadRun(plan, { folder, clientTls: undefined, adminTls: undefined });
      return Promise.resolve();
    },
    syncWorkload: (update) => Promise.resolve(workload?.sync(update) ?? { kind: 'lost', message: '' }),
    save(next) {
      if (next.phase === 'Running' && progress.phase === 'Pending')
        onMessage(`Running, with the seed ${next.seed}.`);
      if (next.reason === 'Paused' && progress.reason !== 'Paused') onMessage(next.message);
      progress = structuredClone(next);
      return Promise.resolve();
    },
    reportRound: (record) => Promise.resolve(onMessage(describeRound(record))),
  };
  const reconcile = (): ExperimentReconcile => new ExperimentReconcile(experiment, progress, environment);
  const pause = (waitMs: number): Promise<unknown> => sleep(waitMs, null, { signal }).catch(() => null);

  environment.connections.setMembers(cluster.nodes.map((node) => node.member));
  try {
    // First heal any fault that a killed run has left. `cleanUp` returns true once none is left.
    while (!signal.aborted && !(await reconcile().cleanUp())) await pause(retryMs);
    while (!signal.aborted && progress.phase !== 'Completed') {
      await pause(await reconcile().advance().catch(retryLater));
    }
    return progress;
  } finally {
    try {
      await reconcile().cleanUp();
      await workload?.ended;
    } finally {
      environment.connections.close();
    }
  }
}

function retryLater(error: unknown): number {
  if (error instanceof AtomixError) return retryMs;
  throw error;
}
