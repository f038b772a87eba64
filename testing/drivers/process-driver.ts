import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, createReadStream, statSync } from 'node:fs';
import { appendFile, mkdir, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { joinAddress } from '../../base/addresses.js';
import { replaceFile } from '../../base/replace-file.js';
import {
  endGroup,
  localHost,
  nodeArguments,
  nodeEnvironment,
  openLog,
  stopWithinMs,
} from '../../local/processes.js';
import { memberAt } from '../../protocol/node-addresses.js';
import { clusterFolders, driverOfFolder, namesIn, textOf } from './cluster-folder.js';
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
import { findPorts, type HostPorts } from './free-ports.js';
import { birthOf, commandLineOf } from './process-identity.js';

const lookEveryMs = 50;

/** The contents of the `.json` file that lies beside each node's data folder. */
interface Stored {
  readonly spec: NodeSpec;
  readonly ports: HostPorts;
  readonly pid?: number;
}

/** Runs nodes as detached local processes, which outlive the command that starts them. */
export class ProcessDriver implements Driver, Lifecycle {
  readonly name = 'process';
  readonly lifecycle: Lifecycle = this;
  private readonly cluster: string;
  private readonly dataDir: string;

  constructor(cluster: string, dataDir: string) {
    this.cluster = cluster;
    this.dataDir = dataDir;
  }

  clusterNames(): Promise<string[]> {
    return Promise.resolve(
      clusterFolders(this.dataDir).filter((name) => storedIn(join(this.dataDir, name)).length > 0),
    );
  }

  nodes(): Promise<NodeRecord[]> {
    return Promise.all(this.stored().map((stored) => this.recordOf(stored)));
  }

  network(): Promise<null> {
    return Promise.resolve(null);
  }

  tls(): ReturnType<Driver['tls']> {
    return Promise.resolve({});
  }

  logs({ id }: NodeRecord, options: LogOptions): Promise<AsyncIterable<string>> {
    const path = `${this.pathOf(id)}.log`;
    return Promise.resolve(readFrom(path, options.onlyNew ? sizeOf(path) : 0, options));
  }

  check(specs: readonly NodeSpec[], { supernet, subnet, gateway }: NetworkOptions): Promise<void> {
    const wishes = {
      'give nodes a subnet': (supernet ?? subnet ?? gateway) !== undefined,
      'hold a node to a CPU set': specs.some(({ cpuSet }) => cpuSet !== undefined),
      "limit a node's memory": specs.some(({ memoryLimit }) => memoryLimit !== undefined),
      'run a version other than latest': specs.some(({ version }) => version !== 'latest'),
    };
    const [wish] = Object.entries(wishes).find(([, isWished]) => isWished) ?? [];
    return wish ? Promise.reject(unsupported(this.name, wish, 'container')) : Promise.resolve();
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
      const taken = clusterFolders(this.dataDir).flatMap((name) => storedIn(join(this.dataDir, name)));
      const ports =
        this.find(spec.id)?.ports ??
        (await findPorts(
          taken.map((other) => other.ports),
          spec.profile,
        ));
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
      ...this.stored().map((other) => `--peer=${joinAddress(localHost, other.ports.peer)}`),
      ...(ports.profiler === null ? [] : [`--profiler-port=${ports.profiler}`]),
    ];
    const script = createRequire(import.meta.url).resolve('#atomix');
    const log = openLog(`${this.pathOf(id)}.log`);
    const command = [script, ...nodeArguments({ name, dataDir: this.pathOf(id), ports }), ...flags];
    const child = spawn(process.execPath, command, {
      stdio: ['ignore', log, log],
      detached: true,
      env: nodeEnvironment(),
    });
    closeSync(log);
    child.unref();
    await Promise.all([once(child, 'spawn'), this.save({ ...stored, pid: child.pid })]);
  }

  async stop(node: NodeRecord): Promise<void> {
    const stored = this.find(node.id);
    const pid = stored && (await this.livePid(stored));
    if (pid) {
      process.kill(pid, 'SIGTERM');
      const deadlineMs = performance.now() + stopWithinMs;
      while ((await this.livePid(stored)) && performance.now() < deadlineMs) await sleep(lookEveryMs);
    }
    await this.kill(node);
  }

  async kill({ id }: NodeRecord): Promise<void> {
    const stored = this.find(id);
    await endGroup(stored && (await this.livePid(stored)));
    await this.endExecuted(id);
  }

  remove({ id }: NodeRecord): Promise<void> {
    return rm(`${this.pathOf(id)}.json`, { force: true });
  }

  async run({ id }: NodeRecord, command: readonly string[]): Promise<CommandResult> {
    const { exitCode, output } = await runCommand(command, { cwd: this.pathOf(id) });
    return { exitCode, output };
  }

  async execute({ id }: NodeRecord, [program = '', ...args]: readonly string[]): Promise<void> {
    const child = spawn(program, args, { cwd: this.pathOf(id), stdio: 'ignore', detached: true });
    child.unref();
    await once(child, 'spawn');
    const birth = await birthOf(child.pid as number);
    if (birth === '') return;
    await appendFile(
      `${this.pathOf(id)}.executed`,
      `${child.pid}\t${birth}\t${folderIdOf(this.pathOf(id))}\n`,
    );
  }

  /** Kills the commands that `execute` started, so that they end with their node as they would in a container. */
  private async endExecuted(id: number): Promise<void> {
    const path = `${this.pathOf(id)}.executed`;
    for (const line of textOf(path).split('\n').slice(0, -1)) {
      const [pid, birth, folderId] = line.split('\t');
      const isOurs = folderId === folderIdOf(this.pathOf(id)) && birth === (await birthOf(Number(pid)));
      if (isOurs) await endGroup(Number(pid));
    }
    await rm(path, { force: true });
  }

  private pathOf(id: number): string {
    return join(this.dataDir, this.cluster, `${this.cluster}-${id}`);
  }

  private stored(): Stored[] {
    return storedIn(join(this.dataDir, this.cluster));
  }

  private find(id: number): Stored | undefined {
    return this.stored().find(({ spec }) => spec.id === id);
  }

  private async save(stored: Stored): Promise<void> {
    await replaceFile(`${this.pathOf(stored.spec.id)}.json`, JSON.stringify(stored));
  }

  /** Returns the stored pid only if that process is running and really is this node. */
  private async livePid({ pid, spec, ports }: Stored): Promise<number | undefined> {
    if (pid === undefined) return undefined;
    const words = await commandLineOf(pid);
    const marks = [`--name=${this.cluster}-${spec.id}`, `--fault-port=${ports.faults}`];
    if (!marks.every((mark) => words.includes(mark))) return undefined;
    // A copy of a cluster's folder has the original's pids, so the process must also be using this data folder.
    const itsFolder = words.find((word) => word.startsWith('--data-dir='))?.slice('--data-dir='.length) ?? '';
    return [null, folderIdOf(this.pathOf(spec.id))].includes(folderIdOf(itsFolder)) ? pid : undefined;
  }

  private async recordOf(stored: Stored): Promise<NodeRecord> {
    const { spec, ports } = stored;
    const member = memberAt(`${this.cluster}-${spec.id}`, localHost, ports);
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

function storedIn(folder: string): Stored[] {
  const names = driverOfFolder(folder) === 'process' ? namesIn(folder) : [];
  const pattern = new RegExp(`^${basename(folder)}-\\d+\\.json$`);
  return names
    .filter((name) => pattern.test(name))
    .flatMap((name) => parseStored(textOf(join(folder, name))) ?? [])
    .sort((a, b) => a.spec.id - b.spec.id);
}

/** Returns null for a file that has been deleted, or that this driver did not write. */
function parseStored(text: string): Stored | null {
  try {
    const stored = JSON.parse(text) as Stored;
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

async function* readFrom(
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
    await sleep(2 * lookEveryMs, null, { signal }).catch(() => null);
  }
}
