import { join } from 'node:path';
import { LocalCluster } from '../chaos/drivers/local-cluster.js';
import { localHost } from '../chaos/drivers/node-process.js';
import { lockFolder } from '../node/storage/folder-lock.js';
import { DevCluster } from '../operator/local/dev-cluster.js';
import { type DevSetup, devSetupOf } from '../operator/local/dev-setup.js';
import { readManifests } from '../operator/local/manifests.js';
import { localPorts, standardPorts } from '../protocol/ports.js';
import { stopSignal } from './lifecycle.js';
import { formatTable } from './table.js';

export interface DevFlags {
  readonly filename?: string[];
  readonly dataDir: string;
  readonly port: number;
}

export async function dev({ filename = [], dataDir, port }: DevFlags): Promise<void> {
  const signal = stopSignal();
  const manifests = await readManifests(filename);
  const setup = devSetupOf(manifests);
  const { name, spec } = setup;
  if (localPorts(port, spec.replicas - 1).metrics > 65_535) {
    throw new Error(`${spec.replicas} nodes do not fit above port ${port}. Choose a lower --port.`);
  }
  for (const object of manifests.skipped) console.log(`Skipping ${object}, which only Kubernetes can run.`);

  const folder = join(dataDir, name);
  const unlock = await lockFolder(folder);
  try {
    const command = [process.execPath, ...process.execArgv, process.argv[1] ?? ''] as const;
    const { replicas, partitions, replicationFactor, autoCreatePrimitives } = spec;
    const cluster = await LocalCluster.open({
      name,
      folder,
      basePort: port,
      command,
      replicas,
      partitions,
      replicationFactor,
      autoCreatePrimitives,
    });
    const onReady = (): void => console.log(usage(setup, cluster, folder));
    await new DevCluster(cluster, setup.primitives, { onReady, onNews: console.log }).run(signal);
  } finally {
    await unlock();
  }
  console.log(`Stopped. The data stays in ${folder}.`);
}

function usage({ name, primitives }: DevSetup, { nodes }: LocalCluster, folder: string): string {
  const rows = nodes.map((node) => [
    node.name,
    node.clientAddress,
    `http://${localHost}:${node.ports.rest}`,
    `http://${localHost}:${node.ports.metrics}/metrics`,
  ]);
  const first = nodes[0];
  const isStandard = first?.ports.client === standardPorts.client;
  const mapName = primitives.find(({ kind }) => kind === 'AtomicMap')?.name ?? 'settings';
  const declared = primitives.map((primitive) => `${primitive.kind} ${primitive.name}`).join(', ') || 'none';
  return `The cluster ${name} is ready. Its data and logs are in ${folder}.

${formatTable([['NODE', 'CLIENTS', 'REST', 'METRICS'], ...rows])}

Declared primitives: ${declared}

Use it from a program:

  import { connect } from 'atomix-ts';

  const atomix = await connect(${isStandard ? '' : `{ address: '${first?.clientAddress}' }`});
  const map = await atomix.map(${JSON.stringify(mapName)});
  await map.put('greeting', 'hello');
  console.log(await map.get('greeting'));
  await atomix.close();

Or from a shell:     npx --no atomix primitives${isStandard ? '' : ` --address ${first?.clientAddress}`}
See its state with:  npx --no atomix status${isStandard ? '' : ` --address ${first?.peerAddress}`}
Press Ctrl-C to stop.`;
}
