import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { networkInterfaces } from 'node:os';
import { dirname, join } from 'node:path';
import { joinAddress } from '../../base/addresses.js';
import { readSecret } from '../../client/connection/secret.js';
import { localHost, stopTimeoutMs } from '../../local/processes.js';
import { invalid } from '../../protocol/checks.js';
import { memberAddressesAt, standardPorts } from '../../protocol/node-addresses.js';
import { streamCommand } from './commands.js';
import {
  type ContainerRecord,
  createArguments,
  ensureSecrets,
  imageOf,
  labels,
  secretFolder,
} from './container-command.js';
import { ContainerEngine } from './container-engine.js';
import {
  type CommandResult,
  type Driver,
  type Lifecycle,
  type LogOptions,
  type NetworkOptions,
  type NetworkRecord,
  type NodeRecord,
  type NodeSpec,
  unsupported,
} from './driver.js';
import { findFreePorts } from './free-ports.js';
import { chooseNetwork, nodeIp } from './subnets.js';

type Labels = Record<string, string | undefined>;

interface InspectedContainer {
  readonly Config: { readonly Labels: Labels };
  readonly State: { readonly Running: boolean };
}

/** The output of `network inspect`. Docker sets the first two fields, and Podman sets the last two. */
interface InspectedNetwork {
  readonly Labels?: Labels;
  readonly IPAM?: { readonly Config?: { readonly Subnet?: string }[] | null };
  readonly labels?: Labels;
  readonly subnets?: { readonly subnet: string }[];
}

/** Runs nodes as containers on their own network. Labels on the containers and the network are the only record kept. */
export class ContainerDriver implements Driver, Lifecycle {
  readonly lifecycle: Lifecycle = this;
  private readonly engine = new ContainerEngine();
  private readonly cluster: string;
  private readonly folder: string;

  constructor(cluster: string, dataDir: string) {
    this.cluster = cluster;
    this.folder = join(dataDir, cluster);
  }

  async clusterNames(): Promise<string[]> {
    const ofNodes = (await this.containers()).map(({ record }) => record.cluster);
    const networks = await this.engine.inspect<InspectedNetwork>('network', labels.cluster);
    const ofNetworks = networks.flatMap((network) => labelsOf(network)[labels.cluster] ?? []);
    return [...new Set([...ofNodes, ...ofNetworks])].sort();
  }

  async nodes(): Promise<NodeRecord[]> {
    const containers = await this.containers(this.cluster);
    return containers.map(({ record, isRunning }) => nodeOf(record, isRunning)).sort((a, b) => a.id - b.id);
  }

  async network(): Promise<NetworkRecord | null> {
    const label = `${labels.cluster}=${this.cluster}`;
    const [network] = await this.engine.inspect<InspectedNetwork>('network', label);
    if (!network) return null;
    const { [labels.subnet]: subnet = '', [labels.gateway]: gateway = '' } = labelsOf(network);
    return { subnet, gateway };
  }

  async tls(): ReturnType<Driver['tls']> {
    const [first] = await this.containers(this.cluster);
    const folder = secretFolder(first ? dirname(first.record.path) : this.folder, 'admin');
    return { admin: existsSync(folder) ? readSecret(folder).tls : undefined };
  }

  async logs({ name }: NodeRecord, { follow, onlyNew, signal }: LogOptions): Promise<AsyncIterable<string>> {
    const flags = follow ? ['--follow'] : [];
    if (onlyNew) flags.push(`--since=${new Date().toISOString()}`);
    return streamCommand([await this.engine.program(), 'logs', ...flags, name], signal);
  }

  async check(specs: readonly NodeSpec[], network: NetworkOptions): Promise<void> {
    if (specs.some(({ port }) => port !== undefined))
      throw unsupported('container', 'choose ports', 'process');
    // The result is not needed. The call throws if the network's options are invalid.
    chooseNetwork(network, []);
    if (this.folder.includes(':'))
      throw invalid(`${this.folder} cannot be mounted, as it has a colon. Work in another folder.`);
    for (const image of new Set(specs.map(({ version }) => imageOf(version)))) {
      if ((await this.engine.tryRun('image', 'inspect', image)).exitCode === 0) continue;
      throw invalid(
        `There is no image ${image}. Pull it, or build latest with \`npm run image\` in a clone of atomix-ts.`,
      );
    }
  }

