import { spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import type { CommandResult } from './driver.js';

const maxOutputLength = 64 * 1024 * 1024;

export interface CommandOutput extends CommandResult {
  readonly stdout: string;
}

/** Runs a command without a shell, and collects its output. A command that a signal ends gets the exit code 128. */
export async function runCommand(
  [program = '', ...args]: readonly string[],
  options: SpawnOptions = {},
): Promise<CommandOutput> {
  const child = spawn(program, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
  let [stdout, output] = ['', ''];
  const appendCapped = (kept: string, text: string): string =>
    kept.length < maxOutputLength ? kept + text : kept;
  child.stdout.setEncoding('utf8').on('data', (text: string) => (stdout = appendCapped(stdout, text)));
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text: string) => (output = appendCapped(output, text)));
  }
  const [exitCode] = (await once(child, 'close')) as [number | null];
  return { exitCode: exitCode ?? 128, stdout, output };
}

/** Runs a command and streams its output. The command is killed when `signal` fires or the reader stops reading. */
export async function streamCommand(
  [program = '', ...args]: readonly string[],
  signal: AbortSignal,
): Promise<AsyncIterable<string>> {
  const child = spawn(program, args, { stdio: ['ignore', 'pipe', 'pipe'] });
  const output = new PassThrough({ encoding: 'utf8' });
  const stop = (): void => void child.kill();
  for (const stream of [child.stdout, child.stderr]) stream.pipe(output, { end: false });
  child.on('close', () => output.end());
  output.on('close', stop);
  signal.addEventListener('abort', stop);
  await once(child, 'spawn');
  if (signal.aborted) stop();
  return output;
}
