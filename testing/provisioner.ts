import { rm } from 'node:fs/promises';
import { checkInteger, invalid } from '../protocol/checks.js';
import { AtomixError } from '../protocol/errors.js';
import { limits } from '../protocol/limits.js';
import { readConfigs } from './configs.js';
import { claimFolder, deleteFolder, namesIn } from './drivers/cluster-folder.js';
import { type Lifecycle, type NodeRecord, type NodeSpec, specOf } from './drivers/driver.js';
import type { NodeOptions, SetupOptions } from './options.js';
import { currentRunId, enterInLedger } from './run-ledger.js';
import { findNode, type Site } from './site.js';
import type { TestFaults } from './test-faults.js';
import { scoped } from './undo.js';
import { converge, startWithinMs, waitUntilReady } from './waits.js';

/** Creates and removes a cluster's nodes, and changes the cluster's membership to match. */
export class Provisioner {
  private readonly site: Site;
  private readonly faults: TestFaults;

  constructor(site: Site, faults: TestFaults) {
    this.site = site;
    this.faults = faults;
  }

  async setup(configs: readonly string[], options: SetupOptions): Promise<void> {
    const { site } = this;
    const lifecycle = await site.lifecycle('set a cluster up');
    const { type, settings, replicas = 3 } = await readConfigs(configs);
    const { nodes: servers = replicas, clients = 0 } = options;
    if (type === 'client')
      throw invalid('A cluster needs servers. Set it up with consensus, and then add client nodes.');
    checkInteger('the number of nodes', servers, 1, limits.nodes);
    checkInteger('the number of clients', clients, 0, limits.nodes - servers);
    const specs = Array.from({ length: servers + clients }, (_, position): NodeSpec => {
      return {
        ...specFrom(options),
        id: position + 1,
        type: position < servers ? 'server' : 'client',
        settings,
      };
    });
    await lifecycle.check(specs, options);
    if ((await site.find()).length > 0) {
      throw new AtomixError(
        'AlreadyExists',
        `The cluster ${site.name} exists. Tear it down, or choose another name.`,
      );
    }

    const isNew = claimFolder(site.folder, site.driverName);
    checkKeptNodes(site, specs.length);
    enterInLedger({ name: site.name, driver: site.driverName, dataDir: site.dataDir });
    site.say('Setting up cluster');
    const build = async (): Promise<void> => {
      site.say('Creating network');
      await lifecycle.createNetwork(options);
      const nodes = await this.run(lifecycle, specs);
      site.say('Waiting for cluster bootstrap');
      await converge(site, nodes, nodes, { signal: options.signal });
      await waitUntilReady(site, nodes, startWithinMs, options.signal);
    };
    await scoped(build, async (hasFailed) => (hasFailed ? this.teardown({ keep: !isNew }) : undefined));
  }

  /** Does nothing if nothing is left of the cluster. */
  async teardown({ keep }: { keep: boolean }): Promise<void> {
    const { site } = this;
    const lifecycle = await site.lifecycle('tear a cluster down');
    const nodes = await site.find();
    site.say('Tearing down cluster');
    await Promise.all(nodes.map((node) => this.discard(lifecycle, node)));
    await site.disconnect();
    site.say('Removing network');
    await lifecycle.removeNetwork();
    if (!keep) await this.deleteFiles();
  }

  async deleteFiles(): Promise<void> {
    const { site } = this;
    await site.lifecycle("delete a cluster's files");
    if ((await site.find()).length > 0)
      throw invalid(`The cluster ${site.name} still has nodes. Tear it down first.`);
    site.say('Cleaning up cluster state');
    await deleteFolder(site.folder, site.driverName);
  }

  async add(configs: readonly string[], options: NodeOptions): Promise<NodeRecord> {
    await this.site.lifecycle('add a node');
    const { type } = await readConfigs(configs);
    const nodes = await this.site.nodes();
    const { cpuSet: cpu, memoryLimit: memory, settings } = nodes[0] as NodeRecord;
    const id = Math.max(...nodes.map((node) => node.id)) + 1;
    return this.join({
      ...specFrom({ ...options, cpu: options.cpu ?? cpu, memory: options.memory ?? memory }),
      id,
      type,
      settings,
    });
  }

