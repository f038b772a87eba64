// Tells processes apart by more than their pid. The system may have given a stored pid to an unrelated process, which
// must not be mistaken for a node and killed.
import { existsSync, readFileSync } from 'node:fs';
import { runCommand } from './commands.js';

/** Returns the words of a process's command line, or only an empty word if there is no such process. */
export async function commandLineOf(pid: number): Promise<string[]> {
  if (hasProc()) return readProc(pid, 'cmdline').split('\0');
  return (await readPsColumn(pid, 'command')).split(/\s/);
}

/** Returns when a process started, in a form only good for comparing. Returns '' if there is no such process. */
export async function startTimeOf(pid: number): Promise<string> {
  if (!hasProc()) return (await readPsColumn(pid, 'lstart')).trim();
  const stat = readProc(pid, 'stat');
  // The process's name is in parentheses and may contain spaces. The start time is the twentieth field after the name.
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

async function readPsColumn(pid: number, column: string): Promise<string> {
  return (await runCommand(['ps', '-ww', '-o', `${column}=`, '-p', String(pid)])).stdout;
}
