// The public client against three local nodes. docs/performance.md has the method.
import { mkdtemp, rm } from 'node:fs/promises';
import { cpus, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { LocalCluster } from '../../chaos/drivers/local-cluster.js';
import { connect } from '../../client/index.js';
import { DevCluster } from '../../operator/local/dev-cluster.js';
import { benchFlows } from './flows.js';
import { benchPuts } from './puts.js';

const { values: flags } = parseArgs({
  options: {
    port: { type: 'string', default: '15678' },
    dir: { type: 'string', default: tmpdir() },
    flows: { type: 'boolean' },
  },
});
const folder = await mkdtemp(join(flags.dir, 'atomix-bench-'));
const cluster = await LocalCluster.open({
  name: 'bench',
  folder,
  basePort: Number(flags.port),
  command: [process.execPath, resolve('dist/cli/atomix.js')],
  replicas: 3,
  partitions: 3,
  replicationFactor: 3,
});

async function bench(): Promise<void> {
  console.log(`${cpus().length} cores (${cpus()[0]?.model}), Node.js ${process.version}\n`);
  const atomix = await connect({ address: cluster.nodes[0]?.clientAddress });
  await (flags.flows ? benchFlows(atomix, cluster.nodes) : benchPuts(atomix));
  await atomix.close();
}

const done = new AbortController();
const onReady = (): void => void bench().finally(() => done.abort());
await new DevCluster(cluster, [], { onReady, onNews: console.error })
  .run(done.signal)
  .finally(() => rm(folder, { recursive: true }));