  async createNetwork(options: NetworkOptions): Promise<void> {
    if (await this.network()) return;
    // Retry, because a concurrent setup may take the chosen subnet before this network is created.
    for (let triesLeft = options.subnet === undefined ? 5 : 1; ; triesLeft--) {
      const { subnet, gateway } = chooseNetwork(options, await this.usedSubnets());
      const flags = [
        `--subnet=${subnet}`,
        `--gateway=${gateway}`,
        `--label=${labels.cluster}=${this.cluster}`,
        `--label=${labels.subnet}=${subnet}`,
        `--label=${labels.gateway}=${gateway}`,
      ];
      try {
        await this.engine.run('network', 'create', ...flags, this.cluster);
        return;
      } catch (error) {
        if (triesLeft === 1) throw error;
      }
    }
  }

  async removeNetwork(): Promise<void> {
    if (await this.network()) await this.engine.run('network', 'rm', this.cluster);
  }

  async create(specs: readonly NodeSpec[]): Promise<void> {
    const { cluster, engine } = this;
    const network = await this.network();
    if (network === null) throw invalid(`Unknown network: ${cluster}`);
    const all = (await this.containers()).map(({ record }) => record);
    const own = all.filter((record) => record.cluster === cluster);
    const folder = own[0] ? dirname(own[0].path) : this.folder;
    const allSpecs = [...own.map(({ spec }) => spec), ...specs];
    const peers = [...new Set(allSpecs.map(({ id }) => nodeIp(network, id)))];
    await ensureSecrets(folder);
    for (const spec of specs) {
      const name = `${cluster}-${spec.id}`;
      // A node that exists already, as in an upgrade, gets a new container with the same ports and files.
      const earlier = own.find((record) => record.spec.id === spec.id);
      const ports = earlier?.ports ?? (await findFreePorts(all, spec.profile));
      const record = { cluster, spec, ip: nodeIp(network, spec.id), path: join(folder, name), ports };
      await mkdir(record.path, { recursive: true });
      if (earlier) await engine.run('rm', name);
      await engine.run(...createArguments(record, await engine.program(), peers));
      all.push(record);
    }
  }

  async start({ name }: NodeRecord): Promise<void> {
    await this.engine.run('start', name);
  }

  async stop({ name }: NodeRecord): Promise<void> {
    await this.engine.run('stop', '-t', String(stopTimeoutMs / 1_000), name);
  }

  async kill({ name }: NodeRecord): Promise<void> {
    // `kill` fails if the container has stopped already, so its result is ignored. `stop` succeeds in that case too,
    // and returns only once the container is down.
    await this.engine.tryRun('kill', name);
    await this.engine.run('stop', '-t', '0', name);
  }

  async remove({ name }: NodeRecord): Promise<void> {
    await this.engine.run('rm', '--force', name);
  }

  async run({ name }: NodeRecord, command: readonly string[]): Promise<CommandResult> {
    const { exitCode, output } = await this.engine.tryRun('exec', name, ...command);
    return { exitCode, output };
  }

  async execute({ name }: NodeRecord, command: readonly string[]): Promise<void> {
    await this.engine.run('exec', '--detach', name, ...command);
  }

  private async containers(cluster?: string): Promise<{ record: ContainerRecord; isRunning: boolean }[]> {
    const label = cluster === undefined ? labels.cluster : `${labels.cluster}=${cluster}`;
    return (await this.engine.inspect<InspectedContainer>('container', label)).map(({ Config, State }) => ({
      record: JSON.parse(Config.Labels[labels.record] ?? '') as ContainerRecord,
      isRunning: State.Running,
    }));
  }

  private async usedSubnets(): Promise<string[]> {
    const ofEngine = (await this.engine.inspect<InspectedNetwork>('network')).flatMap(
      ({ IPAM, subnets }) =>
        subnets?.map(({ subnet }) => subnet) ?? IPAM?.Config?.map(({ Subnet }) => Subnet) ?? [],
    );
    const ofHost = Object.values(networkInterfaces()).flatMap(
      (addresses) => addresses?.map(({ cidr }) => cidr) ?? [],
    );
    // Only IPv4 subnets matter here, and a colon marks an IPv6 one.
    return [...ofEngine, ...ofHost].flatMap((cidr) => (cidr && !cidr.includes(':') ? cidr : []));
  }
}

function labelsOf(network: InspectedNetwork): Labels {
  return network.Labels ?? network.labels ?? {};
}

function nodeOf({ cluster, spec, ip, path, ports }: ContainerRecord, isRunning: boolean): NodeRecord {
  const name = `${cluster}-${spec.id}`;
  const member = {
    ...memberAddressesAt(name, localHost, ports),
    advertisedAddress: joinAddress(ip, standardPorts.peer),
  };
  const address = joinAddress(name, standardPorts.peer);
  const { rest: restPort, profiler: profilerPort } = ports;
  return { ...spec, name, isRunning, ip, address, path, restPort, profilerPort, member };
}
