import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, readFileSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { NodePorts } from '../../protocol/ports.js';
import { type Member, memberAt } from '../../protocol/member.js';

export const localHost = '127.0.0.1';

const stopWithinMs = 10_000;
/** A dead process that nobody has reaped still counts as one of its group. */
const groupEndsWithinMs = 1_000;
/** Past this the log starts afresh at the next start, and one older file is kept. */
const logBytesMax = 8 * 1024 * 1024;

export interface NodeProcessOptions {
  readonly name: string;
  /** Holds the node's data folder and its log. */
  readonly folder: string;
  readonly ports: NodePorts;
  /** The program and arguments that run `atomix`. */
  readonly command: readonly [string, ...string[]];
  readonly extraArguments: readonly string[];
}

/** One `atomix node` as a child process. It ends when this process does, however that happens. */
export class NodeProcess {
  readonly name: string;
  readonly ports: NodePorts;
  readonly member: Member;
  readonly dataDir: string;
  readonly logPath: string;
  private child: ChildProcess | null = null;
  private exit: Promise<void> = Promise.resolve();
  private readonly options: NodeProcessOptions;

  constructor(options: NodeProcessOptions) {
    this.options = options;
    this.name = options.name;
    this.ports = options.ports;
    this.member = memberAt(options.name, localHost, options.ports);
    this.dataDir = join(options.folder, options.name);
    this.logPath = join(options.folder, `${options.name}.log`);
  }

  get clientAddress(): string {
    return this.member.clientAddress;
  }

  get peerAddress(): string {
    return this.member.adminAddress;
  }

  get pid(): number | undefined {
    return this.child?.pid;
  }

  get isRunning(): boolean {
    return this.child !== null;
  }

  /** Resolves once it listens. Throws the node's own last words if it exits instead. */
  async start(): Promise<void> {
    if (this.child) return;
    const [program, ...programArguments] = this.options.command;
    const log = this.openLog();
    // In a group of its own, so that Ctrl-C reaches only the parent, which stops the nodes itself.
    const child = spawn(program, [...programArguments, ...this.nodeArguments()], {
      stdio: ['ignore', log, log, 'ipc'],
      detached: true,
    });
    closeSync(log);
    this.child = child;
    const exit = once(child, 'exit')
      .then(() => endGroup(child))
      .finally(() => (this.child = null));
    this.exit = exit;
    const listens = await Promise.race([once(child, 'message').then(() => true), exit.then(() => false)]);
    if (!listens) throw new Error(`${this.name} did not start: ${this.lastWords()}`);
  }

  /** Asks it to stop, and kills it if it has not in time. */
  async stop(): Promise<void> {
    const deadline = setTimeout(() => this.signal('SIGKILL'), stopWithinMs);
    await this.end('SIGTERM');
    clearTimeout(deadline);
  }

  kill(): Promise<void> {
    return this.end('SIGKILL');
  }

  signal(signal: NodeJS.Signals): void {
    this.child?.kill(signal);
  }

  private async end(signal: NodeJS.Signals): Promise<void> {
    if (this.child === null) return;
    if (signal === 'SIGKILL' && this.child.exitCode === null && this.child.signalCode === null)
      killGroup(this.child);
    else this.signal(signal);
    await this.exit;
  }

  private nodeArguments(): string[] {
    const { client, peer, rest, metrics, faults } = this.ports;
    const ports = [
      `--client-port=${client}`,
      `--peer-port=${peer}`,
      `--rest-port=${rest}`,
      `--metrics-port=${metrics}`,
      `--fault-port=${faults}`,
    ];
    return [
      'node',
      `--name=${this.name}`,
      `--data-dir=${this.dataDir}`,
      ...ports,
      ...this.options.extraArguments,
    ];
  }

  private openLog(): number {
    mkdirSync(this.options.folder, { recursive: true });
    const bytes = statSync(this.logPath, { throwIfNoEntry: false })?.size ?? 0;
    if (bytes > logBytesMax) renameSync(this.logPath, `${this.logPath}.old`);
    return openSync(this.logPath, 'a');
  }

  private lastWords(): string {
    const line = readFileSync(this.logPath, 'utf8').trimEnd().split('\n').at(-1) ?? '';
    return line.startsWith('atomix: ') ? line.slice('atomix: '.length) : `see ${this.logPath}`;
  }
}

/** With chaos on, the child is a supervisor. Its node goes with it, as a container's processes do. */
async function endGroup(child: ChildProcess): Promise<void> {
  const deadlineMs = performance.now() + groupEndsWithinMs;
  while (killGroup(child) && performance.now() < deadlineMs) await sleep(10);
}

/** False if it has no process left. */
function killGroup({ pid }: ChildProcess): boolean {
  try {
    return pid !== undefined && process.kill(-pid, 'SIGKILL');
  } catch {
    return false;
  }
}
