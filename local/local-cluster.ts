import { randomUUID } from 'node:crypto';
import { mkdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ClusterAdmin } from '../admin/cluster-admin.js';
import { type ClusterStep, type ClusterBootstrapRecord, goalFor } from '../admin/cluster-goal.js';
import { planCluster } from '../admin/cluster-plan.js';
import { GrpcNodeAdmin } from '../admin/node-admin.js';
import { joinAddress } from '../base/addresses.js';
import { messageOf, systemCodeOf } from '../base/errors.js';
import { replaceFile } from '../base/replace-file.js';
import { readSecret } from '../client/connection/secret.js';
import { localPorts } from '../protocol/node-addresses.js';
import { NodeProcess, type NodeProcessOptions } from './node-process.js';
import { localHost } from './processes.js';

/** The contents of `cluster.json`. On Kubernetes, the resource's status and the StatefulSet's size hold this state. */
interface SavedState {
  /** The bootstrap record. The key keeps this name because it is stored. */
  readonly founding: ClusterBootstrapRecord | null;
  readonly nodeCount: number;
}

export interface LocalClusterOptions {
  readonly name: string;
  readonly folder: string;
  readonly basePort: number;
  readonly command: NodeProcessOptions['command'];
  readonly replicas: number;
  readonly partitions: number;
  readonly replicationFactor: number;
  /** Default: true. */
  readonly autoCreatePrimitives?: boolean;
  /** If set, a new cluster serves no client until a backup has been restored into it. */
  readonly bootstrap?: object;
  /** Whether faults can be injected into the nodes. Default: false. */
  readonly chaos?: boolean;
  /** The amount of memory from which each node derives its quota. Default: the machine's memory. */
  readonly memoryBytes?: number;
  /** A folder with the files of a peer Secret. Giving it turns mutual TLS on. */
  readonly secretDir?: string;
}

/** A cluster of local child processes, which is reconciled with the same plan that the operator uses. */
export class LocalCluster {
  /** The nodes that should be running: first the wanted nodes, then any that the cluster has yet to remove. */
  readonly nodes: NodeProcess[] = [];
  /** The number of nodes that is wanted, as in `spec.replicas`. */
  replicas: number;
  /** The value of the annotation by which the user approves a recovery from the surviving replicas. */
  recoveryToken: string | undefined;
  private saved: SavedState;
  private readonly admins = new Map<string, GrpcNodeAdmin>();
  private readonly options: LocalClusterOptions;

  private constructor(options: LocalClusterOptions, saved: SavedState) {
    this.options = options;
    this.replicas = options.replicas;
    this.saved = saved;
  }

  /** Loads the cluster's saved state, without starting any process. */
  static async open(options: LocalClusterOptions): Promise<LocalCluster> {
    await mkdir(options.folder, { recursive: true });
    const cluster = new LocalCluster(options, await readSavedState(savedStatePath(options)));
    await cluster.resize(options.replicas);
    return cluster;
  }

  get partitionCount(): number {
    return this.options.partitions;
  }

  /** Sets the number of nodes. New nodes run once `start` is called. A later `reconcile` stops surplus nodes. */
  async resize(replicas: number): Promise<void> {
    const { name, folder, basePort, command, secretDir } = this.options;
    const nodeCount = Math.max(replicas, this.saved.nodeCount);
    await this.save({ ...this.saved, nodeCount });
    this.replicas = replicas;
    const portsByOrdinal = Array.from({ length: nodeCount }, (_, ordinal) => localPorts(basePort, ordinal));
    // These addresses let the nodes find each other even if the base port has changed since the last run.
    const extraArguments = portsByOrdinal.map(({ peer }) => `--peer=${joinAddress(localHost, peer)}`);
    if (this.options.chaos) extraArguments.push('--chaos');
    if (this.options.memoryBytes) extraArguments.push(`--memory-bytes=${this.options.memoryBytes}`);
    if (secretDir) extraArguments.push(`--secret-dir=${secretDir}`);
    const tls = secretDir ? readSecret(secretDir).tls : undefined;
    for (const [ordinal, ports] of [...portsByOrdinal.entries()].slice(this.nodes.length)) {
      const node = new NodeProcess({ name: `${name}-${ordinal}`, folder, ports, command, extraArguments });
      this.nodes.push(node);
      this.admins.set(node.name, new GrpcNodeAdmin(node.peerAddress, tls));
    }
  }

  /** Starts each node that is not running. */
  async start(): Promise<void> {
    const starts = await Promise.allSettled(this.nodes.map((node) => node.start()));
    const failure = starts.find((start) => start.status === 'rejected');
    if (failure) throw failure.reason;
  }

  observe(): Promise<ClusterAdmin> {
    return ClusterAdmin.observe(this.admins);
  }

  /** Observes the nodes, and carries out at most one step of the plan. */
  async reconcile(): Promise<{ admin: ClusterAdmin; step: ClusterStep }> {
    const nodeNames = this.nodes.slice(0, this.replicas).map((node) => node.name);
    const goal = { ...goalFor(this.options, nodeNames), recoveryToken: this.recoveryToken };
    const admin = await this.observe();
    const step = planCluster(goal, {
      record: this.saved.founding,
      nodes: admin.nodes,
      hasUnreachableNodes: admin.unreachable.size > 0,
      newClusterId: randomUUID(),
    });
    if (step.kind === 'record') await this.save({ ...this.saved, founding: step.record });
    // A step that names a node is an admin call to make on that node.
    if ('node' in step) await admin.applyStep(step);
    if (step.kind === 'converged' && this.nodes.length > this.replicas) {
      await this.stopNodes(this.nodes.splice(this.replicas));
      await this.save({ ...this.saved, nodeCount: this.replicas });
    }
    return { admin, step };
  }

  stop(): Promise<void> {
    return this.stopNodes(this.nodes);
  }

  private async stopNodes(nodes: readonly NodeProcess[]): Promise<void> {
    for (const { name } of nodes) {
      this.admins.get(name)?.close();
      this.admins.delete(name);
    }
    await Promise.all(nodes.map((node) => node.stop()));
  }

  private async save(saved: SavedState): Promise<void> {
    if (JSON.stringify(saved) === JSON.stringify(this.saved)) return;
    await replaceFile(savedStatePath(this.options), `${JSON.stringify(saved, null, 2)}\n`);
    this.saved = saved;
  }
}

function savedStatePath({ folder }: LocalClusterOptions): string {
  return join(folder, 'cluster.json');
}

async function readSavedState(path: string): Promise<SavedState> {
  try {
    const text = await readFile(path, 'utf8');
    const { founding = null, nodeCount = 0 } = JSON.parse(text) as Partial<SavedState>;
    return { founding, nodeCount };
  } catch (cause) {
    if (systemCodeOf(cause) === 'ENOENT') return { founding: null, nodeCount: 0 };
    const remedy = "Delete it: the nodes' data is enough.";
    throw new Error(`cannot read ${path} (${messageOf(cause)}). ${remedy}`, { cause });
  }
}
