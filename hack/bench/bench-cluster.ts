import { readFileSync } from 'node:fs';
import type { BenchCase } from '../../bench/cases.js';
import type { OpenCases } from '../../bench/run-cases.js';

export interface BenchSettings {
  readonly folder: string;
  readonly basePort: number;
  /** How long one round of measuring a case lasts. It is unrelated to a round of an experiment. */
  readonly roundMs: number;
  /** A folder with the files of a peer Secret. Giving it makes clients and peers use mutual TLS. */
  readonly secretDir?: string;
}

/** A running cluster of three nodes to measure: either ours or etcd. */
export interface BenchCluster {
  open(cases: readonly BenchCase[]): Promise<OpenCases>;
  pids(): number[];
  /** Kills the leader while one client writes, and restarts the node. Returns the client's longest wait in ms. */
  measureFailoverMs(): Promise<number>;
  stop(): Promise<void>;
}

/** The host name in the nodes' certificate, when the benchmark uses TLS. */
export const serverName = 'localhost';

/** Returns the resident memory of the node that uses the most. */
export function residentBytes(cluster: Pick<BenchCluster, 'pids'>): number {
  const kibibytesOf = (pid: number): number =>
    Number(/^VmRSS:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);
  return 1024 * Math.max(...cluster.pids().map(kibibytesOf));
}
