// Two hidden commands that the operator runs in pods for chaos: the kernel injector and an experiment's workload.
import { once } from 'node:events';
import type { WorkloadPlan } from '../chaos/experiment/workload-plan.js';
import { WorkloadRun } from '../chaos/experiment/workload-run.js';
import { readSecret } from '../client/connection/secret.js';
import { serveKernelInjector } from '../node/faults/kernel-sidecar.js';
import { serveWorkload, workloadToken } from '../operator/chaos/workload-server.js';
import { secretMountPath } from '../protocol/secrets.js';
import { jsonLogger } from './json-logger.js';
import { stopSignal } from './lifecycle.js';

export interface WorkloadFlags {
  readonly plan: string;
  readonly folder: string;
  readonly adminSecretDir: string;
}

export async function kernelInjector({ socket }: { socket: string }): Promise<void> {
  const signal = stopSignal();
  const close = await serveKernelInjector(socket);
  if (!signal.aborted) await once(signal, 'abort');
  close();
}

export async function workload({ plan: planJson, folder, adminSecretDir }: WorkloadFlags): Promise<void> {
  const signal = stopSignal();
  const plan = JSON.parse(planJson) as WorkloadPlan;
  const logger = jsonLogger('info', { experiment: plan.name });
  const adminTls = readSecret(adminSecretDir).tls;
  if (!adminTls)
    throw new Error(`${adminSecretDir} has no certificate. Mount the cluster's admin Secret there.`);
  const run = new WorkloadRun(plan, { folder, adminTls, clientTls: readSecret(secretMountPath).tls });
  const close = await serveWorkload(run, { folder, token: workloadToken(adminTls, plan.id) });
  logger.info({ seed: plan.seed }, 'starting');
  void run.ended.then(() =>
    logger.info({ ...run.state }, 'ended; keeping the results until the experiment is deleted'),
  );
  if (!signal.aborted) await once(signal, 'abort');
  close();
  run.abandon();
  await run.ended;
}
