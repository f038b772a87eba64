// A stored process id may since have gone to another process, which must not be taken for ours and killed.
import { existsSync, readFileSync } from 'node:fs';
import { runCommand } from './commands.js';

/** Empty if there is no such process. */
export async function commandLineOf(pid: number): Promise<string[]> {
  if (hasProc()) return readProc(pid, 'cmdline').split('\0');
  return (await askPs(pid, 'command')).split(/\s/);
}

/** When it started, in a form that is only good for comparing. Empty if there is no such process. */
export async function birthOf(pid: number): Promise<string> {
  if (!hasProc()) return (await askPs(pid, 'lstart')).trim();
  const stat = readProc(pid, 'stat');
  // The name comes first, in brackets, and may have spaces. The start time is the twentieth field after it.
  return stat.slice(stat.lastIndexOf(')') + 2).split(' ')[19] ?? '';
}

function hasProc(): boolean {
  return existsSync('/proc/self');
}

function readProc(pid: number, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'utf8');
  } catch {
    return '';
  }
}

async function askPs(pid: number, column: string): Promise<string> {
  return (await runCommand(['ps', '-ww', '-o', `${column}=`, '-p', String(pid)])).stdout;
}
