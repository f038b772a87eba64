import type { Command } from 'commander';
import { messageOf, systemCodeOf } from '../base/errors.js';

/** Fires on Ctrl-C, SIGTERM or a closed terminal, and when a parent that started us with an IPC channel is gone. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  const interrupt = (): void => controller.abort(new DOMException('Interrupted.', 'AbortError'));
  for (const event of ['SIGINT', 'SIGTERM', 'SIGHUP', 'disconnect']) process.on(event, interrupt);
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
