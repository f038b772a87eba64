import { join } from 'node:path';
import { messageOf } from '../base/errors.js';
import { Mutex } from '../base/mutex.js';
import { resultFiles } from '../chaos/report/results.js';
import { gatewayDefaults } from '../gateway/defaults.js';
import { readManifests } from '../kube/manifests.js';
import { DevCluster } from '../local/dev-cluster.js';
import { type DevSetup, devSetupOf } from '../local/dev-setup.js';
import { LocalCluster } from '../local/local-cluster.js';
import { runLocalExperiment } from '../local/local-experiment.js';
import { localHost } from '../local/processes.js';
import { lockFolder } from '../node/storage/folder-lock.js';
import { localPorts, standardPorts } from '../protocol/node-addresses.js';
import { quantityToBytes } from '../protocol/resources/common.js';
import { portMax } from './arguments.js';
import { formatTable, formatVerdict } from './format.js';
import { ownCommand, stopSignal } from './lifecycle.js';

export interface DevFlags {
  readonly filename?: string[];
  readonly dataDir: string;
  readonly port: number;
  readonly untilVerdict?: true;
  /** True if the flag is given without a port. */
  readonly gateway?: number | true;
}

interface DevRun {
  readonly cluster: LocalCluster;
  readonly folder: string;
  readonly untilVerdict: boolean;
  readonly gatewayPort: number | undefined;
}

/** The first node's own ports end just below this offset. */
const gatewayPortOffset = 5;

export async function dev({ filename = [], dataDir, port, untilVerdict, gateway }: DevFlags): Promise<void> {
  const signal = stopSignal();
  const manifests = await readManifests(filename);
  const setup = devSetupOf(manifests);
  const { name, spec } = setup;
  // The last node's fault port is the highest port that the cluster uses.
  if (localPorts(port, spec.replicas - 1).faults > portMax) {
    throw new Error(`${spec.replicas} nodes do not fit above port ${port}. Choose a lower --port.`);
  }
  const gatewayPort = gateway === true ? port + gatewayPortOffset : gateway;
  const nodePorts = Array.from({ length: spec.replicas }, (_, ordinal) => localPorts(port, ordinal));
  if (nodePorts.some((ports) => Object.values(ports).includes(gatewayPort))) {
    throw new Error(
      `a node uses port ${gatewayPort}. Move the nodes with --port, or give --gateway another port.`,
    );
  }
  if (untilVerdict && !setup.experiments.some((experiment) => experiment.spec.workload)) {
    throw new Error('--until-verdict needs a ChaosExperiment with a workload. Give one with -f.');
  }
  for (const object of manifests.skipped) console.log(`Skipping ${object}, which only Kubernetes can run.`);

  const folder = join(dataDir, name);
  const unlock = await lockFolder(folder);
  try {
    const { replicas, partitions, replicationFactor, autoCreatePrimitives } = spec;
    const cluster = await LocalCluster.open({
      name,
      folder,
      basePort: port,
      command: ownCommand(),
      chaos: spec.chaos.enabled,
      replicas,
      partitions,
      replicationFactor,
      autoCreatePrimitives,
      // 0 means that no limit is set.
      memoryBytes: Math.floor(quantityToBytes(spec.resources?.limits?.memory ?? 0)),
    });
    cluster.recoveryToken = setup.recoveryToken;
    await serve(setup, { cluster, folder, untilVerdict: untilVerdict ?? false, gatewayPort }, signal);
  } finally {
    await unlock();
  }
  console.log(`Stopped. The data stays in ${folder}.`);
}

