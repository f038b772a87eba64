import { readFileSync } from 'node:fs';
import type { BenchCase } from '../../bench/cases.js';
import type { OpenCases } from '../../bench/run-cases.js';

export interface Site {
  readonly folder: string;
  readonly basePort: number;
  readonly roundMs: number;
  /** A peer Secret. With it, clients and peers use mutual TLS. */
  readonly secretDir?: string;
}

/** Three running nodes, ours or etcd's. */
export interface Contender {
  open(cases: readonly BenchCase[]): Promise<OpenCases>;
  pids(): number[];
  /** Kills the leader while one client writes, and starts it again. Returns that client's longest wait. */
  failOver(): Promise<number>;
  stop(): Promise<void>;
}

export const serverName = 'localhost';

/** Of the node that has most. */
export function residentBytes(contender: Contender): number {
  const kibibytesOf = (pid: number): number =>
    Number(/^VmRSS:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);
  return 1024 * Math.max(...contender.pids().map(kibibytesOf));
}
