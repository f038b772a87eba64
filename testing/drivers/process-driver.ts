import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, createReadStream, statSync } from 'node:fs';
import { appendFile, mkdir, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { joinAddress } from '../../base/addresses.js';
import { replaceFile } from '../../base/replace-file.js';
import {
  killGroupAndWait,
  localHost,
  nodeArguments,
  nodeEnvironment,
  openLog,
  stopTimeoutMs,
} from '../../local/processes.js';
import { memberAddressesAt } from '../../protocol/node-addresses.js';
import { clusterFolders, driverOfFolder, listFolder, readTextOrEmpty } from './cluster-folder.js';
import { runCommand } from './commands.js';
import {
  type CommandResult,
  type Driver,
  type Lifecycle,
  type LogOptions,
  type NetworkOptions,
  type NodeRecord,
  type NodeSpec,
  unsupported,
} from './driver.js';
import { findFreePorts, type HostPorts, usePorts } from './free-ports.js';
import { startTimeOf, commandLineOf } from './process-identity.js';

const pollIntervalMs = 50;

/** The contents of the `.json` file that lies beside each node's data folder. */
interface StoredNode {
  readonly spec: NodeSpec;
  readonly ports: HostPorts;
  readonly pid?: number;
}

/** Runs nodes as detached local processes, which outlive the command that starts them. */
export class ProcessDriver implements Driver, Lifecycle {
  readonly lifecycle: Lifecycle = this;
  private readonly cluster: string;
  private readonly dataDir: string;

  constructor(cluster: string, dataDir: string) {
    this.cluster = cluster;
    this.dataDir = dataDir;
  }

  clusterNames(): Promise<string[]> {
    const names = clusterFolders(this.dataDir);
    return Promise.resolve(names.filter((name) => this.storedNodes(name).length > 0));
  }

  nodes(): Promise<NodeRecord[]> {
    return Promise.all(this.storedNodes().map((stored) => this.recordOf(stored)));
  }

  network(): Promise<null> {
    return Promise.resolve(null);
  }

  tls(): ReturnType<Driver['tls']> {
    return Promise.resolve({});
  }

  logs({ id }: NodeRecord, options: LogOptions): Promise<AsyncIterable<string>> {
    const path = `${this.pathOf(id)}.log`;
    return Promise.resolve(readLogFrom(path, options.onlyNew ? sizeOf(path) : 0, options));
  }

  check(specs: readonly NodeSpec[], { supernet, subnet, gateway }: NetworkOptions): Promise<void> {
    const unsupportedActions = {
      'give nodes a subnet': (supernet ?? subnet ?? gateway) !== undefined,
      'hold a node to a CPU set': specs.some(({ cpuSet }) => cpuSet !== undefined),
      "limit a node's memory": specs.some(({ memoryLimit }) => memoryLimit !== undefined),
      'run a version other than latest': specs.some(({ version }) => version !== 'latest'),
    };
    const [action] = Object.entries(unsupportedActions).find(([, isRequested]) => isRequested) ?? [];
    return action ? Promise.reject(unsupported('process', action, 'container')) : Promise.resolve();
  }

  /** Does nothing, because the nodes use the loopback interface. */
  createNetwork(): Promise<void> {
    return Promise.resolve();
  }

  removeNetwork(): Promise<void> {
    return Promise.resolve();
  }

  async create(specs: readonly NodeSpec[]): Promise<void> {
    for (const spec of specs) {
      const existing = clusterFolders(this.dataDir).flatMap((name) => this.storedNodes(name));
      const { port, profile } = spec;
      const ports =
        this.find(spec.id)?.ports ??
        (await (port === undefined ? findFreePorts(existing, profile) : usePorts(port, existing, profile)));
      await mkdir(this.pathOf(spec.id), { recursive: true });
      await this.save({ spec, ports });
    }
  }

  async start({ id, name }: NodeRecord): Promise<void> {
    const stored = this.find(id);
    if (!stored || (await this.livePid(stored))) return;
    const { spec, ports } = stored;
    const flags = [
      '--chaos',
      `--log-level=${spec.logLevel}`,
      // These addresses let nodes that are set up again on kept files find each other at their new ports.
      ...this.storedNodes().map((other) => `--peer=${joinAddress(localHost, other.ports.peer)}`),
      ...(ports.profiler === null ? [] : [`--profiler-port=${ports.profiler}`]),
    ];
    // `#atomix` is an entry of `imports` in package.json, which names the `atomix` program.
    const script = createRequire(import.meta.url).resolve('#atomix');
    const logFile = openLog(`${this.pathOf(id)}.log`);
    const command = [script, ...nodeArguments({ name, dataDir: this.pathOf(id), ports }), ...flags];
    const child = spawn(process.execPath, command, {
      stdio: ['ignore', logFile, logFile],
      detached: true,
      env: nodeEnvironment(),
    });
    closeSync(logFile);
    child.unref();
    await Promise.all([once(child, 'spawn'), this.save({ ...stored, pid: child.pid })]);
  }

  async stop(node: NodeRecord): Promise<void> {
    const stored = this.find(node.id);
    const pid = stored && (await this.livePid(stored));
    if (pid) {
      process.kill(pid, 'SIGTERM');
      const deadlineMs = performance.now() + stopTimeoutMs;
      while ((await this.livePid(stored)) && performance.now() < deadlineMs) await sleep(pollIntervalMs);
    }
    await this.kill(node);
  }

  async kill({ id }: NodeRecord): Promise<void> {
    const stored = this.find(id);
    await killGroupAndWait(stored && (await this.livePid(stored)));
    await this.killExecutedCommands(id);
  }

  remove({ id }: NodeRecord): Promise<void> {
    return rm(`${this.pathOf(id)}.json`, { force: true });
  }

  async run({ id }: NodeRecord, command: readonly string[]): Promise<CommandResult> {
    const { exitCode, output } = await runCommand(command, { cwd: this.pathOf(id) });
    return { exitCode, output };
  }

  async execute({ id }: NodeRecord, [program = '', ...args]: readonly string[]): Promise<void> {
    const folder = this.pathOf(id);
    const child = spawn(program, args, { cwd: folder, stdio: 'ignore', detached: true });
    child.unref();
    await once(child, 'spawn');
    const startTime = await startTimeOf(child.pid as number);
    // A command that has exited already has no start time, and need not be killed later.
    if (startTime === '') return;
    await appendFile(`${folder}.executed`, `${child.pid}\t${startTime}\t${folderIdOf(folder)}\n`);
  }

  /** Kills the commands that `execute` started, so that they end with their node as they would in a container. */
  private async killExecutedCommands(id: number): Promise<void> {
    const folder = this.pathOf(id);
    const path = `${folder}.executed`;
    for (const line of readTextOrEmpty(path).split('\n').slice(0, -1)) {
      const [pid, startTime, folderId] = line.split('\t');
      // The pid may have been reused, and the file may have been copied from another cluster, so both are checked.
      const isOurs = folderId === folderIdOf(folder) && startTime === (await startTimeOf(Number(pid)));
      if (isOurs) await killGroupAndWait(Number(pid));
    }
    await rm(path, { force: true });
  }

  private pathOf(id: number): string {
    return join(this.dataDir, this.cluster, `${this.cluster}-${id}`);
  }

  private storedNodes(cluster: string = this.cluster): StoredNode[] {
    const folder = join(this.dataDir, cluster);
    const names = driverOfFolder(folder) === 'process' ? listFolder(folder) : [];
    const pattern = new RegExp(`^${cluster}-\\d+\\.json$`);
    return names
      .filter((name) => pattern.test(name))
      .flatMap((name) => parseStoredNode(readTextOrEmpty(join(folder, name))) ?? [])
      .sort((a, b) => a.spec.id - b.spec.id);
  }

  private find(id: number): StoredNode | undefined {
    return this.storedNodes().find(({ spec }) => spec.id === id);
  }

  private async save(stored: StoredNode): Promise<void> {
    await replaceFile(`${this.pathOf(stored.spec.id)}.json`, JSON.stringify(stored));
  }

  /** Returns the stored pid only if that process is running and really is this node. */
  private async livePid({ pid, spec, ports }: StoredNode): Promise<number | undefined> {
    if (pid === undefined) return undefined;
    const words = await commandLineOf(pid);
    const expectedFlags = [`--name=${this.cluster}-${spec.id}`, `--fault-port=${ports.faults}`];
    if (!expectedFlags.every((flag) => words.includes(flag))) return undefined;
    // A copy of a cluster's folder has the original's pids, so the process must also be using this data folder.
    // Null means that the process's folder is gone, as after a move, and then the flags have to suffice.
    const processFolder =
      words.find((word) => word.startsWith('--data-dir='))?.slice('--data-dir='.length) ?? '';
    return [null, folderIdOf(this.pathOf(spec.id))].includes(folderIdOf(processFolder)) ? pid : undefined;
  }

  private async recordOf(stored: StoredNode): Promise<NodeRecord> {
    const { spec, ports } = stored;
    const member = memberAddressesAt(`${this.cluster}-${spec.id}`, localHost, ports);
    return {
      ...spec,
      name: member.name,
      isRunning: (await this.livePid(stored)) !== undefined,
      ip: localHost,
      address: member.advertisedAddress,
      path: this.pathOf(spec.id),
      restPort: ports.rest,
      profilerPort: ports.profiler,
      member,
    };
  }
}

/** Returns null for a file that has been deleted, or that this driver did not write. */
function parseStoredNode(text: string): StoredNode | null {
  try {
    const stored = JSON.parse(text) as StoredNode;
    return Number.isInteger(stored.spec.id) && Number.isInteger(stored.ports.peer) ? stored : null;
  } catch {
    return null;
  }
}

/** Identifies a folder by its device and inode, whichever path leads to it. Returns null if the folder is missing. */
function folderIdOf(path: string): string | null {
  const stats = statSync(path, { throwIfNoEntry: false });
  return stats ? `${stats.dev}:${stats.ino}` : null;
}

function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}

async function* readLogFrom(
  path: string,
  offset: number,
  { follow, signal }: LogOptions,
): AsyncGenerator<string> {
  for (let start = offset; !signal.aborted;) {
    const size = sizeOf(path);
    // The file has shrunk, so the log has been rotated. Read the new file from its start.
    if (size < start) start = 0;
    if (size > start) yield* createReadStream(path, { start, end: size - 1, encoding: 'utf8' });
    start = size;
    if (!follow) return;
    await sleep(2 * pollIntervalMs, null, { signal }).catch(() => null);
  }
}