  async join(spec: NodeSpec): Promise<NodeRecord> {
    const { site } = this;
    const lifecycle = await site.lifecycle('add a node');
    const others = await site.nodes();
    if (findNode(others, spec.id))
      throw new AtomixError('AlreadyExists', `The node ${spec.id} exists. Remove it first.`);
    checkInteger('the number of nodes', others.length + 1, 1, limits.nodes);
    await lifecycle.check([spec], {});
    const fresh = await this.run(lifecycle, [spec]);
    await converge(site, await site.nodes(), fresh);
    await waitUntilReady(site, fresh, startWithinMs);
    return fresh[0] as NodeRecord;
  }

  /** Stops the node only after every partition has dropped it. The node's data is then useless, and is deleted too. */
  async remove(node: NodeRecord): Promise<void> {
    const lifecycle = await this.site.lifecycle('remove a node');
    const rest = (await this.site.nodes()).filter(({ id }) => id !== node.id);
    if (!rest.some(({ type }) => type === 'server')) {
      throw invalid(`${node.name} is the last server. Add another first, or tear the cluster down.`);
    }
    await converge(this.site, rest, []);
    await this.discard(lifecycle, node);
    if (node.path !== null) await rm(node.path, { recursive: true, force: true });
    await this.faults.forgetAtPeers(node, await this.site.nodes());
  }

  async upgrade(nodes: readonly NodeRecord[], version: string): Promise<void> {
    const lifecycle = await this.site.lifecycle('upgrade a node');
    const upgraded = (node: NodeRecord): NodeSpec => ({ ...specOf(node), version: checkedVersion(version) });
    await lifecycle.check(nodes.map(upgraded), {});
    for (const node of nodes) {
      this.sayStep('Stopping', node);
      await lifecycle.stop(node);
      await waitUntilReady(this.site, await this.run(lifecycle, [upgraded(node)]), startWithinMs);
    }
  }

  private async run(lifecycle: Lifecycle, specs: readonly NodeSpec[]): Promise<NodeRecord[]> {
    await lifecycle.create(specs);
    const nodes = (await this.site.nodes()).filter((node) => specs.some(({ id }) => id === node.id));
    for (const node of nodes) {
      this.sayStep('Running', node);
      await lifecycle.start(node);
    }
    return nodes;
  }

  private async discard(lifecycle: Lifecycle, node: NodeRecord): Promise<void> {
    await this.faults.forget(node);
    this.sayStep('Stopping', node);
    await lifecycle.stop(node);
    this.sayStep('Removing', node);
    await lifecycle.remove(node);
  }

  /** Reports a line such as "Running process test-1". A driver is named after what it runs: process or container. */
  private sayStep(verb: string, { name }: NodeRecord): void {
    this.site.say(`${verb} ${this.site.driverName} ${name}`);
  }
}

/**
 * Refuses to set up fewer nodes than an earlier teardown kept files for. The kept nodes are still members, so the
 * others might wait forever for a quorum.
 */
function checkKeptNodes({ name, folder }: Site, nodeCount: number): void {
  const pattern = new RegExp(`^${name}-(\\d+)$`);
  const lastId = Math.max(0, ...namesIn(folder).map((entry) => Number(pattern.exec(entry)?.[1] ?? 0)));
  if (lastId <= nodeCount) return;
  throw invalid(
    `${folder} has the kept files of node ${lastId}. Set up ${lastId} nodes, or tear the cluster down to delete them.`,
  );
}

function specFrom({
  version = 'latest',
  cpu,
  memory,
  debug,
  trace,
  profile = false,
}: NodeOptions): Omit<NodeSpec, 'id' | 'type' | 'settings'> {
  const quieter = debug ? 'debug' : 'info';
  const logLevel = trace ? 'trace' : quieter;
  return {
    version: checkedVersion(version),
    cpuSet: cpu,
    memoryLimit: memory,
    logLevel,
    profile,
    runId: currentRunId(),
  };
}

function checkedVersion(version: string): string {
  if (/^\w[\w.-]{0,127}$/.test(version)) return version;
  throw invalid(`${JSON.stringify(version)} is not a version. Give an image's tag, such as latest.`);
}
