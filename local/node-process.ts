import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { join } from 'node:path';
import { type MemberAddresses, memberAddressesAt, type NodePorts } from '../protocol/node-addresses.js';
import {
  killGroupAndWait,
  killGroup,
  readStartupError,
  localHost,
  nodeArguments,
  nodeEnvironment,
  openLog,
  stopTimeoutMs,
} from './processes.js';

export interface NodeProcessOptions {
  readonly name: string;
  /** The folder that holds the node's data folder and its log file. */
  readonly folder: string;
  readonly ports: NodePorts;
  /** The program and arguments that run `atomix`. */
  readonly command: readonly [string, ...string[]];
  readonly extraArguments: readonly string[];
}

/** Runs one `atomix node` as a child process. The node exits when this process ends, even if this process is killed. */
export class NodeProcess {
  readonly name: string;
  readonly ports: NodePorts;
  readonly member: MemberAddresses;
  readonly dataDir: string;
  readonly logPath: string;
  private child: ChildProcess | null = null;
  private exit: Promise<void> = Promise.resolve();
  private readonly options: NodeProcessOptions;

  constructor(options: NodeProcessOptions) {
    this.options = options;
    this.name = options.name;
    this.ports = options.ports;
    this.member = memberAddressesAt(options.name, localHost, options.ports);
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

  /** Starts the node, and resolves once it is listening. If the node exits instead, throws with the node's error. */
  async start(): Promise<void> {
    if (this.child) return;
    const [program, ...programArguments] = this.options.command;
    const logFile = openLog(this.logPath);
    const allArguments = [...programArguments, ...nodeArguments(this), ...this.options.extraArguments];
    // The node gets its own process group, so that Ctrl-C reaches only the parent, which then stops the nodes itself.
    const child = spawn(program, allArguments, {
      stdio: ['ignore', logFile, logFile, 'ipc'],
      detached: true,
      env: nodeEnvironment(),
    });
    closeSync(logFile);
    this.child = child;
    const exit = once(child, 'exit')
      .then(() => killGroupAndWait(child.pid))
      .finally(() => (this.child = null));
    this.exit = exit;
    // The node sends one IPC message, as soon as it is listening.
    const isListening = await Promise.race([once(child, 'message').then(() => true), exit.then(() => false)]);
    if (!isListening) throw new Error(`${this.name} did not start: ${readStartupError(this.logPath)}`);
  }

  /** Asks the node to stop, and kills the node if it has not stopped in time. */
  async stop(): Promise<void> {
    if (this.child === null) return;
    const deadline = setTimeout(() => this.signal('SIGKILL'), stopTimeoutMs);
    this.signal('SIGTERM');
    await this.exit;
    clearTimeout(deadline);
  }

  async kill(): Promise<void> {
    if (this.child === null) return;
    if (this.child.exitCode === null && this.child.signalCode === null) killGroup(this.child.pid);
    await this.exit;
  }

  signal(signal: NodeJS.Signals): void {
    this.child?.kill(signal);
  }
}
