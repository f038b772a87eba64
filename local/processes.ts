// What every way of running `atomix node` needs.
import { mkdirSync, openSync, readFileSync, renameSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { NodePorts } from '../protocol/node-addresses.js';
import { nodeRuntimeFlags } from '../protocol/node-runtime.js';

export const localHost = '127.0.0.1';

export const stopWithinMs = 10_000;
/** A dead process that nobody has reaped still counts as one of its group. */
const groupEndsWithinMs = 1_000;
/** Past this the log starts afresh at the next start, and one older file is kept. */
const logBytesMax = 8 * 1024 * 1024;

export function nodeArguments({
  name,
  dataDir,
  ports,
}: {
  name: string;
  dataDir: string;
  ports: NodePorts;
}): string[] {
  return [
    'node',
    `--name=${name}`,
    `--data-dir=${dataDir}`,
    `--client-port=${ports.client}`,
    `--peer-port=${ports.peer}`,
    `--rest-port=${ports.rest}`,
    `--metrics-port=${ports.metrics}`,
    `--fault-port=${ports.faults}`,
  ];
}

export function nodeEnvironment(): NodeJS.ProcessEnv {
  return { ...process.env, NODE_OPTIONS: [...nodeRuntimeFlags, process.env.NODE_OPTIONS ?? ''].join(' ') };
}

export function openLog(path: string): number {
  mkdirSync(dirname(path), { recursive: true });
  const bytes = statSync(path, { throwIfNoEntry: false })?.size ?? 0;
  if (bytes > logBytesMax) renameSync(path, `${path}.old`);
  return openSync(path, 'a');
}

export function lastWords(logPath: string): string {
  return errorIn(readFileSync(logPath, 'utf8')) ?? `see ${logPath}`;
}

/** The message of a node that has refused to start. */
export function errorIn(output: string): string | null {
  const line = output.trimEnd().split('\n').at(-1) ?? '';
  return line.startsWith('atomix: ') ? line.slice('atomix: '.length) : null;
}

/** With chaos on, the group's leader is a supervisor. Its node goes with it, as a container's processes do. */
export async function endGroup(leaderPid: number | undefined): Promise<void> {
  const deadlineMs = performance.now() + groupEndsWithinMs;
  while (killGroup(leaderPid) && performance.now() < deadlineMs) await sleep(10);
}

/** False if it has no process left. */
export function killGroup(leaderPid: number | undefined): boolean {
  try {
    return leaderPid !== undefined && process.kill(-leaderPid, 'SIGKILL');
  } catch {
    return false;
  }
}
