import { once } from 'node:events';
import { Command, Option } from 'commander';
import { stringify } from 'yaml';
import { limits } from '../../protocol/limits.js';
import { Cluster } from '../../testing/cluster.js';
import { cleanUpAll, hasLeftovers, listClusters } from '../../testing/inventory.js';
import type { Node } from '../../testing/node.js';
import type { SetupOptions } from '../../testing/options.js';
import { parsePort, wholeNumberParser } from '../arguments.js';
import { formatTable, printProgress } from '../format.js';
import { stopSignal } from '../lifecycle.js';
import { print } from '../print-result.js';
import { addFaultActions } from './fault-actions.js';
import { addLocationFlags, exitOnBadUsage, type LocationFlags, withLongForms } from './flags.js';

const versionFlag = ['-v, --version <tag>', "the image's tag", 'latest'] as const;

type NodeFlags = SetupOptions & { readonly config?: string[]; readonly memoryLimit?: string };

/** Runs `atomix-test cluster`. The first word that is not a flag is the cluster's name, unless it names an action. */
export async function clusterCommand(words: readonly string[]): Promise<void> {
  const command = addLocationFlags(exitOnBadUsage(new Command('atomix-test cluster')))
    .usage('[NAME] ACTION ...')
    .description('Sets up, breaks and tears down a cluster. NAME defaults to test.')
    .configureHelp({ showGlobalOptions: true });
  let name = 'test';
  const cluster = (): Cluster =>
    new Cluster(name, {
      ...command.opts<LocationFlags>(),
      shouldFaultsOutlastProcess: true,
      onProgress: (line) => printProgress(name, line),
    });
  addClusterActions(command, cluster);
  addNodeActions(command, cluster);
  addFaultActions(command, cluster);

  const rest = withLongForms(words);
  const takesValue = (word: string | undefined): boolean =>
    command.options.some((option) => option.long === word);
  const first = rest.findIndex((word, position) => !word.startsWith('-') && !takesValue(rest[position - 1]));
  const isAction = rest[first] === 'help' || command.commands.some((action) => action.name() === rest[first]);
  if (first >= 0 && !isAction) [name = name] = rest.splice(first, 1);
  await command.parseAsync(rest, { from: 'user' });
}

function addClusterActions(command: Command, cluster: () => Cluster): void {
  addLogFlags(command.command('setup'))
    .description('create the network and the nodes, and wait for them')
    .option('-c, --config <configs...>', 'consensus, or a file with an AtomixCluster (default: consensus)')
    .option(
      '-n, --nodes <count>',
      "how many (default: a file's replicas, or 3)",
      wholeNumberParser(1, limits.nodes),
    )
    .option(...versionFlag)
    .option('--subnet <cidr>', 'default: the first free /24 of 172.18.0.0/16')
    .option('--gateway <ip>', "default: the subnet's first address")
    .option('--cpu <set>', 'a CPU set, such as 0-3')
    .option('--memory-limit <size>', 'for each node, such as 512m')
    .option('--port <port>', "the first node's client port; each node takes the next ten", parsePort)
    .option('-p, --profile', 'open the inspector of Node.js on ports from 10001 up')
    .action(({ config = [], memoryLimit, ...flags }: NodeFlags) =>
      cluster().setup(...config, { ...flags, memory: memoryLimit, signal: stopSignal() }),
    );

  addKeepFlags(command.command('teardown'))
    .description('remove the nodes, the network and the files')
    .action(async (flags: { keep?: true }) => {
      const target = cluster();
      await target.context.location.requireLifecycle('tear a cluster down');
      if (!(await hasLeftovers(target))) throw new Error(`Unknown cluster: ${target.name}`);
      await target.teardown({ keep: flags.keep });
    });

  addKeepFlags(command.command('cleanup'))
    .description('tear down every test cluster; with the kubernetes driver, end every fault of a test')
    .action(({ keep }: { keep?: true }) =>
      cleanUpAll(command.opts<LocationFlags>(), { keep: keep ?? false, report: printProgress }),
    );

  command
    .command('upgrade')
    .description('make the nodes anew on the same files, one by one')
    .option(...versionFlag)
    .action(({ version }: NodeFlags) => cluster().upgrade(version));

  addLogFlags(command.command('add-node'))
    .description('add a node, and wait for it')
    .option('-c, --config <configs...>', 'client, or consensus for a server (default: client)')
    .option(...versionFlag)
    .action(async ({ config = ['client'], ...flags }: NodeFlags) => {
      await cluster().addNode(...config, flags);
    });

  command
    .command('list')
    .description("print the clusters' names")
    .action(async () =>
      (await listClusters(command.opts<LocationFlags>())).forEach((name) => console.log(name)),
    );
  command
    .command('nodes')
    .description('print a table of the nodes')
    .action(async () => console.log(await formatNodes(cluster())));
  command
    .command('info')
    .description('print the network and the nodes as YAML')
    .action(async () => console.log(await formatInfo(cluster())));
}

