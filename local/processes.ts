// Helpers for running `atomix node` on this host, shared by `atomix dev` and the drivers of test clusters.
import { mkdirSync, openSync, readFileSync, renameSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { NodePorts } from '../protocol/node-addresses.js';
import { nodeRuntimeFlags } from '../protocol/node-runtime.js';

export const localHost = '127.0.0.1';

/** How long a node gets to stop in order before it is killed. */
export const stopTimeoutMs = 10_000;
/** Bounds the wait for a killed process group, because a zombie that nobody reaps still counts as a member. */
const groupExitTimeoutMs = 1_000;
/** A log file that has grown past this size is rotated at the node's next start. One older file is kept. */
const maxLogBytes = 8 * 1024 * 1024;

export function nodeArguments(node: { name: string; dataDir: string; ports: NodePorts }): string[] {
  const { name, dataDir, ports } = node;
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

/** Opens the file for a node's printed output, and returns its descriptor. This is not the Raft log. */
export function openLog(path: string): number {
  mkdirSync(dirname(path), { recursive: true });
  const bytes = statSync(path, { throwIfNoEntry: false })?.size ?? 0;
  if (bytes > maxLogBytes) renameSync(path, `${path}.old`);
  return openSync(path, 'a');
}

export function readStartupError(logPath: string): string {
  return parseStartupError(readFileSync(logPath, 'utf8')) ?? `see ${logPath}`;
}

/** Returns the error that a node printed as its last line when it refused to start, or null if there is none. */
export function parseStartupError(output: string): string | null {
  const line = output.trimEnd().split('\n').at(-1) ?? '';
  return line.startsWith('atomix: ') ? line.slice('atomix: '.length) : null;
}

/**
 * Kills a process group, and waits until the group is gone. With chaos on, the group's leader is a supervisor, and the
 * real node must die with it, as all the processes of a container would.
 */
export async function killGroupAndWait(leaderPid: number | undefined): Promise<void> {
  const deadlineMs = performance.now() + groupExitTimeoutMs;
  while (killGroup(leaderPid) && performance.now() < deadlineMs) await sleep(10);
}

/** Sends SIGKILL to a process group. Returns false if the group has no process left. */
export function killGroup(leaderPid: number | undefined): boolean {
  try {
    // A negative pid addresses the group with that id. Its leader is unrelated to a Raft leader.
    return leaderPid !== undefined && process.kill(-leaderPid, 'SIGKILL');
  } catch {
    return false;
  }
}
