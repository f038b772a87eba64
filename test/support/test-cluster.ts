import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { leadersOf, nodeProblem } from '../../admin/cluster-health.js';
import { type Atomix, connect, type ConnectOptions } from '../../client/index.js';
import { LocalCluster, type LocalClusterOptions } from '../../local/local-cluster.js';
import type { NodeProcess } from '../../local/node-process.js';
import type { Cleanup } from './cleanup.js';
import { launch } from './command.js';
import { eventually } from './eventually.js';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const atomixScript = `${root}dist/cli/atomix.js`;

export type TestCluster = Awaited<ReturnType<typeof startCluster>>;

/** Real node processes on loopback. */
export async function startCluster(cleanup: Cleanup, options: Partial<LocalClusterOptions> = {}) {
  const local = await LocalCluster.open({
    name: 'test',
    folder: options.folder ?? cleanup.folder(),
    basePort: options.basePort ?? (await cleanup.ports()),
    command: [process.execPath, atomixScript],
    replicas: 3,
    partitions: 1,
    replicationFactor: 5,
    ...options,
  });
  cleanup.add(async () => {
    await Promise.all(local.nodes.map((node) => node.kill()));
    await local.stop();
  });

  const cluster = {
    local,
    nodes: local.nodes,

    /** Starts what is down, and drives the cluster until every node is caught up. */
    async heal() {
      await local.start();
      return eventually(async () => {
        const { admin, step } = await local.reconcile();
        expect(step).toEqual({ kind: 'converged' });
        const problems = admin.nodes.map((node) => nodeProblem(node, leadersOf(admin.nodes)));
        expect(problems).toEqual(local.nodes.map(() => null));
        return admin;
      });
    },

    leader(partition = 0) {
      return eventually(async () => {
        const { leader } = leadersOf((await local.observe()).nodes)[partition]!;
        return local.nodes.find((node) => node.name === leader.name)!;
      });
    },

    /** Waits for the lead to reach the node that should have it, after which it stays there. */
    async settleLeader() {
      await eventually(async () => expect((await cluster.leader()).name).toBe(local.nodes[0]!.name));
    },

    async connect(connectOptions: ConnectOptions = {}) {
      const address = local.nodes.map((node) => node.clientAddress);
      const atomix = await connect({ address, timeoutMs: 60_000, ...connectOptions });
      cleanup.add(() => atomix.close());
      return atomix;
    },

    /** Runs a module in a process of its own, where `connect()` finds this cluster. */
    program(source: string) {
      const secretDir = cleanup.folder();
      writeFileSync(
        join(secretDir, 'address'),
        local.nodes.find((node) => node.pid !== undefined)!.clientAddress,
      );
      const env = { ...process.env, ATOMIX_SECRET_DIR: secretDir };
      const run = launch(process.execPath, ['--input-type=module', '-e', source], { cwd: root, env });
      cleanup.add(() => run.child.kill('SIGKILL') && run.ended);
      const says = (text: string) =>
        eventually(() => expect(run.output.stdout + run.output.stderr).toContain(text));
      return { ...run, says };
    },

    /** A program with a client named `atomix`, whose session ends two seconds after it does. */
    async client(body: string) {
      const opening =
        "import { connect } from 'atomix-ts'; const atomix = await connect({ sessionTimeoutMs: 2000 })";
      const run = cluster.program(`${opening}; ${body}; console.log('started');`);
      await run.says('started');
      return run;
    },

    async deletePrimitive(name: string) {
      const admin = await local.observe();
      await admin.deletePrimitive((await admin.describePrimitive(name))!);
    },
  };
  await cluster.heal();
  return cluster;
}

/** The value of the series that starts with this text, or 0 if there is none. */
export async function metric(node: NodeProcess, series: string) {
  const text = await (await fetch(`http://127.0.0.1:${node.ports.metrics}/metrics`)).text();
  return Number(
    text
      .split('\n')
      .find((line) => line.startsWith(series))
      ?.split(' ')
      .at(-1) ?? 0,
  );
}

/** One cluster and one client for a whole file, and names that no other test of it uses. */
export function sharedCluster(cleanup: Cleanup, options: Partial<LocalClusterOptions> = { replicas: 1 }) {
  let count = 0;
  const shared = { cluster: null! as TestCluster, atomix: null! as Atomix, name: () => `p${++count}` };
  beforeAll(async () => {
    shared.cluster = await startCluster(cleanup, options);
    shared.atomix = await shared.cluster.connect();
  });
  return shared;
}

export async function toArray<Item>(items: AsyncIterable<Item>) {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}
