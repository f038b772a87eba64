import { GrpcNodeAdmin } from '../../../admin/node-admin.js';
import { expectCase } from '../../../client/expect-case.js';
import type { Cluster, Node } from '../../../testing/index.js';
import { launch } from '../command.js';
import { eventually } from '../eventually.js';
import { root } from '../test-cluster.js';

export function atomixTest(args: string | string[], cwd?: string) {
  return launch(
    process.execPath,
    [`${root}dist/cli/atomix-test.js`, ...(Array.isArray(args) ? args : args.split(' '))],
    { cwd },
  );
}

async function withAdmins<Result>(cluster: Cluster, use: (admins: GrpcNodeAdmin[]) => Promise<Result>) {
  const { admin: tls } = await (await cluster.context.location.driver()).tls();
  const admins = (await cluster.nodes()).map(
    (node) => new GrpcNodeAdmin(node.record.member.adminAddress, tls),
  );
  return use(admins).finally(() => admins.forEach((admin) => admin.close()));
}

/** For each node, the positions of the others that it hears from, such as "12 02 01" for three fully connected nodes. */
export function reachability(cluster: Cluster) {
  return withAdmins(cluster, async (admins) => {
    const answers = await Promise.all(
      admins.map((admin) => admin.execute(0, { $case: 'describeCluster', value: {} })),
    );
    const views = answers.map((answer) => expectCase(answer, 'cluster').addresses);
    const heardBy = (view: string[]) =>
      views.flatMap(([own], position) => (view.indexOf(own!) > 0 ? position : [])).join('');
    return views.map((view) => heardBy(view) || '-').join(' ');
  });
}

export function waitForReachability(cluster: Cluster, expected: string | RegExp) {
  const pattern = typeof expected === 'string' ? new RegExp(`^${expected}$`) : expected;
  return eventually(async () => expect(await reachability(cluster)).toMatch(pattern), { everyMs: 200 });
}

export const fullyConnected = '12 02 01';
export const oneIsolated = /^(- 2 1|2 - 0|1 0 -)$/;

/** For each node, its roles in the partitions. */
export function roles(cluster: Cluster) {
  return withAdmins(cluster, async (admins) =>
    (await Promise.all(admins.map((admin) => admin.status()))).map(({ partitions }) =>
      [
        ...new Set(partitions.map(({ role }) => (role === 'leader' || role === 'follower' ? 'voter' : role))),
      ].join(),
    ),
  );
}

/** For each node, the effects in force. */
export async function effects(cluster: Cluster) {
  const { location } = cluster.context;
  const nodes = await location.requireNodes();
  const connections = await location.connections(nodes);
  return Promise.all(
    nodes.map(async ({ name }) => (await connections.faultsOf(name))?.map(({ effect }) => effect)),
  );
}

export async function waitUntilServing(node: Node) {
  await eventually(async () =>
    (await node.counter('probe', { timeoutMs: 2_000 })).increment(1, { timeoutMs: 2_000 }),
  );
}

/** Reads until the text has come. */
export async function readUntil(output: AsyncIterable<string>, text: string) {
  let read = '';
  for await (const piece of output) {
    if ((read += piece).includes(text)) return read;
  }
  throw new Error(`the output ended without ${text}: ${read}`);
}
