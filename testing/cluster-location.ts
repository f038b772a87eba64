import { dirname, join, resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { ClusterConnections } from '../chaos/faults/cluster-connections.js';
import { invalid } from '../protocol/checks.js';
import { AtomixError } from '../protocol/errors.js';
import { clusterNamePattern, driverOfFolder } from './drivers/cluster-folder.js';
import { ContainerDriver } from './drivers/container-driver.js';
import {
  type Driver,
  type DriverName,
  driverNames,
  type Lifecycle,
  type NodeRecord,
  unsupported,
} from './drivers/driver.js';
import { ProcessDriver } from './drivers/process-driver.js';
import type { ClusterOptions, NodeReference } from './options.js';

/** How long injecting or healing a fault waits for a supervisor that has just been started to listen. */
const listenTimeoutMs = 15_000;

/**
 * Knows where one test cluster is (its name, driver and folder), and how to reach its nodes. Nodes are never cached:
 * each call asks the driver what exists.
 */
export class ClusterLocation {
  readonly name: string;
  readonly dataDir: string;
  readonly driverName: DriverName;
  folder: string;
  private cachedDriver: Promise<Driver> | null = null;
  private cachedConnections: Promise<ClusterConnections> | null = null;
  private readonly options: ClusterOptions;

  constructor(name: string, options: ClusterOptions) {
    if (typeof name !== 'string' || !clusterNamePattern.test(name)) {
      throw invalid(
        `${JSON.stringify(name)} cannot name a cluster. Use up to 56 letters, digits, hyphens and underscores.`,
      );
    }
    this.name = name;
    this.options = options;
    this.dataDir = resolve(options.dataDir ?? 'data');
    this.folder = join(this.dataDir, name);
    this.driverName = chooseDriver(options.driver, driverOfFolder(this.folder));
  }

  reportProgress(line: string): void {
    this.options.onProgress?.(line);
  }

  driver(): Promise<Driver> {
    return (this.cachedDriver ??= this.openDriver());
  }

  /**
   * Returns the driver's lifecycle, or throws `Unsupported` for the kubernetes driver. `action` completes the error
   * message "The kubernetes driver cannot ...".
   */
  async requireLifecycle(action: string): Promise<Lifecycle> {
    const lifecycle = this.driverName === 'kubernetes' ? null : (await this.driver()).lifecycle;
    if (lifecycle) return lifecycle;
    const reason = 'as the operator runs the pods';
    throw unsupported(this.driverName, `${action}, ${reason}`, 'process or the container');
  }

  /** Lists the nodes. Returns an empty list if the cluster does not exist. */
  async listNodes(): Promise<NodeRecord[]> {
    const nodes = await (await this.driver()).nodes();
    // A container's label records its data folder, which may not be under this process's `dataDir`.
    if (nodes[0]?.path) this.folder = dirname(nodes[0].path);
    return nodes;
  }

  /** Lists the nodes. Throws `NotFound` if the cluster does not exist. */
  async requireNodes(): Promise<NodeRecord[]> {
    const nodes = await this.listNodes();
    if (nodes.length === 0) throw new AtomixError('NotFound', `Unknown cluster: ${this.name}`);
    return nodes;
  }

  async requireNode(reference: NodeReference): Promise<NodeRecord> {
    return getNodeOrThrow(await this.requireNodes(), reference);
  }

  async readLog(node: NodeRecord): Promise<string> {
    const options = { follow: false, onlyNew: false, signal: new AbortController().signal };
    return text(await (await this.driver()).logs(node, options));
  }

  async tls(): ReturnType<Driver['tls']> {
    return (await this.driver()).tls();
  }

  /** Returns the connections to the given nodes, or by default to every node that exists now. */
  async connections(nodes?: readonly NodeRecord[]): Promise<ClusterConnections> {
    const members = (nodes ?? (await this.requireNodes())).map(({ member }) => member);
    this.cachedConnections ??= this.tls().then(({ admin }) => new ClusterConnections(admin, listenTimeoutMs));
    const connections = await this.cachedConnections.catch((error: unknown) => {
      this.cachedConnections = null;
      throw error;
    });
    connections.setMembers(members);
    return connections;
  }

  async disconnect(): Promise<void> {
    const { cachedConnections } = this;
    this.cachedConnections = null;
    (await cachedConnections?.catch(() => null))?.close();
  }

  private async openDriver(): Promise<Driver> {
    const { name, dataDir, options } = this;
    if (this.driverName === 'process') return new ProcessDriver(name, dataDir);
    if (this.driverName === 'container') return new ContainerDriver(name, dataDir);
    const { KubernetesDriver } = await import('./drivers/kubernetes-driver.js');
    return new KubernetesDriver({ name, namespace: options.namespace, context: options.context });
  }
}

export function chooseDriver(given: string | undefined, folderDriver: DriverName | null): DriverName {
  const name = given ?? folderDriver ?? (process.env.ATOMIX_TEST_DRIVER || 'process');
  const driver = driverNames.find((known) => known === name);
  if (driver) return driver;
  throw invalid(`There is no driver ${JSON.stringify(name)}. Choose ${driverNames.join(', ')}.`);
}

export function findNode(nodes: readonly NodeRecord[], reference: NodeReference): NodeRecord | undefined {
  const wanted = referenceToString(reference);
  return nodes.find(({ id, name }) => name === wanted || String(id) === wanted);
}

export function getNodeOrThrow(nodes: readonly NodeRecord[], reference: NodeReference): NodeRecord {
  const node = findNode(nodes, reference);
  if (node) return node;
  throw new AtomixError('NotFound', `Unknown node: ${referenceToString(reference)}`);
}

function referenceToString(reference: NodeReference): string {
  return String(typeof reference === 'object' ? (reference.name ?? JSON.stringify(reference)) : reference);
}
