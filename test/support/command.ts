import { spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';

/** Starts a program, and gathers what it prints. */
export function launch(
  program: string,
  args: readonly string[],
  options: SpawnOptions & { input?: string } = {},
) {
  const child = spawn(program, args, { ...options, stdio: 'pipe' });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text: string) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text: string) => (output.stderr += text));
  child.stdin.on('error', () => {}).end(options.input);
  const ended = once(child, 'close').then(([code]) => ({ ...output, code: code as number | null }));
  return { child, output, ended };
}
