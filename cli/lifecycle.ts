import { constants } from 'node:os';
import type { Command } from 'commander';
import { messageOf, systemCodeOf } from '../base/errors.js';

const terminatedExitCode = 128 + constants.signals.SIGTERM;

function exitAsTerminated(): void {
  process.exit(terminatedExitCode);
}

/**
 * The kernel drops any signal that a container's first process has no handler for. Without this, a pod that is deleted
 * while it loads its code would run on until its grace period ends.
 */
export function exitOnTerminationUntilHandled(): void {
  if (process.pid === 1) process.on('SIGTERM', exitAsTerminated);
}

/** Fires on Ctrl-C, SIGTERM or a closed terminal, and when a parent that started us with an IPC channel is gone. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  const interrupt = (): void => controller.abort(new DOMException('Interrupted.', 'AbortError'));
  for (const event of ['SIGINT', 'SIGTERM', 'SIGHUP', 'disconnect']) process.on(event, interrupt);
  process.off('SIGTERM', exitAsTerminated);
  if (process.send && !process.connected) interrupt();
  return controller.signal;
}

/** The command that runs this program again: Node.js, its own flags and the script, but not the script's arguments. */
export function ownCommand(): readonly [string, ...string[]] {
  return [process.execPath, ...process.execArgv, process.argv[1] ?? ''];
}

/** Runs the command that the arguments name, and ends the process. */
export async function runProgram(program: Command, errorPrefix: string): Promise<void> {
  // Writing fails when the output is piped to a program such as `head` that has exited. That is no error of ours.
  process.stdout.on('error', () => undefined);
  try {
    await program.parseAsync();
  } catch (error) {
    if (systemCodeOf(error) !== 'EPIPE') console.error(errorPrefix + messageOf(error));
    process.exitCode = 1;
  }
  // Exit as soon as the output is flushed. An operator that has lost its Lease must not finish its open requests.
  process.stdout.write('', () => process.exit());
}