/** The experiments and the gateway end before the nodes do, so that they can remove what they hold there. */
async function serve(
  setup: DevSetup,
  { cluster, folder, untilVerdict, gatewayPort }: DevRun,
  signal: AbortSignal,
): Promise<void> {
  const [clientsAbort, nodesAbort] = [new AbortController(), new AbortController()];
  // The experiments take turns to inject, so that two of them cannot together take down a majority.
  const injectionMutex = new Mutex();
  const start = (experiment: DevSetup['experiments'][number]): Promise<boolean> =>
    runExperiment(experiment, { cluster, injectionMutex, folder }, clientsAbort.signal);
  let running: Promise<unknown> = Promise.resolve();
  const stop = (): void => {
    clientsAbort.abort();
    void running.then(() => nodesAbort.abort());
  };
  const failAndStop = (error: unknown): void => {
    console.error(`atomix: ${messageOf(error)}`);
    process.exitCode = 1;
    stop();
  };
  const onReady = (): void => {
    console.log(formatReadyMessage(setup, cluster, folder));
    const runs = setup.experiments.map(start);
    const serving = gatewayPort && serveGateway(cluster, gatewayPort, clientsAbort.signal).catch(failAndStop);
    running = Promise.all([...runs, serving]);
    if (!untilVerdict) return;
    const judgedRuns = runs.filter((_, position) => setup.experiments[position]?.spec.workload);
    void Promise.all(judgedRuns).then((outcomes) => {
      process.exitCode = outcomes.every(Boolean) ? 0 : 1;
      stop();
    });
  };
  // A run that is stopped before its verdicts must not look like one that passed.
  if (untilVerdict) process.exitCode = 1;
  if (signal.aborted) stop();
  signal.addEventListener('abort', stop);
  await new DevCluster(cluster, setup.primitives, { onReady, onMessage: console.log }).run(nodesAbort.signal);
}

async function serveGateway({ nodes }: LocalCluster, port: number, signal: AbortSignal): Promise<void> {
  const { runGateway } = await import('../gateway/run-gateway.js');
  const print = ({ err }: { err?: unknown }, message: string): void =>
    console.log(`gateway: ${message}${err ? `: ${messageOf(err)}` : ''}`);
  const usage = `A Go program finds it with ATOMIX_RUNTIME_PORT=${port}.`;
  await runGateway(
    {
      host: localHost,
      port,
      cluster: { address: nodes.map((node) => node.clientAddress), tls: false },
      disconnectGraceMs: 1000 * gatewayDefaults.disconnectGraceSeconds,
      logger: { info: print, warn: print, error: print },
      onListening: () =>
        console.log(`The gateway serves Atomix's gRPC API on ${localHost}:${port}. ${usage}`),
    },
    signal,
  );
}

/** Returns whether the experiment's verdict is Passed. */
async function runExperiment(
  { metadata: { name }, spec }: DevSetup['experiments'][number],
  shared: { cluster: LocalCluster; injectionMutex: Mutex; folder: string },
  signal: AbortSignal,
): Promise<boolean> {
  const folder = join(shared.folder, 'experiments', name);
  const onMessage = (line: string): void => console.log(`${name}: ${line}`);
  try {
    const progress = await runLocalExperiment({ ...shared, name, spec, folder, onMessage }, signal);
    if (progress.verdict) onMessage(formatVerdict(progress));
    // Only a run whose history was judged has this field, and only such a run has a report.
    if (progress.longestOutage)
      onMessage(`Its report is ${join(folder, resultFiles.report)}, beside its history.`);
    return progress.verdict === 'Passed';
  } catch (error) {
    onMessage(`It has stopped: ${messageOf(error)}`);
    return false;
  }
}

function formatReadyMessage({ name, primitives }: DevSetup, { nodes }: LocalCluster, folder: string): string {
  const rows = nodes.map((node) => [
    node.name,
    node.clientAddress,
    `http://${localHost}:${node.ports.rest}`,
    `http://${localHost}:${node.ports.metrics}/metrics`,
  ]);
  const first = nodes[0];
  const hasDefaultPort = first?.ports.client === standardPorts.client;
  const mapName = primitives.find(({ kind }) => kind === 'AtomicMap')?.name ?? 'settings';
  const declared = primitives.map((primitive) => `${primitive.kind} ${primitive.name}`).join(', ') || 'none';
  return `The cluster ${name} is ready. Its data and logs are in ${folder}.

${formatTable([['NODE', 'CLIENTS', 'REST', 'METRICS'], ...rows])}

Declared primitives: ${declared}

Use it from a program:

  import { connect } from 'atomix-ts';

  const atomix = await connect(${hasDefaultPort ? '' : `{ address: '${first?.clientAddress}' }`});
  const map = await atomix.map(${JSON.stringify(mapName)});
  await map.put('greeting', 'hello');
  console.log(await map.get('greeting'));
  await atomix.close();

Or from a shell:     npx --no atomix primitives${hasDefaultPort ? '' : ` --address ${first?.clientAddress}`}
See its state with:  npx --no atomix status${hasDefaultPort ? '' : ` --address ${first?.peerAddress}`}
Press Ctrl-C to stop.`;
}
