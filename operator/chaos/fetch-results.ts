import { createWriteStream } from 'node:fs';
import { get, type IncomingMessage } from 'node:http';
import { pipeline } from 'node:stream/promises';
import type { V1Pod } from '@kubernetes/client-node';
import { messageOf } from '../../base/errors.js';
import { resultFiles } from '../../chaos/report/results.js';
import { KubeApi } from '../../kube/kube-api.js';
import { builtIn } from '../../kube/objects.js';
import { forwardPort, type KubeTarget, openContext } from '../../kube/tunnel.js';
import { type ExperimentResource, experimentType, workloadPodName } from './experiment-resource.js';
import { workloadPort } from './workload-server.js';

const idleTimeoutMs = 30_000;

/** Where to save each result file. A file without a path is not fetched. */
export type ResultPaths = Partial<Record<keyof typeof resultFiles, string>>;

/** Copies an experiment's results from its workload's pod, and returns the experiment. */
export async function fetchResults(target: KubeTarget, paths: ResultPaths): Promise<ExperimentResource> {
  const { config, namespace } = openContext(target);
  const api = new KubeApi(config);
  const name = { name: target.name, namespace };
  const where = `${JSON.stringify(target.name)} in the namespace ${JSON.stringify(namespace)}`;
  const [experiment, pod] = await Promise.all([
    api.get<ExperimentResource>(experimentType, name),
    api.get<V1Pod>(builtIn.pod, workloadPodName(name)),
  ]).catch((cause: unknown) => {
    const remedy = 'It takes the rights to get chaosexperiments and pods, and to create pods/portforward.';
    throw new Error(`cannot look up the experiment ${where} (${messageOf(cause)}). ${remedy}`, { cause });
  });
  if (!experiment)
    throw new Error(`there is no experiment ${where}. \`kubectl get chaosexperiments -A\` lists them.`);
  if (!experiment.spec.workload)
    throw new Error(`${target.name} has no workload, and so no report. See its status.`);
  if (experiment.status?.phase !== 'Completed') {
    const command = `kubectl wait --for=condition=Complete chaosexperiment/${target.name} -n ${namespace}`;
    throw new Error(`${target.name} has not ended. Wait for it: ${command}`);
  }
  const missing = `${target.name} has no report: its workload's pod is gone, or never finished. Its status has the verdict.`;
  if (pod?.status?.phase !== 'Running') throw new Error(missing);

  const address = await forwardPort(config, workloadPodName(name), workloadPort);
  for (const file of ['report', 'history'] as const) {
    const path = paths[file];
    if (path === undefined) continue;
    const response = await download(`http://${address}/${resultFiles[file]}`);
    if (response.statusCode !== 200) throw new Error(missing);
    await pipeline(response, createWriteStream(path));
  }
  return experiment;
}

function download(url: string): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    const request = get(url, { timeout: idleTimeoutMs }, resolve).on('error', reject);
    request.on('timeout', () => request.destroy(new Error("the workload's pod does not answer. Try again.")));
  });
}
