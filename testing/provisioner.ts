import { rm } from 'node:fs/promises';
import { checkInteger, invalid } from '../protocol/checks.js';
import { AtomixError } from '../protocol/errors.js';
import { limits } from '../protocol/limits.js';
import { localPorts } from '../protocol/node-addresses.js';
import { readConfigs } from './configs.js';
import { markFolder, deleteFolder, listFolder } from './drivers/cluster-folder.js';
import { type Lifecycle, type NodeRecord, type NodeSpec, specOf } from './drivers/driver.js';
import type { NodeOptions, SetupOptions } from './options.js';
import { currentRunId, appendToLedger } from './run-ledger.js';
import { findNode, type ClusterLocation } from './cluster-location.js';
import type { TestFaults } from './test-faults.js';
import { withCleanup } from './undo.js';
import { converge, startTimeoutMs, waitUntilReady } from './waits.js';

/** Creates and removes a cluster's nodes, and changes the cluster's membership to match. */
export class Provisioner {
  private readonly location: ClusterLocation;
  private readonly faults: TestFaults;

  constructor(location: ClusterLocation, faults: TestFaults) {
    this.location = location;
    this.faults = faults;
  }

  async setup(configs: readonly string[], options: SetupOptions): Promise<void> {
    const { location } = this;
    const lifecycle = await location.requireLifecycle('set a cluster up');
    const { type, settings, replicas = 3 } = await readConfigs(configs);
    const { nodes: servers = replicas, clients = 0 } = options;
    if (type === 'client')
      throw invalid('A cluster needs servers. Set it up with consensus, and then add client nodes.');
    checkInteger('the number of nodes', servers, 1, limits.nodes);
    checkInteger('the number of clients', clients, 0, limits.nodes - servers);
    const specs = Array.from({ length: servers + clients }, (_, position): NodeSpec => {
      const nodeType = position < servers ? 'server' : 'client';
      return { ...specFromOptions(options, position), id: position + 1, type: nodeType, settings };
    });
    await lifecycle.check(specs, options);
    if ((await location.listNodes()).length > 0) {
      const message = `The cluster ${location.name} exists. Tear it down, or choose another name.`;
      throw new AtomixError('AlreadyExists', message);
    }

    const isNew = markFolder(location.folder, location.driverName);
    checkKeptNodes(location, specs.length);
    appendToLedger({ name: location.name, driver: location.driverName, dataDir: location.dataDir });
    location.reportProgress('Setting up cluster');
    const build = async (): Promise<void> => {
      location.reportProgress('Creating network');
      await lifecycle.createNetwork(options);
      const nodes = await this.createAndStart(lifecycle, specs);
      location.reportProgress('Waiting for cluster bootstrap');
      await converge(location, nodes, nodes, { signal: options.signal });
      await waitUntilReady(location, nodes, startTimeoutMs, options.signal);
    };
    // A failed setup is torn down. If the folder had an earlier cluster's files, they are kept.
    await withCleanup(build, async (hasFailed) => (hasFailed ? this.teardown({ keep: !isNew }) : undefined));
  }

  /** Does nothing if nothing is left of the cluster. */
  async teardown({ keep }: { keep: boolean }): Promise<void> {
    const { location } = this;
    const lifecycle = await location.requireLifecycle('tear a cluster down');
    const nodes = await location.listNodes();
    location.reportProgress('Tearing down cluster');
    await Promise.all(nodes.map((node) => this.stopAndRemove(lifecycle, node)));
    await location.disconnect();
    location.reportProgress('Removing network');
    await lifecycle.removeNetwork();
    if (!keep) await this.deleteFiles();
  }

  async deleteFiles(): Promise<void> {
    const { location } = this;
    await location.requireLifecycle("delete a cluster's files");
    if ((await location.listNodes()).length > 0)
      throw invalid(`The cluster ${location.name} still has nodes. Tear it down first.`);
    location.reportProgress('Cleaning up cluster state');
    await deleteFolder(location.folder, location.driverName);
  }

  async add(configs: readonly string[], options: NodeOptions): Promise<NodeRecord> {
    await this.location.requireLifecycle('add a node');
    const { type } = await readConfigs(configs);
    const nodes = await this.location.requireNodes();
    const { cpuSet: cpu, memoryLimit: memory, settings } = nodes[0] as NodeRecord;
    const id = Math.max(...nodes.map((node) => node.id)) + 1;
    const spec = specFromOptions({ ...options, cpu: options.cpu ?? cpu, memory: options.memory ?? memory });
    return this.join({ ...spec, id, type, settings });
  }

