import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { type Fault, FaultList } from '../../protocol/messages.js';
import type { NodeReport, FaultUpdate } from './supervision.js';

const confirmTimeoutMs = 4_000;

export interface SupervisedNodeOptions {
  readonly command: readonly [string, ...string[]];
  readonly onListening: () => void;
  /** Called if the node exits by itself, and not when the supervisor ends it. */
  readonly onExit: (exitCode: number) => void;
}

/** Starts, pauses and kills the node's child process for the supervisor. */
export class SupervisedNode {
  private child: ChildProcess | null = null;
  private isPaused = false;
  private acceptsUpdates = false;
  private latestUpdate: FaultUpdate = { sequence: 0, base64: '' };
  private onConfirmed: (() => void) | null = null;
  private readonly options: SupervisedNodeOptions;

  constructor(options: SupervisedNodeOptions) {
    this.options = options;
  }

  /**
   * Sends the node the faults that act inside its process, and waits for confirmation unless the node is paused.
   * A node that is not running yet receives the faults at startup, before it opens any peer link.
   */
  async setFaults(faults: Fault[]): Promise<void> {
    const encoded = FaultList.encode({ faults, hasKernelInjector: false }).finish();
    const base64 = Buffer.from(encoded).toString('base64');
    this.latestUpdate = { sequence: this.latestUpdate.sequence + 1, base64 };
    if (!this.acceptsUpdates) return;
    this.sendUpdate();
    if (this.isPaused) return;
    await new Promise<void>((resolve, reject) => {
      const giveUp = (): void => reject(new Error(`the node did not confirm in ${confirmTimeoutMs} ms`));
      const deadline = setTimeout(giveUp, confirmTimeoutMs);
      this.onConfirmed = (): void => resolve(clearTimeout(deadline));
    });
  }

  /** Starts the process if it is not running, and pauses or resumes it. */
  ensureRunning({ isPaused }: { isPaused: boolean }): void {
    const child = (this.child ??= this.start());
    if (isPaused !== this.isPaused) child.kill(isPaused ? 'SIGSTOP' : 'SIGCONT');
    this.isPaused = isPaused;
  }

  async kill(signal: 'SIGTERM' | 'SIGKILL'): Promise<void> {
    const { child } = this;
    if (child === null) return;
    const exit = once(child, 'exit');
    this.clearChild();
    child.kill(signal);
    // A paused process acts on SIGTERM only once it runs.
    child.kill('SIGCONT');
    await exit;
  }

  private start(): ChildProcess {
    const [program, ...programArguments] = this.options.command;
    const child = spawn(program, programArguments, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
    const onGone = (exitCode: unknown): void => {
      if (this.child !== child) return;
      this.clearChild();
      this.options.onExit(typeof exitCode === 'number' ? exitCode : 1);
    };
    child.on('exit', onGone).on('error', onGone);
    child.on('message', (report: NodeReport) => {
      if (this.child !== child) return;
      if (report === 'listening') this.options.onListening();
      if (report === this.latestUpdate.sequence) this.onConfirmed?.();
      if (report !== 'wantsOrders') return;
      this.acceptsUpdates = true;
      this.sendUpdate();
    });
    return child;
  }

  private sendUpdate(): void {
    // The error is ignored: sending fails only if the node has exited, and the exit event reports that.
    this.child?.send(this.latestUpdate, () => undefined);
  }

  private clearChild(): void {
    this.child = null;
    this.isPaused = false;
    this.acceptsUpdates = false;
  }
}
