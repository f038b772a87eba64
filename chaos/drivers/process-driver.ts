import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, createReadStream, existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { joinAddress } from '../../protocol/addresses.js';
import { memberAt } from '../../protocol/member.js';
import { clusterFolders, driverOfFolder } from './cluster-folder.js';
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
import { endGroup, localHost, nodeArguments, openLog, stopWithinMs } from './processes.js';

const lookEveryMs = 50;

/** A node's `.json` file. */
interface Stored {
  readonly spec: NodeSpec;
  readonly ports: HostPorts;
  readonly pid?: number;
}

/** Nodes as local processes, which outlive the command that starts them. */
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

  /** Loopback is there already, and stays. */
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
      // With these, nodes that are set up again on kept files find each other at their new ports.
      ...this.stored().map((other) => `--peer=${joinAddress(localHost, other.ports.peer)}`),
      ...(ports.profiler === null ? [] : [`--profiler-port=${ports.profiler}`]),
    ];
    const script = createRequire(import.meta.url).resolve('#atomix');
    const log = openLog(`${this.pathOf(id)}.log`);
    const command = [script, ...nodeArguments({ name, dataDir: this.pathOf(id), ports }), ...flags];
    const child = spawn(process.execPath, command, { stdio: ['ignore', log, log], detached: true });
    closeSync(log);
    child.unref();
    await Promise.all([once(child, 'spawn'), this.save({ ...stored, pid: child.pid })]);
  }

  async stop(node: NodeRecord): Promise<void> {
    const stored = this.find(node.id);
    const pid = stored && (await this.livePid(stored));
    if (!pid) return;
    process.kill(pid, 'SIGTERM');
    const deadlineMs = performance.now() + stopWithinMs;
    while ((await this.livePid(stored)) && performance.now() < deadlineMs) await sleep(lookEveryMs);
    await this.kill(node);
  }

  async kill({ id }: NodeRecord): Promise<void> {
    const stored = this.find(id);
    await endGroup(stored && (await this.livePid(stored)));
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
    const path = `${this.pathOf(stored.spec.id)}.json`;
    await writeFile(`${path}.draft`, JSON.stringify(stored));
    await rename(`${path}.draft`, path);
  }

  /** The id may since have gone to another process, which must not be taken for the node and killed. */
  private async livePid({ pid, spec, ports }: Stored): Promise<number | undefined> {
    if (pid === undefined) return undefined;
    const words = await commandLineOf(pid);
    const marks = [`--name=${this.cluster}-${spec.id}`, `--fault-port=${ports.faults}`];
    return marks.every((mark) => words.includes(mark)) ? pid : undefined;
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
  const names = driverOfFolder(folder) === 'process' ? readdirSync(folder) : [];
  return names
    .filter((name) => /-\d+\.json$/.test(name))
    .map((name) => JSON.parse(readFileSync(join(folder, name), 'utf8')) as Stored)
    .sort((a, b) => a.spec.id - b.spec.id);
}

async function commandLineOf(pid: number): Promise<string[]> {
  if (!existsSync('/proc/self'))
    return (await runCommand(['ps', '-ww', '-o', 'command=', '-p', String(pid)])).stdout.split(/\s/);
  try {
    return readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0');
  } catch {
    return [];
  }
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
    // A shorter file is a new one.
    if (size < start) start = 0;
    if (size > start) yield* createReadStream(path, { start, end: size - 1, encoding: 'utf8' });
    start = size;
    if (!follow) return;
    await sleep(2 * lookEveryMs, null, { signal }).catch(() => null);
  }
}