  async join(spec: NodeSpec): Promise<NodeRecord> {
    const { location } = this;
    const lifecycle = await location.requireLifecycle('add a node');
    const others = await location.requireNodes();
    if (findNode(others, spec.id))
      throw new AtomixError('AlreadyExists', `The node ${spec.id} exists. Remove it first.`);
    checkInteger('the number of nodes', others.length + 1, 1, limits.nodes);
    await lifecycle.check([spec], {});
    const fresh = await this.createAndStart(lifecycle, [spec]);
    await converge(location, await location.requireNodes(), fresh);
    await waitUntilReady(location, fresh);
    return fresh[0] as NodeRecord;
  }

  /** Stops the node only after every partition has dropped it. The node's data is then useless, and is deleted too. */
  async remove(node: NodeRecord): Promise<void> {
    const lifecycle = await this.location.requireLifecycle('remove a node');
    const rest = (await this.location.requireNodes()).filter(({ id }) => id !== node.id);
    if (!rest.some(({ type }) => type === 'server')) {
      throw invalid(`${node.name} is the last server. Add another first, or tear the cluster down.`);
    }
    await converge(this.location, rest, []);
    await this.stopAndRemove(lifecycle, node);
    if (node.path !== null) await rm(node.path, { recursive: true, force: true });
    await this.faults.clearPeerFaults(node, await this.location.requireNodes());
  }

  async upgrade(nodes: readonly NodeRecord[], version: string): Promise<void> {
    const lifecycle = await this.location.requireLifecycle('upgrade a node');
    const upgraded = (node: NodeRecord): NodeSpec => ({ ...specOf(node), version: checkedVersion(version) });
    await lifecycle.check(nodes.map(upgraded), {});
    for (const node of nodes) {
      this.reportStep('Stopping', node);
      await lifecycle.stop(node);
      await waitUntilReady(this.location, await this.createAndStart(lifecycle, [upgraded(node)]));
    }
  }

  private async createAndStart(lifecycle: Lifecycle, specs: readonly NodeSpec[]): Promise<NodeRecord[]> {
    await lifecycle.create(specs);
    const all = await this.location.requireNodes();
    const nodes = all.filter((node) => specs.some(({ id }) => id === node.id));
    for (const node of nodes) {
      this.reportStep('Running', node);
      await lifecycle.start(node);
    }
    return nodes;
  }

  private async stopAndRemove(lifecycle: Lifecycle, node: NodeRecord): Promise<void> {
    await this.faults.clearNodeFaults(node);
    this.reportStep('Stopping', node);
    await lifecycle.stop(node);
    this.reportStep('Removing', node);
    await lifecycle.remove(node);
  }

  /** Reports a line such as "Running process test-1". A driver is named after what it runs: process or container. */
  private reportStep(verb: string, { name }: NodeRecord): void {
    this.location.reportProgress(`${verb} ${this.location.driverName} ${name}`);
  }
}

/**
 * Refuses to set up fewer nodes than an earlier teardown kept files for. The kept nodes are still members, so the
 * others might wait forever for a quorum.
 */
function checkKeptNodes({ name, folder }: ClusterLocation, nodeCount: number): void {
  const pattern = new RegExp(`^${name}-(\\d+)$`);
  const lastId = Math.max(0, ...listFolder(folder).map((entry) => Number(pattern.exec(entry)?.[1] ?? 0)));
  if (lastId <= nodeCount) return;
  throw invalid(
    `${folder} has the kept files of node ${lastId}. Set up ${lastId} nodes, or tear the cluster down to delete them.`,
  );
}

/** `position` is the node's place among the nodes that the options are for. */
function specFromOptions(
  options: NodeOptions,
  position: number = 0,
): Omit<NodeSpec, 'id' | 'type' | 'settings'> {
  const { version = 'latest', cpu: cpuSet, memory: memoryLimit, debug, trace, profile = false } = options;
  const levelWithoutTrace = debug ? 'debug' : 'info';
  const logLevel = trace ? 'trace' : levelWithoutTrace;
  if (options.port !== undefined)
    checkInteger('port', options.port, 1, 65_535 - localPorts(0, position).faults);
  const port = options.port && localPorts(options.port, position).client;
  return {
    version: checkedVersion(version),
    cpuSet,
    memoryLimit,
    logLevel,
    profile,
    port,
    runId: currentRunId(),
  };
}

function checkedVersion(version: string): string {
  if (/^\w[\w.-]{0,127}$/.test(version)) return version;
  throw invalid(`${JSON.stringify(version)} is not a version. Give an image's tag, such as latest.`);
}