function addNodeActions(command: Command, cluster: () => Cluster): void {
  const action = <Flags>(
    name: string,
    summary: string,
    act: (node: Node, flags: Flags) => Promise<unknown>,
  ): Command =>
    command
      .command(name)
      .description(summary)
      .argument('<node>', "a node's id or name")
      .action(async (reference: string, flags: Flags) => {
        const node = await cluster().node(reference);
        if (node === null) throw new Error(`Unknown node: ${reference}`);
        await act(node, flags);
      });

  action<NodeFlags>('upgrade-node', 'make a node anew on the same files', (node, { version }) =>
    node.upgrade(version),
  ).option(...versionFlag);
  action('remove-node', 'take a node out of the cluster, and remove it', (node) => node.remove());
  action('stop', 'stop a node in order', (node) => node.stop());
  action('kill', 'kill a node', (node) => node.kill());
  action('damage-tail', "kill a node and damage its logs' last writes; recover repairs it", (node) =>
    node.damageTail(),
  );
  action('lose-volume', 'kill a node and delete its data; recover rebuilds it', (node) => node.loseVolume());
  action('start', 'start a node, without waiting for it', (node) => node.start());
  action('recover', 'start a node, and wait for it', (node) => node.recover());
  action('restart', 'stop a node, start it, and wait for it', (node) => node.restart());
  action<{ stream?: true }>('logs', "print a node's output", async (node, { stream }) =>
    stream ? follow(await node.logs(true)) : void process.stdout.write(await node.logs()),
  ).option('-s, --stream', 'and follow it');
  action('attach', "follow a node's output from now on", async (node) => follow(await node.attach()));
}

/** Prints the output until it ends, or until Ctrl-C, which is not an error. */
async function follow(output: AsyncIterable<string>): Promise<void> {
  const signal = stopSignal();
  const copy = async (): Promise<void> => {
    for await (const text of output) await print(text, '');
  };
  await Promise.race([copy(), once(signal, 'abort')]);
}

function addLogFlags(command: Command): Command {
  return command.option('-d, --debug', 'log more').option('-t, --trace', 'log still more');
}

function addKeepFlags(command: Command): Command {
  return command
    .option('--keep', 'keep the files')
    .addOption(new Option('-d, --delete', 'delete the files, which is the default').conflicts('keep'));
}

const columnGap = 4;

async function formatNodes(cluster: Cluster): Promise<string> {
  const rows = await Promise.all(
    (await cluster.nodes()).map(async (node) => {
      const { id, name, ip, localPort, version, path, profilerPort } = node;
      return [id, name, await node.status, ip, localPort, version, path ?? '-', profilerPort ?? '-'];
    }),
  );
  const headings = ['ID', 'NAME', 'STATUS', 'IP', 'LOCAL PORT', 'VERSION', 'PATH', 'PROFILER PORT'];
  return formatTable([headings, ...rows], columnGap);
}

async function formatInfo(cluster: Cluster): Promise<string> {
  const { name, network } = cluster;
  const nodes = await Promise.all(
    (await cluster.nodes()).map(async (node) => {
      const facts = { state: await node.status, type: node.type, ip: node.ip, 'host port': node.localPort };
      return [node.name, facts] as const;
    }),
  );
  const ofNetwork = { name: network.name, subnet: await network.subnet, gateway: await network.gateway };
  return stringify({ cluster: name, network: ofNetwork, nodes: Object.fromEntries(nodes) }).trimEnd();
}
